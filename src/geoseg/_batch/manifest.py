"""Reading a manifest, which is a table with one segmentation in each row.

`geoseg.io._tables` parses the text. It reduces each column's name to lower-case letters and digits,
so the column ``anti_markers`` is ``antimarkers`` here. docs/cli-reference.md describes the columns.
"""

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from geoseg._job import Job, Options
from geoseg.io import _tables
from geoseg.io._errors import errors_naming
from geoseg.io._files import identity, replaced_by
from geoseg.io._image_files import protected
from geoseg.io._marker_files import points
from geoseg.io._marker_files.marks import Point
from geoseg.io._tables import Row, Table

# These columns name files that no output may replace. They include `truth`, which a batch ignores,
# because `geoseg tune` may read its masks from the same manifest.
_INPUT_COLUMNS = "image", "markers", "antimarkers", "prior", "truth"
# These columns hold the names of files or segments, which a wrong text encoding would corrupt.
_NAME_COLUMNS = *_INPUT_COLUMNS, "output", "segment"
# Every row is held in memory, so this limit bounds what a wrong file can cost.
_MAX_ROWS = 1_000_000
# An error message quotes at most this many characters of a cell.
_MAX_QUOTED = 40
# A spreadsheet may save both 2 and 2000 as 2,000 or 2.000, depending on its language and format.
_MAY_BE_THOUSANDS = re.compile(r"(?P<digits>[1-9][0-9]{0,2})[.,]000")
# Spaces or apostrophes between groups of three digits, as in 2 000 or 2'000, are never ambiguous.
_GROUPED_DIGITS = re.compile(r"[1-9][0-9]{0,2}([\s'’][0-9]{3})+")


class Entry(NamedTuple):
    """One row of a manifest. It has either a job or an error."""

    # This is the row's line number in the file, counted from 1.
    line: int
    # These two cells are kept as they were written, for the report.
    image: str
    output: str
    job: Job | None
    # This says why the row has no job.
    error: str | None
    # No output may replace these paths. A row with an error has them too.
    inputs: tuple[Path, ...] = ()


def read(path: Path, options: Options, workers: int) -> list[Entry]:
    """Read the manifest of a batch. A bad row becomes an entry with an error, and does not raise.

    `options` and `workers` come from the flags, and apply to every row.
    """
    with errors_naming(path):
        folder = path.absolute().parent
        table = _read_table(path, folder, mask_column="output")
        entries: list[Entry] = []
        for row in table.rows:
            if len(entries) == _MAX_ROWS:
                raise ValueError(f"it is over the limit of {_MAX_ROWS:,} rows")
            inputs = _inputs_of(row, folder)
            job, error = None, None
            try:
                job = _job_of(row, table, folder, options, workers, mask_column="output")
            except ValueError as fault:
                error = _without_line_number(fault, row)
            entries.append(
                Entry(row.line, row.cells["image"], row.cells["output"], job, error, inputs)
            )
        if not entries:
            raise ValueError("it has no rows")
        return entries


def read_cases(path: Path, options: Options) -> tuple[dict[int, Job], int]:
    """Read the manifest of ``geoseg tune``. A bad row raises an error, unless it has no truth.

    Returns
    -------
    jobs : dict
        The job of each row that has a truth, by its line number. The `output` of such a job is
        the truth, which is read and not written.
    rows_without_truth : int
        The number of other rows.
    """
    with errors_naming(path):
        folder = path.absolute().parent
        table = _read_table(path, folder, mask_column="truth")
        jobs: dict[int, Job] = {}
        rows_without_truth = 0
        for row in table.rows:
            if not row.cells["truth"] and not row.error:
                rows_without_truth += 1
                continue
            try:
                jobs[row.line] = _job_of(row, table, folder, options, 1, mask_column="truth")
            except ValueError as fault:
                raise ValueError(f"line {row.line}: {_without_line_number(fault, row)}") from None
        if not jobs:
            raise ValueError("no row has a truth")
        return jobs, rows_without_truth


