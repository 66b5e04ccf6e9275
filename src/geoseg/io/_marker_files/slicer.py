"""3D Slicer's points, as a .mrk.json, a .fcsv or a table.

The points are in patient coordinates, either LPS or RAS. Slicer takes the numbers in a scan's
header as they are, and labels them as mm whatever unit the header states. So coordinates that
Slicer says are in mm are really in the header's unit, and are not converted.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from geoseg.io import _tables
from geoseg.io._axes import MILLIMETRES, conversion_factor, unit_named
from geoseg.io._image import Image, source_of
from geoseg.io._marker_files.marks import Point
from geoseg.io._segments import is_background
from geoseg.io._tables import Row, Table

_SIGNS_TO_LPS = {"LPS": (1, 1, 1), "RAS": (-1, -1, 1)}
# A point can be listed before it is given a position. These statuses say whether it has one.
_PLACED = {"defined", "1", "true", "yes", ""}
_NOT_PLACED = {"undefined", "preview", "missing", "0", "false", "no"}
# A .fcsv gives a point's status as a number. An old .fcsv gives its coordinate system as one too.
_FCSV_STATUSES = {"0": "undefined", "1": "preview", "2": "defined", "3": "missing"}
_FCSV_SYSTEMS = {"0": "RAS", "1": "LPS"}
# Python's JSON parser recurses for each level, so a deeper file is refused before it is parsed.
_MOST_JSON_LEVELS = 32
_JSON_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[][{}]')
# A coordinate must be below this, which also excludes NaN and keeps later arithmetic finite.
_COORDINATE_LIMIT = 1e30
# In some locales "1.234" means 1234. `_tables.numbers` allows that reading only if the result is
# below its argument `longest`. Slicer writes no thousands separator, and any number that has one is
# at least 1000. So passing this as `longest` makes every such cell a decimal.
_NO_THOUSANDS = 1000


class Coordinates(NamedTuple):
    """The coordinate system of a table, and the three columns that hold a position."""

    system: str
    columns: list[str]


def _to_point(where: str, position: Any, system: str, label: object, like: Image) -> Point:  # noqa: ANN401
    """Convert a position to pixels. A label such as "background" makes it an anti-marker."""
    if (grid := source_of(like).grid) is None:
        raise ValueError(
            "Slicer's points are in patient coordinates, which the image does not have"
        )
    if system not in _SIGNS_TO_LPS:
        raise ValueError(f"Slicer's points are in the coordinates {system}, not LPS or RAS")
    lps = np.multiply(position, _SIGNS_TO_LPS[system])
    x, y, z, _ = np.linalg.solve(grid.affine(), [*lps, 1]).tolist()
    return Point(where, (z, y, x), anti=is_background(str(label)))


def _is_placed(where: str, status: object) -> bool:
    """Tell whether a point has a position. Refuse an unknown status, so that no point is lost."""
    text = _tables.whole_number(str(status)).strip().casefold()
    if text not in _PLACED | _NOT_PLACED:
        raise ValueError(f"{where}: its status is {str(status)[:40]!r}, not defined or undefined")
    return text in _PLACED


def _scale_of(markup: Any, like: Image) -> float:  # noqa: ANN401
    """Return the factor from a markup's unit to the numbers in the scan's header."""
    # The unit is a string, or a coded entry that starts with the unit's symbol.
    given = markup.get("coordinateUnits", "mm")
    unit = unit_named(given[0] if isinstance(given, list) else given)
    if unit not in MILLIMETRES:
        raise ValueError(f"its coordinates are in {unit or 'no unit'}, which is not a length")
    grid = source_of(like).grid
    if unit == "mm" or grid is None:
        return 1.0
    return conversion_factor(unit, grid.units[0]) or MILLIMETRES[unit]


def _parse_json(text: str) -> Any:  # noqa: ANN401
    depth = 0
    for token in _JSON_STRING_OR_BRACKET.finditer(text):
        if token[0] in ("[", "{"):
            depth += 1
        elif token[0] in ("]", "}"):
            depth -= 1
        if depth > _MOST_JSON_LEVELS:
            raise ValueError(f"it is over the limit of {_MOST_JSON_LEVELS} levels of nesting")
    try:
        return json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON: {error}") from error


def _is_position(value: object) -> bool:
    if not isinstance(value, list) or len(value) != 3:
        return False
    return all(isinstance(each, float) and abs(each) < _COORDINATE_LIMIT for each in value)


def _control_points(markups: Any, like: Image) -> Iterator[Point]:  # noqa: ANN401
    for markup in markups:
        if markup.get("type") in ("ROI", "Plane"):
            raise ValueError(f"it holds a {markup['type']}, not points")
        system, scale = markup.get("coordinateSystem", "LPS"), _scale_of(markup, like)
        for number, point in enumerate(markup.get("controlPoints", []), start=1):
            where = f"point {number}"
            if not _is_placed(where, point.get("positionStatus", "defined")):
                continue
            given = point.get("position")
            if not _is_position(given):
                raise ValueError(
                    f"{where}: its position must be three numbers, not {json.dumps(given)[:80]}"
                )
            yield _to_point(where, np.multiply(given, scale), system, point.get("label", ""), like)


def read_markups(text: str, like: Image) -> list[Point]:
    """Return the control points of a .mrk.json that have been placed."""
    try:
        return list(_control_points(_parse_json(text)["markups"], like))
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"it is not a markups file of 3D Slicer ({error!r})") from error


def coordinates_of(table: Table) -> Coordinates | None:
    """Return the coordinates of Slicer's table or .fcsv, or None for any other table."""
    columns = set(table.columns)
    # An exported table has the columns l,p,s or r,a,s.
    if not {"x", "row"} & columns:
        for system in _SIGNS_TO_LPS:
            if set(system.lower()) <= columns:
                return Coordinates(system, list(system.lower()))
    # A .fcsv has the columns x,y,z, and names its system in a comment above the header.
    if "associatednodeid" not in columns and "markups fiducial" not in table.title.lower():
        return None
    stated = re.search(r"COORDINATESYSTEM *= *(\w+)", table.title.upper())
    if not stated or not {"x", "y", "z"} <= columns:
        raise ValueError("it is Slicer's .fcsv, but lacks its system or a column; save a .mrk.json")
    return Coordinates(_FCSV_SYSTEMS.get(stated[1], stated[1]), ["x", "y", "z"])


def _status(row: Row, table: Table) -> str:
    """Return a row's status, which says whether its point has been placed."""
    if not row.error:
        return row.cells["defined"]
    # Each row of Slicer 5's .fcsv has two more cells than its header, so the table reader has given
    # the row an error. Such a row is valid, and the first of its extra cells is the status.
    is_fcsv = "associatednodeid" in table.columns
    extra = list(map(_tables.whole_number, row.extra))
    if is_fcsv and len(extra) == 2 and extra[0] in _FCSV_STATUSES and extra[1].isdigit():
        return _FCSV_STATUSES[extra[0]]
    raise ValueError(f"line {row.line}: {row.error}")


def table_points(table: Table, coordinates: Coordinates, like: Image) -> Iterator[Point]:
    """Yield the points of Slicer's table or .fcsv that have been placed."""
    placed = _tables.filter_rows(
        table, lambda row: _is_placed(f"line {row.line}", _status(row, table))
    )
    positions = _tables.numbers(placed, coordinates.columns, longest=_NO_THOUSANDS)
    for row, at in zip(placed.rows, positions, strict=True):
        yield _to_point(f"line {row.line}", at, coordinates.system, row.cells["label"], like)
