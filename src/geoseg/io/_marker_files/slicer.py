"""3D Slicer's markups and tables, which are in patient coordinates."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from geoseg.io import _tables
from geoseg.io._axes import MILLIMETRES, conversion_factor, unit_named
from geoseg.io._image import Image, source_of
from geoseg.io._marker_files.marks import Point
from geoseg.io._segments import is_background
from geoseg.io._tables import Row, Table

_TO_LPS = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1)}
_PLACED = {"defined", "1", "true", "yes", ""}
_NOT_PLACED = {"undefined", "preview", "missing", "0", "false", "no"}
_FCSV_STATUS = {"0": "undefined", "1": "preview", "2": "defined", "3": "missing"}
_DEEPEST = 32  # levels of JSON


def _point(where: str, position: Any, system: str, label: object, like: Image) -> Point:  # noqa: ANN401
    """Place a point. Slicer's millimetres are the numbers that ITK gives, whatever their unit."""
    if (frame := source_of(like).frame) is None:
        raise ValueError(
            "Slicer's points are in patient coordinates, which the image does not have"
        )
    if system not in _TO_LPS:
        raise ValueError(f"Slicer's points are in the coordinates {system}, not LPS or RAS")
    at = np.linalg.solve(frame.affine(), [*np.multiply(position, _TO_LPS[system]), 1])[2::-1]
    return Point(where, tuple(at.tolist()), is_background(str(label)))


def _is_placed(where: str, status: object) -> bool:
    """Tell whether a point has a position. One whose status we do not know is not dropped."""
    text = _tables.whole_number(str(status)).strip().casefold()
    if text not in _PLACED | _NOT_PLACED:
        raise ValueError(f"{where}: its status is {str(status)[:40]!r}, not defined or undefined")
    return text in _PLACED


def _scale(unit: str, like: Image) -> float:
    """Return the factor from a markup's unit to the numbers in the scan's header."""
    frame = source_of(like).frame
    if unit == "mm" or frame is None:  # Slicer writes mm whatever the scan's unit is.
        return 1.0
    return conversion_factor(unit, frame.units[0]) or MILLIMETRES[unit]


def _parsed(text: str) -> Any:  # noqa: ANN401
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]|\\.)*+"?|[][{}]', text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > _DEEPEST:
            raise ValueError(f"it is over the limit of {_DEEPEST} levels of nesting")
    try:
        return json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON: {error}") from error


def _control_points(markups: Any, like: Image) -> Iterator[Point]:  # noqa: ANN401
    for markup in markups:
        if markup.get("type") in ("ROI", "Plane"):
            raise ValueError(f"it holds a {markup['type']}, not points")
        system, unit = markup.get("coordinateSystem", "LPS"), markup.get("coordinateUnits", "mm")
        if (unit := unit_named(unit[0] if isinstance(unit, list) else unit)) not in MILLIMETRES:
            raise ValueError(f"its coordinates are in {unit or 'no unit'}, which is not a length")
        for number, point in enumerate(markup.get("controlPoints", []), 1):
            if _is_placed(f"point {number}", point.get("positionStatus", "defined")):
                given = point.get("position")
                three = isinstance(given, list) and list(map(type, given)) == [float] * 3
                if not (three and all(abs(x) < 1e30 for x in given)):
                    raise ValueError(
                        f"point {number}: its position must be three numbers, not "
                        f"{json.dumps(given)[:80]}"
                    )
                position = np.multiply(given, _scale(unit, like))
                yield _point(f"point {number}", position, system, point.get("label", ""), like)


def read_markups(text: str, like: Image) -> list[Point]:
    """Read the control points. One whose label starts with a word like `anti` is an anti-marker."""
    try:
        return list(_control_points(_parsed(text)["markups"], like))
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"it is not a markups file of 3D Slicer ({error!r})") from error


def system_of(table: Table) -> tuple[str, list[str]] | None:
    """Return the coordinate system and its columns, if a table is Slicer's own or its .fcsv."""
    for system in _TO_LPS:
        if set(system.lower()) <= set(table.columns) and not {"x", "row"} & set(table.columns):
            return system, list(system.lower())
    if "associatednodeid" not in table.columns and "markups fiducial" not in table.title.lower():
        return None
    named = re.search(r"COORDINATESYSTEM *= *(\w+)", table.title.upper())
    if not named or not {"x", "y", "z"} <= set(table.columns):
        raise ValueError("it is Slicer's .fcsv, but lacks its system or a column; save a .mrk.json")
    return {"0": "RAS", "1": "LPS"}.get(named[1], named[1]), ["x", "y", "z"]


def _status(row: Row, table: Table) -> str:
    """Return a row's status. Slicer 5's .fcsv has it in the first of two cells with no header."""
    if not row.error:
        return row.cells["defined"]
    is_fcsv = "associatednodeid" in table.columns
    extra = list(map(_tables.whole_number, row.extra))
    if is_fcsv and len(extra) == 2 and extra[0] in _FCSV_STATUS and extra[1].isdigit():
        return _FCSV_STATUS[extra[0]]
    raise ValueError(f"line {row.line}: {row.error}")


def table_points(table: Table, system: str, columns: list[str], like: Image) -> Iterator[Point]:
    """Read a table that `system_of` knows."""
    placed = _tables.filter_rows(
        table, lambda row: _is_placed(f"line {row.line}", _status(row, table))
    )
    for row, at in zip(placed.rows, _tables.numbers(placed, columns, 1000), strict=True):
        yield _point(f"line {row.line}", at, system, row.cells["label"], like)
