"""A mask or labels from a file, on the pixels of their image."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _image_files, _placing, _segments
from geoseg.io._errors import errors_naming
from geoseg.io._image import Image, source_of
from geoseg.io._image_files import dicom
from geoseg.io._image_files.pictures import stored_labels
from geoseg.io._scan import Choice
from geoseg.io._segments import Labels

# Labels that were scaled to fill a scan's type of integer come back up to this far from whole.
_SCALING_ERROR = 0.05


def labels_on(path: Path, like: Image, segment: int | str | None = None) -> Labels:
    """Read a mask or a label image, or one of its segments, onto the pixels of an image."""
    files = _image_files.sources(path)
    with errors_naming(path):
        if _image_files.is_dicom(path, files) and (found := dicom.labels_on(files, like, segment)):
            return found
        choice = Choice(time=source_of(like).time, time_is_optional=True, segment=segment)
        image = _image_files.read_chosen(path, choice, files)
        labels = _on_grid(_without_scaling_error(_as_labels(image)), image, like)
        return with_only(Labels(labels, source_of(image).names or {}), segment)


def with_only(labels: Labels, segment: int | str | None) -> Labels:
    """Keep only the segment that has a name or a label, if one is wanted."""
    if segment is None:
        return labels
    present = {int(value): "" for value in np.unique(labels.array) if value and value % 1 == 0}
    ((label, name),) = _segments.choose(present | labels.names, segment).items()
    return Labels(np.where(labels.array == label, labels.array, 0), {label: name} if name else {})


def _without_scaling_error(labels: NDArray[Any]) -> NDArray[Any]:
    if labels.dtype.kind != "f":
        return labels
    whole = labels.round()
    return whole if whole.any() and abs(labels - whole).max() <= _SCALING_ERROR else labels


def _on_grid(labels: NDArray[Any], image: Image, like: Image) -> NDArray[Any]:
    """Move a mask's pixels onto a scan's. They must be some or all of those, in any order."""
    ours, theirs = source_of(image), source_of(like)
    # A format with no axis for time holds the mask of a 2-D series as slices.
    if theirs.time is not None and labels.shape == (theirs.times, *like.shape):
        return np.asarray(labels[theirs.time])
    if (a := ours.frame) and (b := theirs.frame):
        units, shift = a.units + b.units, a.affine()[:, 3] - b.affine()[:, 3]
        # Slices an unknown distance apart cannot be matched by position, so none may be missing.
        by_position = None not in units or (not any(units) and any(shift))
        if by_position or (a.units[0] and b.units[0] and labels.size == math.prod(like.shape)):
            # 3D Slicer ignores a scan's unit, and so saves its masks in the scan's own numbers.
            for mask, scan in (a.in_unit("mm"), b.in_unit("mm")), (a, b):
                to_image = np.linalg.solve(scan.affine(), mask.affine())
                if found := _placing.place_on_scan(labels, to_image, like.shape):
                    result = np.zeros(_placing.three_axes(like.shape), labels.dtype)
                    result[found.where] = found.values
                    return result.reshape(like.shape)
        if by_position:
            raise ValueError(_placing.OFF_GRID)
    if _placing.three_axes(image.shape) != _placing.three_axes(like.shape):
        raise ValueError(f"it has the shape {image.shape}, but the image has {like.shape}")
    return labels.reshape(like.shape)


def _as_labels(image: Image) -> NDArray[Any]:
    labels, source = stored_labels(image), source_of(image)
    if not source.maybe_inverted or len(values := np.unique(labels)) != 2:
        return labels
    border = np.concatenate([labels[..., [0, -1], :].ravel(), labels[..., [0, -1]].ravel()])
    if border.min() != border.max():
        raise ValueError(
            "it stores white as 0, so its object may be the white pixels or the black ones; save "
            "it as PNG, or with black as 0"
        )
    return np.asarray(labels == values[int(border[0] == values[0])], np.uint8)
