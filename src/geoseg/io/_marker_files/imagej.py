"""ImageJ's tables of measurements, which are in the image's unit and count slices from 1."""

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _tables
from geoseg.io._image import Image, source_of
from geoseg.io._marker_files.marks import check_upright
from geoseg.io._tables import Table

_MEASURES = {"Area", "Mean", "Min", "Max", "StdDev", "XM", "YM", "IntDen", "RawIntDen"}
_MEASURES |= {"Counter", "Ch", "Perim.", "BX", "BY", "Feret", "Circ."}


def _counts_from_1(table: Table) -> bool:
    """Look for its column with no name. R's has quotes for a name."""
    quoted = table.title.splitlines()[-1].startswith('""')
    return "" in table.columns and not quoted and [r.cells[""] for r in table.rows[:1]] == ["1"]


def wrote(table: Table) -> bool:
    """Tell whether a table has what only ImageJ writes, in its own capitals."""
    return {"X", "Y"} <= set(table.names) and (
        _counts_from_1(table) or bool(_MEASURES & set(table.names))
    )


def may_have_written(table: Table) -> bool:
    """Tell whether a table may be ImageJ's, with its letters changed to another case."""
    shared = set(map(_tables.plain, _MEASURES)) & set(table.columns)
    return "x" in table.columns and (
        _counts_from_1(table) or len(shared) > ("X" not in table.names)
    )


def _in_pixels(given: NDArray[np.float64], like: Image) -> NDArray[np.float64]:
    """Convert from the image's unit, measured from a pixel's corner and cut to three decimals."""
    source, shape = source_of(like), like.shape[-2:]
    step = np.array(source.imagej.steps or like.spacing[-2:])
    scaled, slack = given / step + source.imagej.origin, 6e-4 / step
    inside = ((scaled + slack >= 0) & (scaled < shape)).all()
    fits = inside and (abs(scaled - (2 * scaled).round() / 2) <= slack).all()
    # A scale may have been removed, and dots per inch often are.
    printers = not inside and not any(axis.unit for axis in source.axes) and like.unit is None
    removed = not fits and (printers or (2 * given % 1 == 0).all())
    return np.asarray(np.floor(given if removed else scaled + slack))


def places(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates."""
    source, longest = source_of(like), max(like.shape)
    check_upright(like, "ImageJ")
    plane = _in_pixels(_tables.numbers(table, ["y", "x"], longest), like)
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
