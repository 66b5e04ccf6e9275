"""A mask or labels from a file, on the pixels of their image."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _image_files
from geoseg.io._errors import errors_naming
from geoseg.io._image import Image, source_of
from geoseg.io._image_files.pictures import stored_labels
from geoseg.io._scan import Choice


def read_labels(path: Path, like: Image) -> NDArray[Any]:
    """Read a mask or a label image. Its pixels must be some or all of the image's, in any order."""
    time = source_of(like).time
    with errors_naming(path):
        image = _image_files.read_chosen(path, Choice(time=time, time_is_optional=True))
        labels, ours, theirs = _as_labels(image), source_of(image), source_of(like)
        # A format with no axis for time holds a film's mask as slices.
        if time is not None and labels.shape == (theirs.times, *like.shape):
            return np.asarray(labels[time])
        a, b = ours.frame, theirs.frame
        # Slices an unknown distance apart cannot be matched by position, so none may be missing.
        spaced = a and b and None not in a.units + b.units
        if (
            a
            and b
            and a.units[0]
            and b.units[0]
            and (spaced or labels.size == math.prod(like.shape))
        ):
            # A DICOM Segmentation may leave out its empty slices.
            skips = any(plane.header.get("Modality") == "SEG" for plane in ours.planes[:1])
            # 3D Slicer ignores a scan's unit, and so saves its masks in the scan's own numbers.
            for mask, scan in (a.in_unit("mm"), b.in_unit("mm")), (a, b):
                to_image = np.linalg.solve(scan.affine(), mask.affine())
                if (placed := _placed(labels, to_image, like.shape, skips)) is not None:
                    return placed
        if spaced:
            raise ValueError("its origin, spacing or direction is not the image's; resample it")
        if image.shape != like.shape:
            raise ValueError(f"it has the shape {image.shape}, but the image has {like.shape}")
        return labels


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


def _placed(
    labels: NDArray[Any], to_image: NDArray[Any], shape: tuple[int, ...], skips: bool
) -> NDArray[Any] | None:
    """Flip, permute and shift labels onto an image, if a 4×4 matrix does no more than that."""
    labels, dims = labels.reshape((1, *labels.shape)[-3:]).T, (*shape[::-1], 1)[:3]
    used = np.append(np.greater(labels.shape, 1), True)  # an axis of one pixel may point anywhere
    whole = np.rint(to_image)[:3] * used
    corners = np.transpose(
        [(*at, 1) for at in itertools.product(*((0, n - 1) for n in labels.shape))]
    )
    steps = abs(whole[:, :3])
    if abs((to_image[:3] - whole) @ corners).max() >= 0.5 or (steps > 0).sum(axis=1).max() > 1:
        return None
    if not (
        (steps.sum(axis=0) == used[:3]) | ((steps > 0).sum(axis=0) == 1) & [False, False, skips]
    ).all():
        return None
    inside = np.nonzero(labels)
    at = whole.astype(np.int32)[:, :3] @ np.array(inside, np.int32) + whole[:, 3:].astype(np.int32)
    if ((at < 0) | (at >= np.reshape(dims, (3, 1)))).any():
        return None
    result = np.zeros(dims[::-1], labels.dtype)
    result[tuple(at[::-1])] = labels[inside]
    return result.reshape(shape)
