"""The table of jobs."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from geoseg._job import Job, Options
from geoseg.io import _tables
from geoseg.io._errors import errors_naming
from geoseg.io._files import identity
from geoseg.io._image_files import protected

_NEEDED = "image", "markers", "output"
_INPUTS = "image", "markers", "antimarkers", "prior"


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
        folder, entries = path.absolute().parent, []
        for line, cells, error in _table(path, folder).rows:
            # If a row's cells have shifted, any of them may be an input.
            named = cells.values() if error else [cells[name] for name in _INPUTS]
            inputs = tuple(filter(None, (_path(folder, cell) for cell in named)))
            error = error or (
                "it has a null character" if "\0" in "".join(cells.values()) else None
            )
            paths = {n: _path(folder, cells.get(n, "")) for n in (*_INPUTS, "output")}
            image, markers, anti_markers, prior, output = paths.values()
            # A spreadsheet may write a whole number with decimals.
            series, time = (
                re.sub(r"^([0-9]+)[.,]0+$", r"\1", cells[n]) for n in ("series", "time")
            )
            job = None
            if not error and not re.fullmatch(r"[0-9]{0,9}", time):
                error = f"time is {time[:40]!r}; count from 0, or rename the column"
            if not error and image and output and (markers or (prior and anti_markers)):
                chosen = replace(
                    options,
                    series=series or options.series,
                    time=int(time) if time else options.time,
                )
                job = Job(image, output, chosen, workers, markers, anti_markers, prior)
            elif not error:
                error = f"it has no {next(name for name in _NEEDED if not paths[name])}"
            entries.append(Entry(line, cells["image"], cells["output"], job, error, inputs))
        if not entries:
            raise ValueError("it has no rows")
        return entries


def _path(folder: Path, cell: str) -> Path | None:
    if "\\" in cell and not os.path.lexists(folder / cell):  # it was written on Windows
        cell = cell.replace("\\", "/")
    return folder / cell if cell else None


def _table(path: Path, folder: Path) -> _tables.Table:
    """Parse the file. Of the code pages that it may be in, take the one whose inputs exist."""

    def existing(table: _tables.Table) -> int:
        cells = (row.cells.get(name, "") for row in table.rows for name in _INPUTS)
        return sum(os.path.lexists(_path(folder, cell) or "") for cell in cells)

    def paths(row: _tables.Row) -> list[str]:
        return [row.cells.get(name, "") for name in (*_INPUTS, "output")]

    wanted = "the columns image, markers and output"
    tables = [
        _tables.parse(text, lambda columns: set(_NEEDED) <= set(columns), wanted)
        for text in _tables.decodings(path)
    ]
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
        for writer, output in (own | rows).items():
            key = identity(output)
            if key in readers:
                raise ValueError(f"{writer} would overwrite {output}, which is {readers[key]}")
            if writers.setdefault(key, writer) != writer:
                raise ValueError(f"{writers[key]} and {writer} have the same output, {output}")
