"""Tables of points. The header says which program wrote the table, and the order of the axes.

A table may also have one "kind column", which says whether each point is a marker, an anti-marker
or a corner of a box. If that column is `label`, it may instead number or name several objects.
"""

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _tables
from geoseg.io._image import Image
from geoseg.io._marker_files import imagej, napari, slicer
from geoseg.io._marker_files.marks import Marks, Point, marked
from geoseg.io._segments import BACKGROUND_WORDS, Names, caseless
from geoseg.io._tables import Row, Table

# These columns give a position within a slice, in the order of an array's axes.
_PLANE_COLUMNS = ("row", "col"), ("row", "column"), ("y", "x")
_SLICE_COLUMNS = "slice", "plane", "z"
# A header has one of these sets of columns. The last three are napari's and 3D Slicer's.
_HEADERS = *_PLANE_COLUMNS, ("axis0", "axis1"), ("l", "p", "s"), ("r", "a", "s")

# German and French spreadsheets translate TRUE and FALSE.
_YES = {"1", "true", "yes", "y", "t", "x", "wahr", "vrai"}
_NO = {"0", "false", "no", "n", "f", "falsch", "faux"}
_MARKER_WORDS = {"marker", "foreground", "fg", "positive", "inside", "include", "object"}
# A kind column either has one of these names, or is a column of yes and no that is named after one
# kind of point, such as `anti` or `is_foreground`.
_GENERIC_KIND_COLUMNS = {"label", "type", "kind", "class"}
# An object's number is positive, and has few enough digits for 32 bits.
_OBJECT_NUMBER = re.compile(r"0*[1-9][0-9]{0,8}")


def read(text: str, like: Image, several_objects: bool) -> Marks:
    """Read a table of points, by the conventions of the program that wrote it."""
    table = _tables.parse(
        text,
        lambda columns: any(set(header) <= set(columns) for header in _HEADERS),
        "the columns row,col or x,y, with slice or z for a volume",
    )
    if coordinates := slicer.coordinates_of(table):
        return marked(slicer.table_points(table, coordinates, like), like.shape)
    for row in table.rows:
        if row.error:
            raise ValueError(f"line {row.line}: {row.error}")
    if {"shapetype", "axis0"} <= set(table.columns):
        return marked(napari.shapes(table, like), like.shape)

    positions, kind_column = _positions(table, like), _kind_column(table)
    labels, names = _objects(table) if several_objects and kind_column == "label" else ({}, {})

    def point(row: Row, at: NDArray[np.float64]) -> Point:
        marker = Point(f"line {row.line}", tuple(at.tolist()), anti=False)
        if kind_column is None:
            return marker
        cell = row.cells[kind_column]
        if cell in labels:
            return marker._replace(label=labels[cell])
        if _tables.normalise(cell) == "box":
            return marker._replace(corner=True)
        return marker._replace(anti=_is_anti(row, kind_column))

    return marked(map(point, table.rows, positions), like.shape, names)


def _objects(table: Table) -> tuple[dict[str, int], Names]:
    """Return the label that each cell of the column `label` stands for, and each label's name.

    Both are empty if the column only tells markers from anti-markers. A cell that is a number is
    its own label. Cells that are names are numbered on from the largest such label, in the order
    in which they first appear.
    """
    labels: dict[str, int] = {}
    # This dict serves as an ordered set of the cells that name an object.
    object_names: dict[str, None] = {}
    name_cells: dict[int, set[str]] = defaultdict(set)
    for row in table.rows:
        cell = row.cells["label"]
        number, word = _tables.whole_number(cell), _tables.normalise(cell)
        has_letter = re.search(r"[^\W\d_]", cell)
        if _OBJECT_NUMBER.fullmatch(number):
            labels[cell] = int(number)
            name_cells[int(number)].add(row.cells["name"])
        elif word in _MARKER_WORDS | _YES and not cell.startswith("-"):
            labels[cell] = 1
        elif has_letter and word not in {*BACKGROUND_WORDS, *_NO, "box"}:
            object_names[cell] = None
    if not object_names and set(labels.values()) <= {1}:
        return {}, {}

    # A column `name` names a numbered object, if all of that object's rows agree.
    names = {
        label: min(name_cells[label]) if len(name_cells[label]) == 1 else ""
        for label in sorted(set(labels.values()))
    }
    # Names that differ only in letter case are one object, which keeps the first spelling.
    label_by_name: dict[str, int] = {}
    for cell in object_names:
        label = label_by_name.setdefault(caseless(cell), max(names, default=0) + 1)
        labels[cell] = label
        names.setdefault(label, cell)
    return labels, names


