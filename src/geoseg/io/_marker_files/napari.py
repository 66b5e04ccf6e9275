"""The CSV files of napari's Points and Shapes layers, with the columns axis-0, axis-1 and so on."""

import re
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from geoseg._shapes import polygon
from geoseg.io import _tables
from geoseg.io._image import Image, source_of
from geoseg.io._marker_files.marks import Point, check_upright
from geoseg.io._tables import Row, Table


def positions(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates, with one row for each row of the table."""
    check_upright(like, "napari")
    ndim, time = len(like.shape), source_of(like).time or 0
    axes = sorted(name for name in table.columns if re.fullmatch(r"axis\d", name))
    # napari may show the channels of a volume as one more axis, and nothing says which that is.
    may_have_channel_axis = len(axes) > ndim and ndim == 3 and like.channel_axis is not None
    if len(axes) < ndim or may_have_channel_axis:
        raise ValueError(
            f"line {table.line}: the points are {','.join(axes)}, but the image has the shape "
            f"{like.array.shape}"
        )
    given = _tables.numbers(table, axes, max(like.shape))
    # Of any leading axes that the image lacks, one may be the time, and the others must be 0.
    for row, leading in zip(table.rows, np.rint(given[:, :-ndim]), strict=True):
        if len(leading) and (leading.sum() != time or np.count_nonzero(leading) > 1):
            raise ValueError(
                f"line {row.line}: it is outside the image, which has the shape {like.shape} and "
                f"is time {time}"
            )
    return given[:, -ndim:]


def shapes(table: Table, like: Image) -> list[Point]:
    """Return a rectangle as the corners of a box, and any other shape's pixels as markers."""
    points = []
    # Each row is one vertex, and the rows of one shape have the same index.
    vertex_rows = zip(table.rows, positions(table, like), strict=True)
    for _, group in groupby(vertex_rows, key=lambda pair: pair[0].cells["index"]):
        rows, vertices = zip(*group, strict=True)
        points += _shape_points(rows[0], np.array(vertices), like.shape)
    return points


def _shape_points(row: Row, vertices: NDArray[np.float64], shape: tuple[int, ...]) -> list[Point]:
    """Return the points of one of napari's shapes.

    `row` is the table's row for its first vertex, and `shape` is the shape of the image.
    """
    where, shape_type = f"line {row.line}", _tables.normalise(row.cells["shapetype"])
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    # An upright rectangle's vertices are within half a pixel of its bounding box's corners.
    is_upright = (np.minimum(vertices - low, high - vertices) < 0.5).all()
    if shape_type == "rectangle" and is_upright:
        return [Point(where, tuple(at.tolist()), anti=False, corner=True) for at in (low, high)]
    if shape_type == "polygon":
        pixels = np.argwhere(polygon(vertices, shape))
    elif shape_type in ("line", "path"):
        # With this many samples along each side, no pixel of the image is skipped.
        fractions = np.linspace(0, 1, 2 * max(shape))[:, None]
        sides = [start + fractions * (end - start) for start, end in pairwise(vertices)]
        pixels = np.unique(np.rint(np.concatenate([vertices, *sides])), axis=0)
    else:
        name = "turned rectangle" if shape_type == "rectangle" else row.cells["shapetype"]
        raise ValueError(
            f"{where}: it is napari's {name}; draw an upright rectangle, a polygon or a path"
        )
    return [Point(where, tuple(at), anti=False) for at in pixels.tolist()]
