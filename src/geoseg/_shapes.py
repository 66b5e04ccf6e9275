"""Filling polygons, by a scanline algorithm with the even-odd rule.

A pixel is inside if its row crosses the polygon's edges an odd number of times to the pixel's left.
That leaves the pixels that lie exactly on an edge undecided, so those are added afterwards.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import markers as marker_checks
from geoseg._core.layout import Mask

# To allow for rounding, a pixel's centre counts as on an edge if it is within this many pixels.
_EDGE_TOLERANCE = 1e-9


def polygon(points: ArrayLike, shape: Sequence[int]) -> Mask:
    """Fill a polygon, to use as markers.

    Parameters
    ----------
    points : array_like
        Three or more vertices in order, as (row, column). In a volume they are (slice, row,
        column), and lie on one slice along any axis. They may be fractional or outside the image.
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
    vertices, shape = marker_checks.polygon(points, shape)
    mask = np.zeros(shape, bool)
    if len(shape) == 3:
        axis, index = marker_checks.slice_of_polygon(vertices, shape)
        # The plane is a view, so filling it fills that slice of the mask.
        plane = np.moveaxis(mask, axis, 0)[index]
        vertices = np.delete(vertices, axis, axis=1)
    else:
        plane = mask
    plane[:] = filled([vertices], plane.shape)
    if not plane.any():
        raise ValueError(f"points enclose no pixel of the shape {shape}")
    return mask


def filled(
    polygons: Iterable[NDArray[np.float64]],
    shape: tuple[int, ...],
    tolerance: float = _EDGE_TOLERANCE,
) -> Mask:
    """Return the pixels whose centres are in an odd number of polygons, or on an edge of one.

    Each polygon is an array of (row, column) vertices, and `shape` is 2-D.
    """
    height, width = shape
    # Each row of `edges` is (start row, start column, end row, end column).
    edges = np.concatenate(
        [np.hstack([vertices, np.roll(vertices, -1, axis=0)]) for vertices in polygons]
    )
    is_nearly_whole = abs(edges - edges.round()) <= tolerance
    edges = np.where(is_nearly_whole, edges.round(), edges)

    # Each crossing flips all the pixels to its right. A crossing beyond the last pixel of its row
    # goes into a spare column.
    rows, columns = _row_crossings(edges, height)
    first_flipped = np.ceil(columns).clip(0, width).astype(np.intp)
    flips = np.zeros((height, width + 1), bool)
    np.logical_xor.at(flips, (rows, first_flipped), True)
    mask: Mask = np.logical_xor.accumulate(flips[:, :-1], axis=1)

    # A pixel on an edge lies at a crossing, at a vertex, or along a horizontal edge.
    _add_pixels_at(mask, np.column_stack([rows, columns]), tolerance)
    _add_pixels_at(mask, edges[:, :2], tolerance)
    _add_horizontal_edges(mask, edges)
    return mask


def _row_crossings(
    edges: NDArray[np.float64], height: int
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return the row and the fractional column of each point at which an edge crosses a row.

    If an edge ends exactly on a row, its upper end counts as a crossing but its lower end does not.
    So a vertex on a row gives one crossing if the outline passes through the row there, and none or
    two if the outline turns back.
    """
    row0, column0, row1, column1 = edges.T
    first_row, stop_row = np.ceil(np.sort([row0, row1], axis=0)).clip(0, height).astype(np.intp)
    counts = stop_row - first_row

    # For each crossing, find its edge, and its position 0, 1, 2, ... among that edge's crossings.
    edge = np.repeat(np.arange(len(edges)), counts)
    first_crossing = counts.cumsum() - counts
    position = np.arange(len(edge)) - first_crossing[edge]

    rows = first_row[edge] + position
    run, rise = (column1 - column0)[edge], (row1 - row0)[edge]
    return rows, column0[edge] + (rows - row0[edge]) * run / rise


def _add_pixels_at(mask: Mask, points: NDArray[np.float64], tolerance: float) -> None:
    """Add to a mask each pixel whose centre is within the tolerance of one of the points."""
    nearest = points.round()
    is_at_centre = (abs(points - nearest) <= tolerance).all(axis=1)
    is_in_image = ((nearest >= 0) & (nearest < mask.shape)).all(axis=1)
    rows, columns = nearest[is_at_centre & is_in_image].astype(np.intp).T
    mask[rows, columns] = True


def _add_horizontal_edges(mask: Mask, edges: NDArray[np.float64]) -> None:
    """Add to a mask the pixels of each edge that runs along a row."""
    height, width = mask.shape
    row0, _, row1, _ = edges.T
    is_along_row = (row0 == row1) & (row0 % 1 == 0) & (row0 >= 0) & (row0 < height)
    for row, column0, _, column1 in edges[is_along_row]:
        left, right = sorted([column0, column1])
        start, stop = np.clip([np.ceil(left), np.floor(right) + 1], 0, width)
        mask[int(row), int(start) : int(stop)] = True
