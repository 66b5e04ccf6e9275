"""Reading a mask or a label image onto the pixels of its scan."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _image_files, _placing, _segments
from geoseg.io._axes import PatientGrid
from geoseg.io._errors import errors_naming
from geoseg.io._image import Image, source_of
from geoseg.io._image_files import dicom
from geoseg.io._image_files.pictures import stored_labels
from geoseg.io._scan import Choice
from geoseg.io._segments import Labels

# A program may rescale labels to fill the range of its scan's integer type, as nibabel can. They
# are then read back at up to this distance from whole numbers.
_SCALING_ERROR = 0.05


def labels_on(path: Path, like: Image, segment: int | str | None = None) -> Labels:
    """Read a mask or a label image, or one of its segments, onto the pixels of an image."""
    files = _image_files.sources(path)
    with errors_naming(path):
        if _image_files.is_dicom(path, files) and (found := dicom.labels_on(files, like, segment)):
            return found
        choice = Choice(time=source_of(like).time, time_is_optional=True, segment=segment)
        image = _image_files.read_chosen(path, choice, files)
        labels = _without_scaling_error(_as_labels(image))
        labels = _onto_scan(labels, source_of(image).grid, like)
        return keep_segment(Labels(labels, source_of(image).names or {}), segment)


def keep_segment(labels: Labels, segment: int | str | None) -> Labels:
    """Keep only the segment with a name or a label. Keep all of them if `segment` is None."""
    if segment is None:
        return labels
    present = {int(value): "" for value in np.unique(labels.array) if value and value % 1 == 0}
    ((label, name),) = _segments.choose(present | labels.names, segment).items()
    return Labels(np.where(labels.array == label, labels.array, 0), {label: name} if name else {})


def _without_scaling_error(labels: NDArray[Any]) -> NDArray[Any]:
    """Round floating-point labels if all of them are nearly whole, and not all nearly 0."""
    if labels.dtype.kind != "f":
        return labels
    whole = labels.round()
    return whole if whole.any() and abs(labels - whole).max() <= _SCALING_ERROR else labels


def _onto_scan(labels: NDArray[Any], mask_grid: PatientGrid | None, like: Image) -> NDArray[Any]:
    """Return a mask's labels on the pixels of the scan `like`.

    Pixels are matched by their positions in space if both files give them. Otherwise the two
    shapes must be equal.
    """
    scan = source_of(like)
    # If the mask's format has no time axis, the frames of a cine's mask are stored as slices.
    if scan.time is not None and labels.shape == (scan.times, *like.shape):
        return np.asarray(labels[scan.time])

    if mask_grid and scan.grid:
        units = mask_grid.units + scan.grid.units
        origins_differ = (mask_grid.affine()[:, 3] != scan.grid.affine()[:, 3]).any()
        # Positions must agree if both grids are fully calibrated. They must also agree if neither
        # has a unit but their origins differ, as they do when a mask was cropped.
        must_agree = None not in units or (not any(units) and origins_differ)
        # If only the step between slices is unknown, positions can still show a flip. They cannot
        # show which slices are missing, so the mask must have as many pixels as the scan.
        both_have_pixel_size = mask_grid.units[0] and scan.grid.units[0]
        if must_agree or (both_have_pixel_size and labels.size == math.prod(like.shape)):
            placed = _by_position(labels, mask_grid, scan.grid, like.shape)
            if placed is not None:
                return placed
        if must_agree:
            raise ValueError(_placing.OFF_GRID)

    if _placing.three_axes(labels.shape) != _placing.three_axes(like.shape):
        raise ValueError(f"it has the shape {labels.shape}, but the image has {like.shape}")
    return labels.reshape(like.shape)


def _by_position(
    labels: NDArray[Any], mask_grid: PatientGrid, scan_grid: PatientGrid, shape: tuple[int, ...]
) -> NDArray[Any] | None:
    """Flip, permute and shift labels onto a scan's grid. Return None if that is not enough."""
    in_mm = mask_grid.in_unit("mm"), scan_grid.in_unit("mm")
    # 3D Slicer ignores a scan's unit, and saves its mask with the same numbers but no unit. So the
    # grids are also compared without conversion.
    for mask, scan in in_mm, (mask_grid, scan_grid):
        to_scan = np.linalg.solve(scan.affine(), mask.affine())
        if placed := _placing.place_on_scan(labels, to_scan, shape):
            result = np.zeros(_placing.three_axes(shape), labels.dtype)
            result[placed.where] = placed.values
            return result.reshape(shape)
    return None


def _as_labels(image: Image) -> NDArray[Any]:
    """Return an image's labels.

    In a two-valued file that stores white as 0, either value may be the object. The value along
    the image's border is then taken to be the background.
    """
    labels = stored_labels(image)
    if not source_of(image).maybe_inverted:
        return labels
    values = np.unique(labels)
    if len(values) != 2:
        return labels
    border = np.concatenate([labels[..., [0, -1], :].ravel(), labels[..., [0, -1]].ravel()])
    if border.min() != border.max():
        raise ValueError(
            "it stores white as 0, so its object may be the white pixels or the black ones; save "
            "it as PNG, or with black as 0"
        )
    object_value = values[1] if border[0] == values[0] else values[0]
    return np.asarray(labels == object_value, np.uint8)
