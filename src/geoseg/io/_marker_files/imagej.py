"""ImageJ's tables of measurements, which are in the image's unit and count slices from 1."""

import re
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _tables
from geoseg.io._image import Image, source_of
from geoseg.io._marker_files.marks import check_upright
from geoseg.io._tables import Table

_MEASURES = {"Area", "Mean", "Min", "Max", "StdDev", "XM", "YM", "IntDen", "RawIntDen"}
_MEASURES |= {"Counter", "Ch", "Perim.", "BX", "BY", "Feret", "Circ."}


def _counts_from_1(table: Table) -> bool:
    """Detect ImageJ's unnamed column of row numbers. R writes one too, headed by quotes."""
    quoted = table.title.splitlines()[-1].startswith('""')
    first = [row.cells[""] for row in islice(table.rows, 1)]
    return "" in table.columns and not quoted and first == ["1"]


def wrote(table: Table) -> bool:
    """Tell whether a table has what only ImageJ writes, in its own capitals."""
    return {"X", "Y"} <= set(table.names) and (
        _counts_from_1(table) or bool(_MEASURES & set(table.names))
    )


def may_have_written(table: Table) -> bool:
    """Tell whether a table may be ImageJ's, with its letters changed to another case."""
    shared = set(map(_tables.normalise, _MEASURES)) & set(table.columns)
    # With x in lower case, one such column is no sign, since any table may have an area.
    needed = 1 if "X" in table.names else 2
    return "x" in table.columns and (_counts_from_1(table) or len(shared) >= needed)


def _rounding(table: Table) -> float:
    """Return how far ImageJ's rounding may have moved a coordinate, in the table's unit."""
    cells = (row.cells[name] for row in table.rows for name in ("y", "x"))
    decimals = (len(found[1]) for cell in cells if (found := re.search(r"[.,](\d+)$", cell)))
    # ImageJ's default is three decimals, and a spreadsheet may have dropped trailing zeros.
    return 0.51 * 10.0 ** -max(3, max(decimals, default=0))


def _in_pixels(table: Table, like: Image) -> NDArray[np.float64]:
    """Convert Y and X from the unit and the origin that ImageJ gives the image."""
    source, shape = source_of(like), like.shape[-2:]
    given, view = _tables.numbers(table, ["y", "x"], max(like.shape)), source.imagej

    def converted(step: NDArray[np.float64], origin: tuple[float, float]) -> NDArray[np.float64]:
        result = given / step + origin
        if view.inverts_y:  # Y then rises from the origin, which is the last row by default.
            result[:, 0] = (origin[0] or shape[0] - 1) - given[:, 0] / step[0]
        return result

    step = np.array(view.steps or like.spacing[-2:])
    at, slack = converted(step, view.origin), _rounding(table) / step
    inside = ((at + slack >= -0.5) & (at < shape)).all()
    fits = inside and (abs(at - (2 * at).round() / 2) <= slack).all()
    # The user may have cleared ImageJ's calibration, as is common when it is only a printer's DPI.
    # Then the coordinates are already pixels.
    only_dpi = not inside and not any(axis.unit for axis in source.axes) and like.unit is None
    if not fits and (only_dpi or (2 * given % 1 == 0).all()):
        at, slack = converted(np.ones(2), (0, 0)), np.zeros(2)
    if slack.max() >= 0.5:
        raise ValueError(
            "X and Y have too few decimals to tell one pixel from the next; raise Decimal places "
            "in ImageJ's Set Measurements"
        )
    # A point counts from a pixel's centre, but the centroid of an area counts from its corner.
    # Halves round down, since older versions of ImageJ give a pixel's centre as a half.
    points = np.ceil(at - 0.5 - np.minimum(slack, 0.5 - slack))
    has_area = [bool(re.search("[1-9]", row.cells["area"])) for row in table.rows]
    return np.asarray(np.where(np.reshape(has_area, (-1, 1)), np.floor(at + slack), points))


def places(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates."""
    source, longest = source_of(like), max(like.shape)
    check_upright(like, "ImageJ")
    plane = _in_pixels(table, like)
    counts = {
        n: _tables.numbers(table, [n], longest)[:, 0] - 1
        for n in ("slice", "frame")
        if n in table.columns
    }
    depth = None
    if len(like.shape) == 3:
        name = next((n for n in ("slice", "frame") if n in counts), None)
        if name is None and "z" not in table.columns:
            raise ValueError(
                f"line {table.line}: it has no Slice, but the image has the shape {like.shape}"
            )
        depth = counts.pop(name) if name else _tables.numbers(table, ["z"], longest)[:, 0]
        if (order := source.imagej.slices) is not None and name:
            if not order:
                raise ValueError(
                    "ImageJ's Slice may count every image of this DICOM, or only those that were "
                    "chosen; give the points as slice,row,col"
                )
            depth = np.array([order[int(n)] if 0 <= n < len(order) else n for n in depth])
    # What is left counts the time, or the channels.
    time = counts.get("frame", counts.get("slice") if like.channel_axis is None else None)
    for row, at in zip(table.rows, [] if time is None else time, strict=False):
        if at != (source.time or 0):
            raise ValueError(
                f"line {row.line}: it is on ImageJ's frame {at + 1:g}, which is time {at:g}; the "
                f"image is time {source.time or 0}"
            )
    return plane if depth is None else np.column_stack([depth, plane])
