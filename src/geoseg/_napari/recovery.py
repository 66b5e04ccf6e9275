"""Keeping unsaved labels on disk, so that they survive if the process is killed.

docs/napari.md describes the file. A change to it needs a new format number, and a migration.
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

from geoseg._napari import notes
from geoseg._napari.chunks import ChunkedArray
from geoseg._napari.geometry import shapes_of
from geoseg._napari.image import checksum
from geoseg._napari.labelling import RECORD, Labelling, Record, arrays_of, empty_labels, is_lazy
from geoseg.io._errors import errors_naming
from geoseg.io._files import atomic_write, resolved
from geoseg.io._image import source_of

ENDING = ".unsaved.npz"
# One thread writes and removes the files, so that this happens in the order that was asked for.
_THREAD = ThreadPoolExecutor(1, thread_name_prefix="geoseg recovery")


def _prefix(image: layers.Image) -> Path:
    """Return the start of the names of an image's files, in the user's own folder."""
    if "geoseg key" not in image.metadata:
        scan, folder = image.metadata.get("geoseg"), image.metadata.get("geoseg folder")
        known: object = image.name
        if scan is not None and source_of(scan).files:
            # The pixels tell apart the series and the time points that share their files.
            known = resolved(source_of(scan).files[0]), checksum([scan.array])
        elif folder or image.source.path:
            known = resolved(Path(folder or image.source.path))
        elif not is_lazy(image):
            known = checksum([image.data])
        digest = hashlib.sha256(ascii((known, shapes_of(image))).encode())
        image.metadata["geoseg key"] = digest.hexdigest()[:24]
    return Path(user_state_path("geoseg", False) / image.metadata["geoseg key"])


def new_path(image: layers.Image) -> Path:
    """Return a name for the unsaved work on one more layer of an image's labels."""
    return Path(f"{_prefix(image)}-{secrets.token_hex(4)}{ENDING}")


def paths_of(image: layers.Image) -> list[Path]:
    """Return the files of unsaved work on an image, the latest last."""
    prefix = _prefix(image)
    found = prefix.parent.glob(f"{prefix.name}-*{ENDING}")
    return sorted(found, key=lambda path: path.stat().st_mtime)


def keep(labelling: Labelling, on_error: Callable[[BaseException], object]) -> Future[None]:
    """Start to write the labels' file of unsaved work, or to remove it if they are saved."""
    record, known = labelling.record, labelling.notes()
    path = record.recovery = record.recovery or new_path(labelling.image)

    def write() -> None:
        try:
            if labelling.is_saved:
                path.unlink(missing_ok=True)
            else:
                atomic_write(path, _encoded(labelling.session.levels, known, record.file))
        except (OSError, ValueError, MemoryError) as error:
            on_error(error)

    return _THREAD.submit(write)


def discard(record: Record) -> None:
    """Remove a layer's file of unsaved work, after any write that has begun."""
    if (path := record.recovery) is not None:
        _THREAD.submit(path.unlink, missing_ok=True).result()


def _pieces(array: NDArray[Any] | ChunkedArray) -> Iterator[tuple[list[int], NDArray[Any]]]:
    """Yield the first pixel and the values of some boxes, outside which there is no label."""
    if isinstance(array, ChunkedArray):
        for key, chunk in list(array.chunks.items()):
            yield np.multiply(key, array.chunk_shape).tolist(), chunk.reshape(array.chunk_shape)
        return
    origin = []
    for axis in range(array.ndim):
        used = np.flatnonzero(array.any(axis=tuple(np.delete(range(array.ndim), axis))))
        if not len(used):
            return
        origin.append(int(used[0]))
        array = array[(slice(None),) * axis + (slice(used[0], used[-1] + 1),)]
    yield origin, array


def _encoded(levels: tuple[Any, ...], known: notes.Notes, file: Path | None) -> bytes:
    arrays: dict[str, Any] = {"notes": np.frombuffer(notes.encoded(known), np.uint8)}
    origins: list[list[int]] = []
    for level, array in enumerate(levels):
        for origin, values in _pieces(array):
            arrays[f"piece_{len(origins)}"] = values
            origins.append([level, *origin])
    contents = io.BytesIO()
    np.savez_compressed(
        contents, saved_as=str(file or ""), origins=np.array(origins, int), **arrays
    )
    return contents.getvalue()


def recovered(path: Path, image: layers.Image) -> layers.Labels:
    """Return a new layer with the unsaved work in a file."""
    with errors_naming(path), np.load(path) as stored:
        known = notes.decoded(stored["notes"].tobytes())
        if known.shapes != shapes_of(image)[: len(known.shapes)]:
            raise ValueError(f"it holds unsaved labels of another shape than {image.name}")
        dtype = stored["piece_0"].dtype if "piece_0" in stored else np.uint16
        layer = empty_labels(image, dtype)
        for number, (level, *origin) in enumerate(stored["origins"].tolist()):
            values = stored[f"piece_{number}"]
            where = np.nonzero(values)
            moved = tuple(indices + start for indices, start in zip(where, origin, strict=True))
            arrays_of(layer)[level][moved] = values[where]
        file = Path(name) if (name := str(stored["saved_as"])) else None
    layer.metadata[RECORD] = Record(known.names, known.colours, file, known, recovery=path)
    layer.refresh()
    return layer
