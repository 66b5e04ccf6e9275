"""Tables of points, whose header decides the order of the axes."""

import re
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _tables
from geoseg.io._image import Image
from geoseg.io._tables import Row, Table

_PLANES = [("row", "col"), ("row", "column"), ("y", "x"), ("axis1", "axis2"), ("axis0", "axis1")]
_DEPTHS = "slice", "plane", "z"
_IMAGEJ = {"area", "mean", "min", "max", "stddev", "xm", "ym", "intden", "counter", "ch"}

_YES, _NO = {"1", "true", "yes", "y", "t", "x", "wahr", "vrai"}, {"0", "false", "no", "n", "f"}
_NO |= {"falsch", "faux"}
OUTSIDE = {"anti", "antimarker", "background", "bg", "negative", "outside", "exclude"}
_INSIDE = {"marker", "foreground", "fg", "positive", "inside", "include", "object"}
_KINDS = {"label", "type", "kind", "class"}


class Point(NamedTuple):
    """A marker or a corner of a box, in array coordinates, and where its file has it."""

    where: str
    at: tuple[float, ...]
    anti: bool
    corner: bool = False


def read(path: Path, like: Image) -> list[Point]:
    """Read a table of points."""
    # Numbers and keywords are the same in every code page.
    text = _tables.decodings(path)[0]
    table = _tables.parse(
        text,
        lambda columns: any(set(plane) <= set(columns) for plane in _PLANES),
        "the columns row,col or x,y, with slice or z for a volume",
    )
    for row in table.rows:
        if row.error:
            raise ValueError(f"line {row.line}: {row.error}")
    # R also numbers its rows from 1, but quotes that column's empty name.
    axes, imagej = _axes(table, like), _is_imagej(table) and not text.startswith('""')
    if "slice" in axes and "x" in axes and not imagej:
        raise ValueError(
            f"line {table.line}: a slice beside x and y may count from 0, or from 1 as in ImageJ; "
            "count from 0 and name it z"
        )
    places = _numbers(table, axes, max(like.shape))
    if imagej:
        places[:, -2:] = _from_imagej(places[:, -2:], like)
        places[:, :-2] -= "slice" in axes
    kinds = [name for name in table.columns if _is_kind(name) and not (imagej and name == "label")]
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


def _axes(table: Table, like: Image) -> list[str]:
    """Return the columns of the coordinates, in array order."""
    columns = set(table.columns)
    if "axis0" in columns:
        planes = [sorted(name for name in columns if re.fullmatch(r"axis\d", name))]
        planes += [list(plane) for plane in _PLANES[:3] if set(plane) <= columns]
    else:
        depths = [[name] for name in _DEPTHS if name in columns] or [[]]
        planes = [[*d, *plane] for d in depths for plane in _PLANES if set(plane) <= columns]
    if len(planes) > 1:
        choices = " or ".join(",".join(plane) for plane in planes)
        raise ValueError(f"line {table.line}: the points may be {choices}; keep one set of columns")
    if not len(like.shape) <= len(planes[0]) <= 3:
        raise ValueError(
            f"line {table.line}: the points are {','.join(planes[0])}, but the image has the "
            f"shape {like.shape}"
        )
    return planes[0]


def _is_imagej(table: Table) -> bool:
    """Look for its measurements, or for its unnamed first column that counts from 1."""
    counts = table.columns[0] == "" and [row.cells[""] for row in table.rows[:1]] == ["1"]
    return "x" in table.columns and (counts or bool(_IMAGEJ & set(table.columns)))


def _from_imagej(given: NDArray[np.float64], like: Image) -> NDArray[np.float64]:
    """Convert from the image's unit, measured from a pixel's corner and cut to three decimals."""
    step = np.array(like.spacing[-2:] if like.unit or like.spacing[-1] != 1 else (1, 1))
    scaled, slack = given / step, 6e-4 / step
    fits = (scaled < like.shape[-2:]).all() and (
        abs(scaled - (2 * scaled).round() / 2) <= slack
    ).all()
    if not fits and (2 * given % 1 == 0).all():  # the scale had been removed
        return np.asarray(np.floor(given))
    return np.asarray(np.floor(scaled + slack))


def _numbers(table: Table, axes: list[str], longest: int) -> NDArray[np.float64]:
    """Read the coordinates, with either decimal mark."""
    cells = [
        re.sub(r"[\s'’]", "", normalize("NFKC", row.cells[a])).replace("−", "-")
        for row in table.rows
        for a in axes
    ]
    grouped = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 could be either
    marks = {
        re.findall("[.,]", c)[-1]
        for c in cells
        if re.search("[.,]", c) and not grouped.fullmatch(c)
    }
    values = []
    for index, cell in enumerate(cells):
        line, axis = table.rows[index // len(axes)].line, axes[index % len(axes)]
        whole = re.sub("[.,]", "", cell)
        if grouped.fullmatch(cell) and cell[-4] not in marks and abs(int(whole)) < longest:
            if marks:
                cell = whole
            elif table.separator != "," or "," in cell:
                raise ValueError(
                    f"line {line}: {axis} is {cell}, which may be a decimal or {whole}; "
                    "save the numbers with no thousands separator and another count of decimals"
                )
        cell = re.sub(r"\.(?=\d{3},)|,(?=\d{3}\.)", "", cell).replace(",", ".")
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", cell):
            given = table.rows[index // len(axes)].cells[axis]
            raise ValueError(f"line {line}: {axis} must be a number, not {given!r}")
        values.append(float(cell))
    return np.reshape(values, (-1, len(axes)))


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
