"""Moving the pixels of a mask onto its scan, where that needs no resampling."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg.io._image import Image, source_of

OFF_GRID = "its origin, spacing or direction is not the image's; resample it"
# A frame or a contour belongs to a slice if it is within this share of the step between slices.
SLICE_TOLERANCE = 0.25


class Placed(NamedTuple):
    """The pixels of a mask that are not 0, in a scan that is taken to have three axes."""

    where: tuple[NDArray[np.int32], ...]  # The slices, rows and columns.
    values: NDArray[Any]


def three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape as (slices, rows, columns)."""
    return (1, *shape)[-3:]


def from_patient(like: Image) -> NDArray[np.float64] | None:
    """Return the 4×4 matrix from LPS in mm to (column, row, slice), if a scan has one."""
    frame = source_of(like).frame
    if frame is None or None in frame.units:
        return None
    return np.asarray(np.linalg.inv(frame.in_unit("mm").affine()))


def placed(labels: NDArray[Any], to_image: NDArray[Any], shape: tuple[int, ...]) -> Placed | None:
    """Flip, permute and shift labels onto an image, if a 4×4 matrix does no more than that."""
    labels = labels.reshape(three_axes(labels.shape)).T
    # An axis of one pixel may point anywhere.
    used = np.append(np.greater(labels.shape, 1), True)
    whole = np.rint(to_image)[:3] * used
    ends = itertools.product(*((0, n - 1) for n in labels.shape))
    corners = np.transpose([(*at, 1) for at in ends])
    if abs((to_image[:3] - whole) @ corners).max() >= 0.5:
        return None
    steps = abs(whole[:, :3])
    if steps.sum(axis=1).max() > 1 or (steps.sum(axis=0) != used[:3]).any():
        return None
    inside = np.nonzero(labels)
    at = whole.astype(np.int32)[:, :3] @ np.array(inside, np.int32) + whole[:, 3:].astype(np.int32)
    if ((at < 0) | (at >= np.reshape(three_axes(shape)[::-1], (3, 1)))).any():
        return None
    return Placed(tuple(at[::-1]), labels[inside])
