"""Filled shapes through points."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import markers
from geoseg._core.layout import Mask

_ON_EDGE = 1e-9  # a pixel's centre counts as on an edge within this distance


def polygon(points: ArrayLike, shape: Sequence[int]) -> Mask:
    """Fill a polygon, to use as markers.

    Parameters
    ----------
    points : array_like
        Three or more vertices in order, as (row, column). In a volume they are (slice, row,
        column), and lie on one slice along any axis. They may be fractional or past the frame.
    shape : sequence of int
        The shape of the image, without channels.

    Returns
    -------
    ndarray of bool
        The pixels whose centres are inside the polygon, by the even-odd rule, or on its edge.

    Examples
    --------
    >>> import geoseg
    >>> geoseg.polygon([(0, 0), (0, 2), (2, 0)], (3, 4)).astype(int)
    array([[1, 1, 1, 0],
           [1, 1, 0, 0],
           [1, 0, 0, 0]])
    """
    vertices, shape = markers.outline(points, shape)
    result = plane = np.zeros(shape, bool)
    if len(shape) == 3:
        axis, index = markers.slice_of(vertices, shape)
        plane, vertices = np.moveaxis(result, axis, 0)[index], np.delete(vertices, axis, axis=1)
    _fill(plane, vertices)
    if not plane.any():
        raise ValueError(f"points enclose no pixel of the shape {shape}")
    return result


def _fill(plane: Mask, vertices: NDArray[np.float64]) -> None:
    """Draw a polygon on an empty plane."""
    height, width = plane.shape
    outline = np.zeros_like(plane)
    for (r0, c0), (r1, c1) in zip(vertices, np.roll(vertices, -1, axis=0), strict=True):
        rows = np.arange(*_covered(r0, r1, height))
        if r0 == r1:
            outline[rows, slice(*_covered(c0, c1, width))] = True
            continue
        crossings = c0 + (rows - r0) * (c1 - c0) / (r1 - r0)
        # Mark where each row enters or leaves. An edge counts at only one of its two ends.
        columns = np.ceil(crossings.clip(0, width)).astype(np.intp)
        toggles = (rows < max(r0, r1)) & (columns < width)
        plane[rows[toggles], columns[toggles]] ^= True
        nearest = np.rint(crossings)
        hits = (abs(crossings - nearest) <= _ON_EDGE) & (nearest >= 0) & (nearest < width)
        outline[rows[hits], nearest[hits].astype(np.intp)] = True
    plane[:] = np.logical_xor.accumulate(plane, axis=1) | outline


def _covered(a: float, b: float, size: int) -> tuple[int, int]:
    """Return the range of indices between two coordinates."""
    first, last = np.ceil(min(a, b)), np.floor(max(a, b))
    return int(min(max(first, 0), size)), int(min(max(last + 1, 0), size))
