"""From a labels layer to files that lie on its image."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari import layers
from numpy.typing import NDArray

from geoseg import io
from geoseg._core.checks.arrays import MAX_PIXELS
from geoseg._napari import notes, ome_zarr
from geoseg._napari.geometry import shapes_of, space_of
from geoseg._napari.labelling import Labelling, levels_of
from geoseg._napari.plans import Object, Time
from geoseg.io._axes import Frame
from geoseg.io._files import atomic_write, refuse_inputs
from geoseg.io._image import Source, source_of
from geoseg.io._image_files import check_output, formats

FORMATS = {each.name: list(each.writes) for each in formats.FORMATS if each.writes}


def targets(path: Path, labelling: Labelling) -> dict[Path, Time]:
    """Return the files that `save` writes. A series of volumes has one for each with labels."""
    shape = shapes_of(labelling.labels)[0]
    if len(shape) <= 3 or path.name.lower().endswith(".zarr"):
        return {path: ()}
    (_, end), session = check_output(path), labelling.session
    files = {
        path.with_name(f"{path.name[: -len(end)]}_t{'_'.join(map(str, time))}{end}"): time
        for time in np.ndindex(shape[:-3])
    }
    return {
        file: time
        for file, time in files.items()
        if file.exists()
        or any(session.labels(n, time).counts() for n in range(len(session.levels)))
    }


def save(path: Path, labelling: Labelling) -> list[Path]:
    """Write the labels with the geometry of the image's file, or else of its layer."""
    image, levels = labelling.image, levels_of(labelling.labels)
    files = targets(path, labelling)
    if not files:
        raise ValueError("no time point has a label to save")
    _refuse_image(path, image)
    known = labelling.notes()
    if path.name.lower().endswith(".zarr"):
        ome_zarr.write(path, labelling)
    elif (count := math.prod(levels[0].shape[-3:])) > MAX_PIXELS:
        raise ValueError(f"{count:,} pixels are too many for {path.name}; save them as .ome.zarr")
    else:
        names = known.names if check_output(path)[0].holds_names else None
        for file, time in files.items():
            labels = np.asarray(levels[0][time])
            io.write(file, labels, _like(image, labels, time), names=names)
    for file, time in files.items():
        atomic_write(notes.path_beside(file), notes.encoded(_at_time(known, time)))
    labelling.note_saved()
    labelling.record.file = path.absolute()
    return list(files)


def _at_time(known: notes.Notes, time: Time) -> notes.Notes:
    """Return the notes for a file that holds only one time point."""
    histories = [
        each._replace(object=Object(each.object.label, each.object.time[len(time) :]))
        for each in known.histories
        if each.object.time[: len(time)] == time
    ]
    shapes = [shape[len(time) :] for shape in known.shapes]
    return known._replace(shapes=shapes, histories=histories)


def save_table(path: Path, labelling: Labelling) -> None:
    """Write the table of objects."""
    _refuse_image(path, labelling.image)
    atomic_write(path, labelling.table())


def _refuse_image(path: Path, image: layers.Image) -> None:
    like = image.metadata.get("geoseg")
    named = filter(None, [image.source.path, image.metadata.get("geoseg folder")])
    refuse_inputs(path, [*map(Path, named), *(source_of(like).files if like else ())])


def _like(image: layers.Image, labels: NDArray[Any], time: Time) -> io.Image:
    like: io.Image | None = image.metadata.get("geoseg")
    if time and (read := image.metadata.get("geoseg reader")):
        like = read(time=time[0])
    elif like is None and image.source.path:
        with suppress(OSError, ValueError):
            like = io.read(image.source.path, time=time[0] if time else None)
    if like is not None and like.shape == labels.shape and (like.unit or source_of(like).frame):
        return like
    steps, origin, unit = space_of(image, labels.ndim)
    spacing = np.linalg.norm(steps, axis=0)
    affine, n = np.eye(4), labels.ndim
    affine[:n, :n], affine[:n, 3] = steps[::-1, ::-1], origin[::-1]
    frame = Frame.of(affine, [unit] * n)
    source = Source(frame, files=source_of(like).files if like else ())
    return io.Image(labels, tuple(spacing.tolist()), None, unit, _source=source)
