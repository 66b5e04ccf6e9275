"""Tables of points, whose header decides the order of the axes."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _tables
from geoseg.io._image import Image
from geoseg.io._marker_files import imagej, napari, slicer
from geoseg.io._marker_files.marks import OUTSIDE, Point
from geoseg.io._tables import Row, Table

_PLANES = [("row", "col"), ("row", "column"), ("y", "x")]
_HEADERS = [*_PLANES, ("axis0", "axis1"), ("l", "p", "s"), ("r", "a", "s")]
_DEPTHS = "slice", "plane", "z"

_YES, _NO = {"1", "true", "yes", "y", "t", "x", "wahr", "vrai"}, {"0", "false", "no", "n", "f"}
_NO |= {"falsch", "faux"}
_INSIDE = {"marker", "foreground", "fg", "positive", "inside", "include", "object"}
_KINDS = {"label", "type", "kind", "class"}


def read(path: Path, like: Image) -> list[Point]:
    """Read a table of points, as the tool that wrote it meant them."""
    table = _tables.parse(
        _tables.decodings(path)[0],  # numbers and keywords are the same in every code page
        lambda columns: any(set(header) <= set(columns) for header in _HEADERS),
        "the columns row,col or x,y, with slice or z for a volume",
    )
    for row in table.rows:
        if row.error:
            raise ValueError(f"line {row.line}: {row.error}")
    if found := slicer.system_of(table):
        return slicer.table_points(table, *found, like)
    if {"shapetype", "axis0"} <= set(table.columns):
        return napari.shapes(table, like)
    places = _places(table, like)
    # ImageJ's Label is the image's name.
    kinds = [n for n in table.columns if _is_kind(n) and not (n == "label" and imagej.wrote(table))]
    if len(kinds) > 1:
        raise ValueError(
            f"line {table.line}: either of {' and '.join(kinds)} may mark anti-markers"
        )
    points = []
    for row, at in zip(table.rows, places.tolist(), strict=True):
        corner = bool(kinds) and _tables.plain(row.cells[kinds[0]]) == "box"
        anti = bool(kinds) and not corner and _is_anti(row, kinds[0])
        points.append(Point(f"line {row.line}", tuple(at), anti, corner))
    return points


def _places(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates."""
    columns = set(table.columns)
    depths = [[name] for name in _DEPTHS if name in columns] or [[]]
    found = [[*depth, *plane] for depth in depths for plane in _PLANES if set(plane) <= columns]
    found += [["axis0", "axis1"]] * ({"axis0", "axis1"} <= columns)
    if len(found) != 1:
        choices = " or ".join(",".join(axes) for axes in found) or "in pixels or in millimetres"
        raise ValueError(f"line {table.line}: the points may be {choices}; keep one set of columns")
    if "axis0" in (axes := found[0]):
        return napari.places(table, like)
    if imagej.wrote(table):
        return imagej.places(table, like)
    if len(axes) < len(like.shape):
        raise ValueError(
            f"line {table.line}: the points are {','.join(axes)}, but the image has the shape "
            f"{like.shape}"
        )
    if "slice" in axes and "x" in axes:
        raise ValueError(
            f"line {table.line}: a slice beside x and y may count from 0, or from 1 as in ImageJ; "
            "count from 0 and name it z"
        )
    given = _tables.numbers(table, axes, max(like.shape))
    if imagej.may_have_written(table) and len(given):
        other = imagej.places(table, like)
        fits = ((other >= 0) & (other < like.shape)).all()
        if fits and abs(other - given[:, -other.shape[1] :]).max() >= 1:
            raise ValueError(
                f"line {table.line}: the points may be in pixels, or ImageJ's in the image's unit; "
                "name the columns row,col for pixels, or restore ImageJ's capitals, as in Area,X,Y"
            )
    return given


def _is_kind(column: str) -> bool:
    return column in _KINDS or _topic(column) in OUTSIDE | _INSIDE


def _topic(column: str) -> str:
    return column.removeprefix("is").removesuffix("s")


def _is_anti(row: Row, column: str) -> bool:
    """Read a word, or else a yes or no to the column's name. A label of 1 is the object."""
    cell = re.sub(r"[.,]0*$", "", row.cells[column])
    word = cell if cell.startswith("-") else _tables.plain(cell)
    if word in OUTSIDE | _INSIDE:
        return word in OUTSIDE
    if _topic(column) in OUTSIDE and word in _YES | _NO | {""}:
        return word in _YES
    if word in _YES | _NO and column not in _KINDS - {"label"}:
        return word in _NO
    raise ValueError(
        f"line {row.line}: {column} is {row.cells[column]!r}; write marker, anti or box, or rename "
        "the column if it does not tell them apart"
    )
