"""Filled shapes through points."""

from collections.abc import Iterable, Sequence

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
    plane[:] = filled([vertices], plane.shape)
    if not plane.any():
        raise ValueError(f"points enclose no pixel of the shape {shape}")
    return result


def filled(
    polygons: Iterable[NDArray[np.float64]], shape: tuple[int, ...], tolerance: float = _ON_EDGE
) -> Mask:
    """Return the pixels whose centres are in an odd number of polygons, or on an edge of one."""
    height, width = shape
    edges = np.concatenate([np.hstack([each, np.roll(each, -1, axis=0)]) for each in polygons])
    edges = np.where(abs(edges - edges.round()) <= tolerance, edges.round(), edges)
    r0, c0, r1, c1 = edges.T

    # Mark where each row enters or leaves. An edge counts at its upper end, but not at its lower.
    first, stop = np.ceil(np.sort([r0, r1], axis=0)).clip(0, height).astype(np.intp)
    counts = stop - first
    edge = np.repeat(np.arange(len(edges)), counts)
    rows = first[edge] + np.arange(len(edge)) - np.repeat(counts.cumsum() - counts, counts)
    columns = c0[edge] + (rows - r0[edge]) * (c1 - c0)[edge] / (r1 - r0)[edge]
    crossings = np.zeros((height, width + 1), bool)
    np.logical_xor.at(crossings, (rows, np.ceil(columns).clip(0, width).astype(np.intp)), True)
    mask: Mask = np.logical_xor.accumulate(crossings[:, :-1], axis=1)

    # Add the pixels on the edges: at the crossings, at the vertices, and along the level edges.
    points = np.concatenate([np.column_stack([rows, columns]), edges[:, :2]])
    nearest = points.round()
    on_edge = (abs(points - nearest) <= tolerance) & (nearest >= 0) & (nearest < shape)
    mask[tuple(nearest[on_edge.all(axis=1)].astype(np.intp).T)] = True
    for row, start, _, end in edges[(r0 == r1) & (r0 % 1 == 0) & (r0 >= 0) & (r0 < height)]:
        low, high = np.clip([np.ceil(min(start, end)), np.floor(max(start, end)) + 1], 0, width)
        mask[int(row), int(low) : int(high)] = True
    return mask
