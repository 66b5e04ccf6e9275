"""napari's tables of points and of shapes."""

import re
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from geoseg._shapes import polygon
from geoseg.io import _tables
from geoseg.io._image import Image, source_of
from geoseg.io._marker_files.marks import Point, check_upright
from geoseg.io._tables import Table


def places(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates. Any further axes are the time, or of length 1."""
    source, n = source_of(like), len(like.shape)
    axes = sorted(name for name in table.columns if re.fullmatch(r"axis\d", name))
    check_upright(like, "napari")
    if len(axes) < n or (len(axes) > n == 3 and like.channel_axis is not None):
        raise ValueError(
            f"line {table.line}: the points are {','.join(axes)}, but the image has the shape "
            f"{like.array.shape}"
        )
    given = _tables.numbers(table, axes, max(like.shape))
    for row, extra in zip(table.rows, np.rint(given[:, :-n]), strict=True):
        if len(extra) and (extra.sum() != (source.time or 0) or np.count_nonzero(extra) > 1):
            raise ValueError(
                f"line {row.line}: it is outside the image, which has the shape {like.shape} and "
                f"is time {source.time or 0}"
            )
    return given[:, -n:]


def shapes(table: Table, like: Image) -> list[Point]:
    """Return a rectangle as a box, and the pixels of a filled polygon, a line or a path."""
    points, rows = [], zip(table.rows, places(table, like), strict=True)
    for _, group in groupby(rows, lambda each: each[0].cells["index"]):
        (first, *_), corners = zip(*group, strict=True)
        where, vertices = f"line {first.line}", np.array(corners)
        kind = _tables.normalise(first.cells["shapetype"])
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        upright = (np.minimum(vertices - low, high - vertices) < 0.5).all()
        if kind == "rectangle" and upright:
            points += [Point(where, tuple(at.tolist()), False, corner=True) for at in (low, high)]
            continue
        if kind == "polygon":
            pixels = np.argwhere(polygon(vertices, like.shape))
        elif kind in ("line", "path"):
            steps = np.linspace(0, 1, 2 * max(like.shape))[:, None]
            along = [vertices, *(a + steps * (b - a) for a, b in pairwise(vertices))]
            pixels = np.unique(np.rint(np.concatenate(along)), axis=0)
        else:
            name = "turned rectangle" if kind == "rectangle" else first.cells["shapetype"]
            raise ValueError(
                f"{where}: it is napari's {name}; draw an upright rectangle, a polygon or a path"
            )
        points += [Point(where, tuple(at), False) for at in pixels.tolist()]
    return points
