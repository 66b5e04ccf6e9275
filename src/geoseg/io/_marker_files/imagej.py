"""ImageJ's tables of measurements, which are in the image's unit and count slices from 1."""

import re

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _tables
from geoseg.io._image import Image, source_of
from geoseg.io._marker_files.marks import check_upright
from geoseg.io._tables import Table

# These are some of the columns that ImageJ's Measure command writes.
_MEASURES = {
    *("Area", "Mean", "Min", "Max", "StdDev", "XM", "YM", "IntDen", "RawIntDen"),
    *("Counter", "Ch", "Perim.", "BX", "BY", "Feret", "Circ."),
}
_DEFAULT_DECIMALS = 3
# Rounding moves a number by up to 0.5 in its last decimal place. The extra 0.01 allows for
# floating-point error.
_ROUNDING_IN_LAST_PLACE = 0.51


def _has_row_numbers(table: Table) -> bool:
    """Detect ImageJ's unnamed column of row numbers.

    The R language writes such a column too, but heads it with a pair of quotation marks.
    """
    is_from_r = table.title.splitlines()[-1].startswith('""')
    if "" not in table.columns or is_from_r:
        return False
    first_row = next(iter(table.rows), None)
    return first_row is not None and first_row.cells[""] == "1"


def wrote(table: Table) -> bool:
    """Tell whether a table is ImageJ's, by columns that are spelt with ImageJ's own capitals."""
    names = set(table.names)
    return {"X", "Y"} <= names and (_has_row_numbers(table) or bool(_MEASURES & names))


def may_have_written(table: Table) -> bool:
    """Tell whether a table may be ImageJ's, with its names changed to another letter case."""
    measures = set(map(_tables.normalise, _MEASURES)) & set(table.columns)
    # If the column x is in lower case, two of ImageJ's measures are needed as evidence, since any
    # table may have a column such as `area`.
    needed = 1 if "X" in table.names else 2
    return "x" in table.columns and (_has_row_numbers(table) or len(measures) >= needed)


def _rounding_error(table: Table) -> float:
    """Return how far ImageJ's rounding may have moved a coordinate, in the table's unit."""
    cells = (row.cells[name] for row in table.rows for name in ("y", "x"))
    counts = (len(found[1]) for cell in cells if (found := re.search(r"[.,](\d+)$", cell)))
    # Fewer decimals than the default usually mean that a spreadsheet dropped trailing zeros.
    decimals = max(_DEFAULT_DECIMALS, max(counts, default=0))
    return _ROUNDING_IN_LAST_PLACE * 10.0**-decimals


def _rows_and_columns(table: Table, like: Image) -> NDArray[np.float64]:
    """Convert Y and X to whole pixels, from the unit and the origin that ImageJ gives the image."""
    source, shape = source_of(like), like.shape[-2:]
    calibration = source.imagej
    given = _tables.numbers(table, ["y", "x"], max(like.shape))

    def to_pixels(steps: NDArray[np.float64], origin: tuple[float, float]) -> NDArray[np.float64]:
        result = given / steps + origin
        # An inverted Y rises from the origin, which is the last row by default.
        if calibration.inverts_y:
            result[:, 0] = (origin[0] or shape[0] - 1) - given[:, 0] / steps[0]
        return result

    steps = np.array(calibration.steps or like.spacing[-2:])
    at = to_pixels(steps, calibration.origin)
    # This is how far rounding may have moved a point along each axis, in pixels.
    error = _rounding_error(table) / steps

    # The user may have cleared ImageJ's calibration, as is common when it is only a printer's DPI.
    # Then the coordinates are already pixels. In pixels, a click's coordinates are usually
    # multiples of 0.5. So the calibration is taken as cleared if the table's numbers are such
    # multiples and the converted ones are not. It is also taken as cleared if the image has no
    # unit and a converted point lies outside it.
    is_inside = ((at + error >= -0.5) & (at < shape)).all()
    on_halves_after = is_inside and (abs(at - (2 * at).round() / 2) <= error).all()
    on_halves_before = ((2 * given) % 1 == 0).all()
    has_no_unit = like.unit is None and not any(axis.unit for axis in source.axes)
    if (on_halves_before and not on_halves_after) or (has_no_unit and not is_inside):
        at, error = to_pixels(np.ones(2), (0, 0)), np.zeros(2)
    if error.max() >= 0.5:
        raise ValueError(
            "X and Y have too few decimals to tell one pixel from the next; raise Decimal places "
            "in ImageJ's Set Measurements"
        )

    # A point is measured from the first pixel's centre, so it is rounded to the nearest pixel.
    # Older versions of ImageJ give the centre of pixel n as n + 0.5. So a half is rounded down, and
    # so is a number that exceeds a half by no more than `error`.
    of_points = np.ceil(at - 0.5 - np.minimum(error, 0.5 - error))
    # The centroid of an area is measured from the first pixel's corner, so it is rounded down.
    of_centroids = np.floor(at + error)
    has_area = [bool(re.search("[1-9]", row.cells["area"])) for row in table.rows]
    return np.asarray(np.where(np.reshape(has_area, (-1, 1)), of_centroids, of_points))


def _our_slices(indices: NDArray[np.float64], like: Image) -> NDArray[np.float64]:
    """Convert ImageJ's slices, counted from 0, to ours. Their order may differ in DICOM."""
    order = source_of(like).imagej.slices
    if order is None:
        return indices
    if not order:
        raise ValueError(
            "ImageJ's Slice may count every image of this DICOM, or only those that were "
            "chosen; give the points as slice,row,col"
        )
    # An index outside the image is kept, so that `marked` reports it with its line.
    return np.array([order[int(index)] if 0 <= index < len(order) else index for index in indices])


def _check_times(table: Table, times: NDArray[np.float64], like: Image) -> None:
    """Refuse a point that was measured at another time point than the image's."""
    chosen = source_of(like).time or 0
    for row, time in zip(table.rows, times, strict=True):
        if time != chosen:
            raise ValueError(
                f"line {row.line}: it is on ImageJ's frame {time + 1:g}, which is time {time:g}; "
                f"the image is time {chosen}"
            )


def positions(table: Table, like: Image) -> NDArray[np.float64]:
    """Return the points in array coordinates, with one row for each row of the table."""
    check_upright(like, "ImageJ")
    result, longest = _rows_and_columns(table, like), max(like.shape)
    # These are the columns Slice and Frame, changed to count from 0.
    indices = {
        name: _tables.numbers(table, [name], longest)[:, 0] - 1
        for name in ("slice", "frame")
        if name in table.columns
    }

    if len(like.shape) == 3:
        if "slice" in indices:
            slices = _our_slices(indices.pop("slice"), like)
        elif "frame" in indices:  # The image is a cine that was read as a stack.
            slices = _our_slices(indices.pop("frame"), like)
        elif "z" in table.columns:
            slices = _tables.numbers(table, ["z"], longest)[:, 0]
        else:
            raise ValueError(
                f"line {table.line}: it has no Slice, but the image has the shape {like.shape}"
            )
        result = np.column_stack([slices, result])

    # If Frame or Slice was not used for the slices above, it gives the time point. But Slice is
    # ignored in an image with several channels, since it may then count the channels.
    if "frame" in indices:
        _check_times(table, indices["frame"], like)
    elif "slice" in indices and like.channel_axis is None:
        _check_times(table, indices["slice"], like)
    return result
