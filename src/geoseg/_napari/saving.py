"""Saving a labels layer on its image's grid, and saving the table of its objects."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari import layers
from numpy.typing import NDArray

from geoseg import io
from geoseg._core.checks.arrays import MAX_PIXELS
from geoseg._napari import metadata_keys, ome_zarr, sidecar
from geoseg._napari.chunks import Time
from geoseg._napari.geometry import shapes_of, spatial_grid
from geoseg._napari.label_layers import levels_of
from geoseg._napari.labelling import Labelling, ObjectRow
from geoseg._napari.sidecar import Sidecar
from geoseg.io._axes import PatientGrid
from geoseg.io._files import atomic_write, refuse_inputs
from geoseg.io._image import Source, source_of
from geoseg.io._image_files import check_output, formats
from geoseg.io._spreadsheets import as_text, encoded_rows

# This maps the name of each format that can be written to its endings.
FORMATS = {each.name: list(each.writes) for each in formats.FORMATS if each.writes}


def _names_zarr(path: Path) -> bool:
    return path.name.lower().endswith(".zarr")


def files_to_write(path: Path, labelling: Labelling) -> dict[Path, Time]:
    """Return each file that `save` writes, with the time point that it holds.

    Only OME-Zarr holds a whole series of volumes. In other formats, each volume has its own file.
    """
    shape = shapes_of(labelling.labels)[0]
    if len(shape) <= 3 or _names_zarr(path):
        return {path: ()}
    _, ending = check_output(path)
    stem, session = path.name[: -len(ending)], labelling.session
    files: dict[Path, Time] = {}
    for time in np.ndindex(shape[:-3]):
        file = path.with_name(f"{stem}_t{'_'.join(map(str, time))}{ending}")
        has_labels = (session.labels(level, time).counts() for level in range(len(session.levels)))
        # An empty time point is written only to replace a file from an earlier save.
        if file.exists() or any(has_labels):
            files[file] = time
    return files


def save(path: Path, labelling: Labelling) -> list[Path]:
    """Write the labels and their sidecars, and return the files of labels."""
    files = files_to_write(path, labelling)
    if not files:
        raise ValueError("no time point has a label to save")
    _refuse_image_files(path, labelling.image)
    whole_sidecar = labelling.sidecar()
    if _names_zarr(path):
        ome_zarr.write(path, labelling)
    else:
        finest = levels_of(labelling.labels)[0]
        count = math.prod(finest.shape[-3:])
        if count > MAX_PIXELS:
            raise ValueError(
                f"{count:,} pixels are too many for {path.name}; save them as .ome.zarr"
            )
        file_format, _ = check_output(path)
        names = whole_sidecar.names if file_format.holds_names else None
        for file, time in files.items():
            labels = np.asarray(finest[time])
            io.write(file, labels, _geometry_for(labels, labelling.image, time), names=names)
    for file, time in files.items():
        atomic_write(sidecar.path_beside(file), sidecar.encode(_sidecar_at(whole_sidecar, time)))
    labelling.mark_as_saved()
    labelling.record.file = path.absolute()
    return list(files)


def _sidecar_at(whole: Sidecar, time: Time) -> Sidecar:
    """Return the sidecar for a file that holds one time point, and so lacks the axes of time."""
    histories = []
    for history in whole.histories:
        object_id = history.object_id
        if object_id.time[: len(time)] == time:
            object_id = object_id._replace(time=object_id.time[len(time) :])
            histories.append(history._replace(object_id=object_id))
    shapes = [shape[len(time) :] for shape in whole.shapes]
    return whole._replace(shapes=shapes, histories=histories)


def _geometry_for(labels: NDArray[Any], image: layers.Image, time: Time) -> io.Image:
    """Return an image whose geometry the labels are to be saved with.

    If the image layer's file records a geometry, and has the same shape as the labels, that
    geometry is used. Otherwise the geometry comes from the layer's own transform.
    """
    scan = _scan_of(image, time)
    if scan is not None and scan.shape == labels.shape and (scan.unit or source_of(scan).grid):
        return scan
    ndim = labels.ndim
    grid = spatial_grid(image, ndim)
    # A file's affine matrix has x first, and a layer's has x last.
    affine = np.eye(4)
    affine[:ndim, :ndim] = grid.steps[::-1, ::-1]
    affine[:ndim, 3] = grid.origin[::-1]
    frame = PatientGrid.of(affine, [grid.unit] * ndim)
    source = Source(frame, files=() if scan is None else source_of(scan).files)
    spacing = tuple(np.linalg.norm(grid.steps, axis=0).tolist())
    return io.Image(labels, spacing, None, grid.unit, _source=source)


def _scan_of(image: layers.Image, time: Time) -> io.Image | None:
    """Return one time point of an image layer as an `io.Image`, or None if that is unavailable."""
    read_volume = image.metadata.get(metadata_keys.TIME_POINT_READER)
    if time and read_volume is not None:
        volume: io.Image = read_volume(time=time[0])
        return volume
    scan: io.Image | None = image.metadata.get(metadata_keys.SCAN)
    if scan is None and image.source.path:
        # Another plugin opened the file, which may be in a format that we cannot read.
        with suppress(OSError, ValueError):
            scan = io.read(image.source.path, time=time[0] if time else None)
    return scan


def _refuse_image_files(path: Path, image: layers.Image) -> None:
    """Refuse a path that would overwrite any file that an image layer was read from."""
    opened = image.source.path, image.metadata.get(metadata_keys.ZARR_FOLDER)
    inputs = [Path(name) for name in opened if name]
    scan = image.metadata.get(metadata_keys.SCAN)
    if scan is not None:
        inputs += source_of(scan).files
    refuse_inputs(path, inputs)


def save_table(path: Path, labelling: Labelling) -> None:
    """Write the objects of every time point as CSV."""
    _refuse_image_files(path, labelling.image)
    time_shape = shapes_of(labelling.image)[0][: -labelling.spatial_ndim]
    if len(time_shape) == 1:
        time_columns = ["time"]
    else:
        time_columns = [f"axis-{axis}" for axis in range(len(time_shape))]
    header = [*time_columns, "label", "name", "size", "unit", "confidence", "low"]
    rows = (_csv_cells(row) for time in np.ndindex(time_shape) for row in labelling.rows(time))
    atomic_write(path, encoded_rows(header, rows))


def _csv_cells(row: ObjectRow) -> list[Any]:
    return [
        *row.object_id.time,
        row.object_id.label,
        as_text(row.name),
        # Nine significant digits hide the rounding errors in a pixel's size.
        float(f"{row.size or 0:.9g}"),
        row.unit,
        "" if row.confidence is None else round(row.confidence, 4),
        "yes" if row.has_low_confidence else "",
    ]