def check_outputs(path: Path, entries: list[Entry], batch_files: dict[str, Path]) -> None:
    """Refuse a manifest in which two outputs are one file, or an output is an input.

    `batch_files` holds the batch's other outputs, such as its report. Each key describes its file
    in error messages. Files are compared by `identity`, so a link cannot hide a clash.
    """
    reader_of = {identity(path): "the manifest"}
    for entry in entries:
        for input_path in entry.inputs:
            for file in protected(input_path):
                reader_of[identity(file)] = f"an input of line {entry.line}"

    masks = {f"line {entry.line}": entry.job.output for entry in entries if entry.job}
    writer_of: dict[object, str] = {}
    with errors_naming(path):
        for writer, output in (masks | batch_files).items():
            for file_id in replaced_by(output):
                if file_id in reader_of:
                    reader = reader_of[file_id]
                    raise ValueError(f"{writer} would overwrite {output}, which is {reader}")
                first_writer = writer_of.setdefault(file_id, writer)
                if first_writer != writer:
                    raise ValueError(f"{first_writer} and {writer} have the same output, {output}")


def _without_line_number(error: ValueError, row: Row) -> str:
    """Return an error's message without the line number that the table's parser may have added."""
    return str(error).removeprefix(f"line {row.line}: ")


def _inputs_of(row: Row, folder: Path) -> tuple[Path, ...]:
    """Return the paths that a row names as its inputs."""
    if row.error:
        # The cells may have shifted into the wrong columns, so any of them may be an input.
        cells = [*row.cells.values(), *row.extra]
    else:
        cells = [row.cells.get(column, "") for column in _INPUT_COLUMNS]
    paths = [_path_in(folder, cell) for cell in cells]
    return tuple(path for path in paths if path)


def _job_of(
    row: Row, table: Table, folder: Path, options: Options, workers: int, mask_column: str
) -> Job:
    """Return a row's job, or raise ValueError with what is wrong with the row.

    `mask_column` gives the job's `output`. It is "output" in a batch and "truth" when tuning.
    """
    if row.error:
        raise ValueError(row.error)
    if any("\0" in cell for cell in row.cells.values()):
        raise ValueError("it has a null character")
    image = _path_in(folder, row.cells["image"])
    markers = _path_in(folder, row.cells["markers"])
    anti_markers = _path_in(folder, row.cells["antimarkers"])
    prior = _path_in(folder, row.cells["prior"])
    output = _path_in(folder, row.cells[mask_column])
    row_options = _options_of(row, options, reads_mask=prior is not None or mask_column == "truth")

    if not image:
        raise ValueError("it has no image")
    # Beside a file of markers, the columns row and col may mean something else, such as the
    # position of a well in a plate.
    click = () if markers else _click_of(row, table)
    only_removes_from_prior = prior and anti_markers
    if not (markers or click or only_removes_from_prior):
        raise ValueError(_describe_missing_markers(row, table))
    if not output:
        raise ValueError("it has no output")
    return Job(image, output, row_options, workers, markers, anti_markers, prior, click)


def _options_of(row: Row, options: Options, reads_mask: bool) -> Options:
    """Return the command line's `options`, overridden by the row's series, time and segment.

    The segment chooses one object from a prior or a truth, and `reads_mask` tells whether the row
    has either. If it has neither, the segment is dropped. A resumed batch redoes any row whose
    options have changed, and an unused segment must not cause that.
    """
    series = _number_or_name(row, "series")
    time = _number_or_name(row, "time")
    if not re.fullmatch(r"[0-9]{0,9}", time):
        raise ValueError(
            f"time is {time[:_MAX_QUOTED]!r}; write a whole number from 0 with digits alone, or "
            "rename the column"
        )
    segment = None
    if reads_mask:
        segment = _number_or_name(row, "segment") or options.segment
    return replace(
        options,
        series=series or options.series,
        time=int(time) if time else options.time,
        segment=segment,
    )


