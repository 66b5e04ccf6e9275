"""The table of jobs."""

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

# A batch does not read `truth`, but it must never replace the masks that `geoseg tune` reads.
_INPUTS = "image", "markers", "antimarkers", "prior", "truth"
_MOST_ROWS = 1_000_000


class Entry(NamedTuple):
    """A row, and its job or else what is wrong with it."""

    line: int
    image: str
    output: str
    job: Job | None
    error: str | None
    inputs: tuple[Path, ...] = ()  # Even a row with an error has these, and they are kept safe.


def read(path: Path, options: Options, workers: int) -> list[Entry]:
    """Read a manifest. Its paths are relative to its own folder."""
    with errors_naming(path):
        folder, entries = path.absolute().parent, list[Entry]()
        table = _table(path, folder, "output")
        for row in table.rows:
            if len(entries) == _MOST_ROWS:
                raise ValueError(f"it is over the limit of {_MOST_ROWS:,} rows")
            # If a row's cells have shifted, any of them may be an input.
            named = [*row.cells.values(), *row.extra] if row.error else map(row.cells.get, _INPUTS)
            inputs = tuple(filter(None, (_path(folder, cell or "") for cell in named)))
            try:
                job, error = _job(row, table, folder, options, workers, "output"), None
            except ValueError as fault:
                job, error = None, str(fault).removeprefix(f"line {row.line}: ")
            entries.append(
                Entry(row.line, row.cells["image"], row.cells["output"], job, error, inputs)
            )
        if not entries:
            raise ValueError("it has no rows")
        return entries


def read_cases(path: Path, options: Options) -> tuple[dict[int, Job], int]:
    """Return the job of each row that has a truth, by its line, and the number of other rows.

    The `output` of such a job is its truth, which is read and not written.
    """
    with errors_naming(path):
        folder, jobs, others = path.absolute().parent, {}, 0
        table = _table(path, folder, "truth")
        for row in table.rows:
            if not row.cells["truth"] and not row.error:
                others += 1
                continue
            try:
                jobs[row.line] = _job(row, table, folder, options, 1, "truth")
            except ValueError as fault:
                message = str(fault).removeprefix(f"line {row.line}: ")
                raise ValueError(f"line {row.line}: {message}") from None
        if not jobs:
            raise ValueError("no row has a truth")
        return jobs, others


def _job(
    row: Row, table: Table, folder: Path, options: Options, workers: int, mask_column: str
) -> Job:
    """Return a row's job, or raise ValueError with what is wrong with the row."""
    if row.error or "\0" in "".join(row.cells.values()):
        raise ValueError(row.error or "it has a null character")
    columns = "image", "markers", "antimarkers", "prior", mask_column
    paths = (_path(folder, row.cells[name]) for name in columns)
    image, markers, anti_markers, prior, output = paths
    series, time, segment = (
        _tables.whole_number(row.cells[name]) for name in ("series", "time", "segment")
    )
    if not re.fullmatch(r"[0-9]{0,9}", time):
        raise ValueError(f"time is {time[:40]!r}; count from 0, or rename the column")
    if not image:
        raise ValueError("it has no image")
    # Beside a file of markers, columns such as row and col may mean something else, like a well.
    click = () if markers else _click(row, table)
    if not (markers or click or (prior and anti_markers)):
        raise ValueError("it has no markers")
    if not output:
        raise ValueError("it has no output")
    chosen = replace(
        options,
        series=series or options.series,
        time=int(time) if time else options.time,
        segment=(segment or options.segment) if prior or mask_column == "truth" else None,
    )
    return Job(image, output, chosen, workers, markers, anti_markers, prior, click)


def _click(row: Row, table: Table) -> tuple[Point, ...]:
    """Return the marker that a row gives in its own columns, if it has one."""
    # Columns that this row leaves empty do not count, so slices and volumes can share a manifest.
    filled = [name for name in table.columns if row.cells[name]]
    if not points.has_point_columns(filled):
        return ()
    own = table._replace(columns=filled, names=[], rows=[row])
    (at,) = _tables.numbers(own, points.point_columns(own), math.inf).tolist()
    return (Point("the click", tuple(at), anti=False),)


def _path(folder: Path, cell: str) -> Path | None:
    if "\\" in cell and not os.path.lexists(folder / cell):  # it was written on Windows
        cell = cell.replace("\\", "/")
    return folder / cell if cell else None


def _table(path: Path, folder: Path, mask_column: str) -> Table:
    """Parse the file. Of the code pages that it may be in, take the one whose inputs exist."""

    def is_header(columns: list[str]) -> bool:
        has_markers = "markers" in columns or points.has_point_columns(columns)
        return has_markers and {"image", mask_column} <= set(columns)

    def existing(table: Table) -> int:
        cells = (row.cells.get(name, "") for row in table.rows for name in _INPUTS)
        return sum(os.path.lexists(_path(folder, cell) or "") for cell in cells)

    def paths(row: Row) -> list[str]:
        return [row.cells.get(name, "") for name in (*_INPUTS, "output", "segment")]

    wanted = f"the columns image and {mask_column}, with markers or with row,col"
    tables = [_tables.parse(text, is_header, wanted) for text in _tables.decodings(path)]
    if len(tables) == 1:
        return tables[0]
    most = max(counts := list(map(existing, tables)))
    best, *rivals = (table for table, count in zip(tables, counts, strict=True) if count == most)
    for rival in rivals:
        for ours, theirs in zip(best.rows, rival.rows, strict=False):
            if paths(ours) != paths(theirs):
                raise ValueError(
                    f"line {ours.line} has a name in an unknown encoding; save it as UTF-8"
                )
    return best


def check_outputs(path: Path, entries: list[Entry], own: dict[str, Path]) -> None:
    """Refuse two writers of one file, and any writer of an input. `own` are the batch's files."""
    readers, writers = {identity(path): "the manifest"}, dict[object, str]()
    for entry in entries:
        for files in map(protected, entry.inputs):
            readers |= dict.fromkeys(map(identity, files), f"an input of line {entry.line}")
    rows = {f"line {entry.line}": entry.job.output for entry in entries if entry.job}
    with errors_naming(path):
        for writer, output in (rows | own).items():
            for key in replaced_by(output):
                if key in readers:
                    raise ValueError(f"{writer} would overwrite {output}, which is {readers[key]}")
                if writers.setdefault(key, writer) != writer:
                    raise ValueError(f"{writers[key]} and {writer} have the same output, {output}")
