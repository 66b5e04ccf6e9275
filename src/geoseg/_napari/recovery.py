"""Keeping unsaved labels in a recovery file, so that they survive if the process is killed.

The file holds the labels and their sidecar, which is the JSON that records the objects' names,
colours and edits. docs/napari.md describes the format. A change to the format needs a new number in
`sidecar.FORMAT`, and a migration for older files.
"""

import hashlib
import io
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from napari import layers
from numpy.typing import NDArray
from platformdirs import user_state_path

from geoseg._napari import metadata_keys, sidecar
from geoseg._napari.chunks import ChunkedArray
from geoseg._napari.geometry import shapes_of
from geoseg._napari.label_layers import empty_labels, is_lazy, stored_arrays
from geoseg._napari.labelling import Labelling
from geoseg._napari.records import LabelsRecord
from geoseg._napari.segmenting import checksum
from geoseg._napari.sidecar import Sidecar
from geoseg.io._errors import errors_naming
from geoseg.io._files import atomic_write, resolved
from geoseg.io._image import source_of

ENDING = ".unsaved.npz"
# A file's name starts with this many hexadecimal digits of its image's hash.
_HASH_DIGITS = 24
# One thread writes and removes all the files, so that writes and removals happen in order.
_THREAD = ThreadPoolExecutor(1, thread_name_prefix="geoseg recovery")


def _identity_of(image: layers.Image) -> object:
    """Return a value by which the same image is recognised when it is opened again."""
    scan = image.metadata.get(metadata_keys.SCAN)
    if scan is not None and source_of(scan).files:
        # A file may hold several series or time points, so a checksum tells them apart.
        return resolved(source_of(scan).files[0]), checksum([scan.array])
    path = image.metadata.get(metadata_keys.ZARR_FOLDER) or image.source.path
    if path:
        return resolved(Path(path))
    if not is_lazy(image):
        return checksum([image.data])
    return image.name


def _path_prefix(image: layers.Image) -> Path:
    """Return the start of the paths of an image's recovery files, in the user's state folder."""
    if metadata_keys.RECOVERY_HASH not in image.metadata:
        description = ascii((_identity_of(image), shapes_of(image)))
        digest = hashlib.sha256(description.encode()).hexdigest()
        image.metadata[metadata_keys.RECOVERY_HASH] = digest[:_HASH_DIGITS]
    folder = user_state_path("geoseg", appauthor=False)
    return Path(folder / image.metadata[metadata_keys.RECOVERY_HASH])


def new_path(image: layers.Image) -> Path:
    """Return a new path for a recovery file. Each labels layer of an image has its own file."""
    return Path(f"{_path_prefix(image)}-{secrets.token_hex(4)}{ENDING}")


def paths_of(image: layers.Image) -> list[Path]:
    """Return an image's recovery files, the oldest first."""
    prefix = _path_prefix(image)
    paths = prefix.parent.glob(f"{prefix.name}-*{ENDING}")
    return sorted(paths, key=lambda path: path.stat().st_mtime)


def update(labelling: Labelling, on_error: Callable[[BaseException], object]) -> Future[None]:
    """Start to write the labels' recovery file, or to remove it if the labels are saved."""
    record = labelling.record
    if record.recovery_file is None:
        record.recovery_file = new_path(labelling.image)
    path, snapshot = record.recovery_file, labelling.sidecar()

    def write() -> None:
        try:
            if labelling.is_saved:
                path.unlink(missing_ok=True)
            else:
                atomic_write(path, _encode(labelling.session.levels, snapshot, record.file))
        except (OSError, ValueError, MemoryError) as error:
            on_error(error)

    return _THREAD.submit(write)


def discard(record: LabelsRecord) -> None:
    """Remove a layer's recovery file, after waiting for any write that has begun."""
    if record.recovery_file is not None:
        _THREAD.submit(record.recovery_file.unlink, missing_ok=True).result()


def _labelled_boxes(array: NDArray[Any] | ChunkedArray) -> Iterator[tuple[list[int], NDArray[Any]]]:
    """Yield boxes that together cover every labelled pixel, each as (origin, values)."""
    if isinstance(array, ChunkedArray):
        for key, chunk in list(array.chunks.items()):
            yield np.multiply(key, array.chunk_shape).tolist(), chunk.reshape(array.chunk_shape)
        return
    # Cut a dense array down to its bounding box, one axis at a time.
    origin = []
    for axis in range(array.ndim):
        other_axes = tuple(other for other in range(array.ndim) if other != axis)
        labelled = np.flatnonzero(array.any(axis=other_axes))
        if not labelled.size:
            return
        origin.append(int(labelled[0]))
        index = [slice(None)] * array.ndim
        index[axis] = slice(labelled[0], labelled[-1] + 1)
        array = array[*index]
    yield origin, array


def _encode(levels: tuple[Any, ...], snapshot: Sidecar, saved_as: Path | None) -> bytes:
    """Return the bytes of a recovery file, in which the array "notes" is the sidecar's JSON."""
    arrays: dict[str, Any] = {"notes": np.frombuffer(sidecar.encode(snapshot), np.uint8)}
    origins: list[list[int]] = []
    for level, array in enumerate(levels):
        for origin, values in _labelled_boxes(array):
            arrays[f"piece_{len(origins)}"] = values
            origins.append([level, *origin])
    contents = io.BytesIO()
    np.savez_compressed(
        contents, saved_as=str(saved_as or ""), origins=np.array(origins, int), **arrays
    )
    return contents.getvalue()


def read_layer(path: Path, image: layers.Image) -> layers.Labels:
    """Return a new layer with the unsaved work in a recovery file."""
    with errors_naming(path), np.load(path) as stored:
        snapshot = sidecar.decode(stored["notes"].tobytes())
        if snapshot.shapes != shapes_of(image)[: len(snapshot.shapes)]:
            raise ValueError(f"it holds unsaved labels of another shape than {image.name}")
        dtype = stored["piece_0"].dtype if "piece_0" in stored else np.uint16
        layer = empty_labels(image, dtype)
        for number, (level, *origin) in enumerate(stored["origins"].tolist()):
            values = stored[f"piece_{number}"]
            in_box = np.nonzero(values)
            in_image = tuple(indices + start for indices, start in zip(in_box, origin, strict=True))
            stored_arrays(layer)[level][in_image] = values[in_box]
        saved_as = str(stored["saved_as"])
    layer.metadata[metadata_keys.RECORD] = LabelsRecord(
        snapshot.names,
        snapshot.colours,
        file=Path(saved_as) if saved_as else None,
        pending_sidecar=snapshot,
        recovery_file=path,
    )
    layer.refresh()
    return layer
