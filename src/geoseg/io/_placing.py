"""Moving the pixels of a mask onto its scan, where that needs no resampling."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg.io._image import Image, source_of

# This is the message for a mask whose pixels are not pixels of its scan.
OFF_GRID = "its origin, spacing or direction is not the image's; resample it"
# A frame of a DICOM Segmentation, or a contour of a Structure Set, belongs to a slice of the scan
# if it is within this fraction of the step between slices.
SLICE_TOLERANCE = 0.25


class Placed(NamedTuple):
    """The non-zero pixels of a mask, in the coordinates of its scan."""

    # These are the slices, rows and columns. A 2-D scan counts as a volume of one slice.
    where: tuple[NDArray[np.int32], ...]
    # This is the label of each of those pixels.
    values: NDArray[Any]


def three_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return a shape as (slices, rows, columns). A 2-D shape gets one slice."""
    return (1, *shape)[-3:]


def from_patient(like: Image) -> NDArray[np.float64] | None:
    """Return the 4×4 matrix from patient coordinates (LPS, in mm) to (column, row, slice).

    Return None if the scan has no position, or if one of its axes has no unit.
    """
    grid = source_of(like).grid
    if grid is None or None in grid.units:
        return None
    return np.asarray(np.linalg.inv(grid.in_unit("mm").affine()))


def place_on_scan(
    labels: NDArray[Any], to_scan: NDArray[Any], shape: tuple[int, ...]
) -> Placed | None:
    """Find the scan's pixel under each non-zero label.

    `to_scan` is the 4×4 matrix from the labels' (column, row, slice) to the scan's, and `shape` is
    the scan's. Return None if the matrix does more than flip, permute and shift the axes, or if a
    label would lie outside the scan.
    """
    labels = labels.reshape(three_axes(labels.shape)).T
    # An axis of one pixel may point anywhere, so its column of the matrix is ignored.
    is_long = np.greater(labels.shape, 1)
    rounded = np.rint(to_scan)[:3]
    rounded[:, np.flatnonzero(~is_long)] = 0

    # Rounding must move no pixel by half a pixel. Its error is linear, so it peaks at a corner.
    first_and_last = [(0, length - 1) for length in labels.shape]
    corners = np.transpose([(*corner, 1) for corner in itertools.product(*first_and_last)])
    if abs((to_scan[:3] - rounded) @ corners).max() >= 0.5:
        return None

    # Each axis of more than one pixel must step by one pixel along exactly one of the scan's axes.
    # No two may step along the same axis of the scan.
    steps = abs(rounded[:, :3])
    if (steps[:, is_long].sum(axis=0) != 1).any() or steps.sum(axis=1).max() > 1:
        return None

    non_zero = np.nonzero(labels)
    matrix = rounded.astype(np.int32)
    indices = matrix[:, :3] @ np.array(non_zero, np.int32) + matrix[:, 3:]
    lengths = np.reshape(three_axes(shape)[::-1], (3, 1))
    if ((indices < 0) | (indices >= lengths)).any():
        return None
    return Placed(tuple(indices[::-1]), labels[non_zero])