def _number_or_name(row: Row, column: str) -> str:
    """Return a cell without the decimals and spaces that a spreadsheet may add to a number."""
    cell = row.cells[column]
    ambiguous = _MAY_BE_THOUSANDS.fullmatch(cell)
    if ambiguous:
        digits = ambiguous["digits"]
        raise ValueError(
            f"{column} is {cell}, which may be {digits} or {digits}000; write it with digits alone"
        )
    without_decimals = re.sub(r"[.,]0+$", "", cell)
    if _GROUPED_DIGITS.fullmatch(without_decimals):
        return re.sub(r"[^0-9]", "", without_decimals)
    return _tables.whole_number(cell)


def _click_of(row: Row, table: Table) -> tuple[Point, ...]:
    """Return the one marker that a row gives in columns such as row and col, or else no point."""
    # Columns that this row leaves empty do not count, so slices and volumes can share a manifest.
    filled = _filled_columns(row, table)
    if not points.has_point_columns(filled):
        return ()
    # `point_columns` recognises a table from ImageJ by `names`, the headings as they were written.
    # Emptying that list prevents a manifest from being mistaken for such a table.
    this_row = table._replace(columns=filled, names=[], rows=[row])
    # The image has not been read, so its size sets no bound on a coordinate.
    (position,) = _tables.numbers(this_row, points.point_columns(this_row), math.inf).tolist()
    return (Point("the click", tuple(position), anti=False),)


def _describe_missing_markers(row: Row, table: Table) -> str:
    """Return the error of a row with no markers. If it has half of a click, name the empty cell."""
    filled = _filled_columns(row, table)
    for column in table.columns:
        if points.has_point_columns([*filled, column]):
            return f"it has no markers, and its click has no {column}"
    return "it has no markers"


def _filled_columns(row: Row, table: Table) -> list[str]:
    return [column for column in table.columns if row.cells[column]]


def _path_in(folder: Path, cell: str) -> Path | None:
    """Return the path that a cell names, relative to the manifest's folder, or None if empty."""
    if not cell:
        return None
    # A backslash is Windows's separator, unless a file really has one in its name.
    if "\\" in cell and not os.path.lexists(folder / cell):
        cell = cell.replace("\\", "/")
    return folder / cell


def _read_table(path: Path, folder: Path, mask_column: str) -> Table:
    """Parse a manifest whose header must have `mask_column`."""

    def is_header(columns: list[str]) -> bool:
        has_markers = "markers" in columns or points.has_point_columns(columns)
        return has_markers and "image" in columns and mask_column in columns

    wanted = f"the columns image and {mask_column}, with markers or with row,col"
    tables = [_tables.parse(text, is_header, wanted) for text in _tables.decodings(path)]
    if len(tables) == 1:
        return tables[0]
    return _choose_code_page(tables, folder)


def _choose_code_page(tables: list[Table], folder: Path) -> Table:
    """Choose among `tables`, which are one manifest decoded in several code pages.

    Return the table in which the most input paths exist. Refuse a tie between tables that spell
    some name differently, since either could be right.
    """
    counts = [_count_existing_inputs(table, folder) for table in tables]
    most = max(counts)
    best, *tied = (table for table, count in zip(tables, counts, strict=True) if count == most)
    for other in tied:
        for row, other_row in zip(best.rows, other.rows, strict=False):
            if _names_in(row) != _names_in(other_row):
                raise ValueError(
                    f"line {row.line} has a name in an unknown encoding; save it as UTF-8"
                )
    return best


def _count_existing_inputs(table: Table, folder: Path) -> int:
    count = 0
    for row in table.rows:
        for column in _INPUT_COLUMNS:
            path = _path_in(folder, row.cells.get(column, ""))
            if path and os.path.lexists(path):
                count += 1
    return count


def _names_in(row: Row) -> list[str]:
    return [row.cells.get(column, "") for column in _NAME_COLUMNS]
