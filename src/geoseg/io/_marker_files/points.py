"""Tables of points, whose header decides the order of the axes."""

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _tables
from geoseg.io._image import Image
from geoseg.io._marker_files import imagej, napari, slicer
from geoseg.io._marker_files.marks import Marks, Point, marked
from geoseg.io._segments import BACKGROUND_WORDS, Names
from geoseg.io._tables import Row, Table

_PLANES = [("row", "col"), ("row", "column"), ("y", "x")]
_HEADERS = [*_PLANES, ("axis0", "axis1"), ("l", "p", "s"), ("r", "a", "s")]
_DEPTHS = "slice", "plane", "z"

_YES, _NO = {"1", "true", "yes", "y", "t", "x", "wahr", "vrai"}, {"0", "false", "no", "n", "f"}
_NO |= {"falsch", "faux"}
_INSIDE = {"marker", "foreground", "fg", "positive", "inside", "include", "object"}
_KINDS = {"label", "type", "kind", "class"}


def read(text: str, like: Image, several_objects: bool) -> Marks:
    """Read a table of points, as the tool that wrote it meant them."""
    table = _tables.parse(
        text,
        lambda columns: any(set(header) <= set(columns) for header in _HEADERS),
        "the columns row,col or x,y, with slice or z for a volume",
    )
    if found := slicer.system_of(table):
        return marked(slicer.table_points(table, *found, like), like.shape)
    for row in table.rows:
        if row.error:
            raise ValueError(f"line {row.line}: {row.error}")
    if {"shapetype", "axis0"} <= set(table.columns):
        return marked(napari.shapes(table, like), like.shape)
    places = _places(table, like)
    # ImageJ's Label is the image's name.
    kinds = [n for n in table.columns if _is_kind(n) and not (n == "label" and imagej.wrote(table))]
    if len(kinds) > 1:
        raise ValueError(
            f"line {table.line}: either of {' and '.join(kinds)} may mark anti-markers"
        )
    labels, names = _objects(table) if several_objects and kinds == ["label"] else ({}, {})

    def point(row: Row, at: NDArray[np.float64]) -> Point:
        marker = Point(f"line {row.line}", tuple(at.tolist()), anti=False)
        if not kinds:
            return marker
        if row.cells[kinds[0]] in labels:
            return marker._replace(label=labels[row.cells[kinds[0]]])
        if _tables.normalise(row.cells[kinds[0]]) == "box":
            return marker._replace(corner=True)
        return marker._replace(anti=_is_anti(row, kinds[0]))

    return marked(map(point, table.rows, places), like.shape, names)


def _objects(table: Table) -> tuple[dict[str, int], Names]:
    """Return the label that each cell of the column `label` stands for, and each label's name.

    Both are empty if the column only tells markers from anti-markers. Names get the labels after
    the largest number, in the order in which they first appear.
    """
    labels: dict[str, int] = {}
    words: dict[str, None] = {}
    named: dict[int, set[str]] = defaultdict(set)
    for row in table.rows:
        cell = row.cells["label"]
        number, word = _tables.whole_number(cell), _tables.normalise(cell)
        if re.fullmatch(r"0*[1-9][0-9]{0,8}", number):
            labels[cell] = int(number)
            named[int(number)].add(row.cells["name"])
        elif word in _INSIDE | _YES and not cell.startswith("-"):
            labels[cell] = 1
        elif re.search(r"[^\W\d_]", cell) and word not in {*BACKGROUND_WORDS, *_NO, "box"}:
            words[cell] = None
    if not words and set(labels.values()) <= {1}:
        return {}, {}
    # A column `name` names a numbered object, if all of its rows agree.
    names = {n: min(named[n]) if len(named[n]) == 1 else "" for n in sorted(set(labels.values()))}
    by_spelling: dict[str, int] = {}
    for cell in words:
        label = by_spelling.setdefault(cell.casefold(), max(names, default=0) + 1)
        labels[cell] = label
        names.setdefault(label, cell)
    return labels, names


def has_point_columns(columns: list[str]) -> bool:
    """Tell whether some columns give a pixel, as `row,col` and `x,y` do."""
    return any(set(plane) <= set(columns) for plane in _PLANES)


def point_columns(table: Table) -> list[str]:
    """Return the columns that hold the points, in the order of an array's axes."""
    columns = set(table.columns)
    depths = [[name] for name in _DEPTHS if name in columns] or [[]]
    found = [[*depth, *plane] for depth in depths for plane in _PLANES if set(plane) <= columns]
    if {"axis0", "axis1"} <= columns:
        found.append(["axis0", "axis1"])
    if len(found) != 1:
        choices = " or ".join(",".join(axes) for axes in found) or "in pixels or in millimetres"
        raise ValueError(f"line {table.line}: the points may be {choices}; keep one set of columns")
    if "slice" in found[0] and "x" in found[0] and not imagej.wrote(table):
        raise ValueError(
            f"line {table.line}: a slice beside x and y may count from 0, or from 1 as in ImageJ; "
            "count from 0 and name it z"
        )
    return found[0]


def _places(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates."""
    if "axis0" in (axes := point_columns(table)):
        return napari.places(table, like)
    if imagej.wrote(table):
        return imagej.places(table, like)
    if len(axes) < len(like.shape):
        raise ValueError(
            f"line {table.line}: the points are {','.join(axes)}, but the image has the shape "
            f"{like.shape}"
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
    return column in _KINDS or _topic(column) in BACKGROUND_WORDS | _INSIDE


def _topic(column: str) -> str:
    return column.removeprefix("is").removesuffix("s")


def _is_anti(row: Row, column: str) -> bool:
    """Read a word, or else a yes or no to the column's name. A label of 1 is the object."""
    cell = re.sub(r"[.,]0*$", "", row.cells[column])
    word = cell if cell.startswith("-") else _tables.normalise(cell)
    if word in BACKGROUND_WORDS | _INSIDE:
        return word in BACKGROUND_WORDS
    if _topic(column) in BACKGROUND_WORDS and word in _YES | _NO | {""}:
        return word in _YES
    if word in _YES | _NO and column not in _KINDS - {"label"}:
        return word in _NO
    hint = "; read_labels takes a table of several objects" if column == "label" else ""
    raise ValueError(
        f"line {row.line}: {column} is {row.cells[column][:40]!r}; write marker, anti or box, or "
        f"rename the column if it does not tell them apart{hint}"
    )