def has_point_columns(columns: list[str]) -> bool:
    """Tell whether some columns give a pixel, as `row,col` and `x,y` do."""
    return any(set(plane) <= set(columns) for plane in _PLANE_COLUMNS)


def point_columns(table: Table) -> list[str]:
    """Return the columns that hold the points, in the order of an array's axes."""
    columns = set(table.columns)
    options = [list(plane) for plane in _PLANE_COLUMNS if set(plane) <= columns]
    if slice_columns := [name for name in _SLICE_COLUMNS if name in columns]:
        options = [[name, *plane] for name in slice_columns for plane in options]
    if {"axis0", "axis1"} <= columns:
        options.append(["axis0", "axis1"])
    if len(options) != 1:
        choices = " or ".join(",".join(axes) for axes in options) or "in pixels or in millimetres"
        raise ValueError(f"line {table.line}: the points may be {choices}; keep one set of columns")
    (axes,) = options
    if "slice" in axes and "x" in axes and not imagej.wrote(table):
        raise ValueError(
            f"line {table.line}: a slice beside x and y may count from 0, or from 1 as in ImageJ; "
            "count from 0 and name it z"
        )
    return axes


def _positions(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates, with one row for each row of the table."""
    axes = point_columns(table)
    if "axis0" in axes:
        return napari.positions(table, like)
    if imagej.wrote(table):
        return imagej.positions(table, like)
    if len(axes) < len(like.shape):
        raise ValueError(
            f"line {table.line}: the points are {','.join(axes)}, but the image has the shape "
            f"{like.shape}"
        )
    given = _tables.numbers(table, axes, max(like.shape))
    # If ImageJ may have written the table, the numbers may be in the image's unit and not pixels.
    # Refuse the table if that reading also puts every point in the image, but at different pixels.
    if imagej.may_have_written(table) and len(given):
        as_imagej = imagej.positions(table, like)
        is_inside = ((as_imagej >= 0) & (as_imagej < like.shape)).all()
        if is_inside and abs(as_imagej - given[:, -as_imagej.shape[1] :]).max() >= 1:
            raise ValueError(
                f"line {table.line}: the points may be in pixels, or ImageJ's in the image's unit; "
                "name the columns row,col for pixels, or restore ImageJ's capitals, as in Area,X,Y"
            )
    return given


def _kind_column(table: Table) -> str | None:
    """Return the table's kind column, if it has one."""
    columns = [
        column
        for column in table.columns
        if column in _GENERIC_KIND_COLUMNS or _stem(column) in BACKGROUND_WORDS | _MARKER_WORDS
    ]
    # ImageJ's column Label holds the image's name.
    if "label" in columns and imagej.wrote(table):
        columns.remove("label")
    if len(columns) > 1:
        raise ValueError(
            f"line {table.line}: either of {' and '.join(columns)} may mark anti-markers"
        )
    return columns[0] if columns else None


def _stem(column: str) -> str:
    """Reduce a column's name such as "isbackground" or "antimarkers" to its main word."""
    return column.removeprefix("is").removesuffix("s")


def _is_anti(row: Row, column: str) -> bool:
    """Tell from a row's cell in the kind column whether its point is an anti-marker."""
    # A spreadsheet may write 1 as 1.0. A minus sign is kept, so that -1 is not taken for 1.
    cell = re.sub(r"[.,]0*$", "", row.cells[column])
    word = cell if cell.startswith("-") else _tables.normalise(cell)
    if word in BACKGROUND_WORDS | _MARKER_WORDS:
        return word in BACKGROUND_WORDS
    # In a column such as `anti`, yes is an anti-marker, and an empty cell means no.
    if _stem(column) in BACKGROUND_WORDS and word in _YES | _NO | {""}:
        return word in _YES
    # In `label` or a column such as `foreground`, yes is a marker. In `type`, `kind` or `class`, a
    # value such as 1 could mean a marker or an anti-marker, so it is refused.
    if word in _YES | _NO and (column == "label" or column not in _GENERIC_KIND_COLUMNS):
        return word in _NO
    hint = "; read_labels takes a table of several objects" if column == "label" else ""
    raise ValueError(
        f"line {row.line}: {column} is {row.cells[column][:40]!r}; write marker, anti or box, or "
        f"rename the column if it does not tell them apart{hint}"
    )
