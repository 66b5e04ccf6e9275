"""Taking a manifest's rows through a pool, a few at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from geoseg._batch.journal import Journal
from geoseg._batch.key import file_digest, job_key
from geoseg._batch.manifest import Entry
from geoseg._batch.pools import Output, Pool, Task
from geoseg._batch.report import Outcome
from geoseg.io._errors import one_line

_REMEMBERED_FILES = 4096


class _Row(NamedTuple):
    """A row that needs work."""

    entry: Entry
    task: Task
    key: str
    picture: Path | None
    summary: dict[str, Any] | None  # The journal has this if the mask is kept.


def outcomes(
    entries: list[Entry], pictures: dict[int, Path], journal: Journal, pool: Pool
) -> Iterator[Outcome]:
    """Yield each row's outcome as it comes, after its files have been written.

    `pictures` gives the overlay of each line that is to have one.
    """
    running: dict[Future[Output | str], _Row] = {}
    lost: list[_Row] = []

    def collect(alone: bool = False) -> Iterator[Outcome]:
        while not (done := wait(running, 1, FIRST_COMPLETED).done):
            pool.check()
        for future in sorted(done, key=lambda each: each.exception() is not None):
            if future.exception():
                pool.check()  # Raise now if the cluster is gone, so that the row is not blamed.
            if future.exception() and pool.shares_workers and not alone:
                lost.append(running.pop(future))
            else:
                yield _outcome(future, running.pop(future), journal)

    # Rows may share large files, as the stage positions of one experiment do.
    digest = lru_cache(_REMEMBERED_FILES)(file_digest)
    for entry in entries:
        row = _planned(entry, pictures.get(entry.line), journal, digest)
        if isinstance(row, Outcome):
            yield row
            continue
        while len(running) >= pool.capacity:
            yield from collect()
        running[pool.submit(row.task)] = row
    while running:
        yield from collect()
    # Only a row that is lost with nothing else running has killed its worker itself.
    for row in lost:
        running[pool.submit(row.task)] = row
        yield from collect(alone=True)


def _planned(
    entry: Entry, picture: Path | None, journal: Journal, digest: Callable[[Path], str]
) -> _Row | Outcome:
    """Return the work that a row needs, or its outcome if it needs none or cannot be done."""
    if entry.job is None:
        return Outcome(entry, "failed", message=entry.error or "")
    try:
        key = job_key(entry.job, digest)
        summary = journal.finished(entry.job.output, key)
        lacks_picture = picture is not None and journal.finished(picture, key) is None
    except (OSError, ValueError) as error:
        return Outcome(entry, "failed", message=one_line(error))
    if summary and not lacks_picture:
        return Outcome(entry, "kept", summary)
    task = Task(entry.job, draws=picture is not None, segments=not summary)
    return _Row(entry, task, key, picture, summary)


def _outcome(future: Future[Output | str], row: _Row, journal: Journal) -> Outcome:
    entry, job = row.entry, row.task.job
    if loss := future.exception():
        message = f"{job.image}: its worker was lost ({type(loss).__name__}: {loss})"
        return Outcome(entry, "failed", message=one_line(message))
    output = future.result()
    if isinstance(output, str):
        return Outcome(entry, "failed", message=output)
    try:
        if output.data and output.summary:
            journal.write(job.output, output.data, row.key, output.summary)
        if row.picture and output.picture:
            journal.write(row.picture, output.picture, row.key, {})
    except (OSError, ValueError) as error:
        return Outcome(entry, "failed", message=one_line(error))
    return Outcome(entry, "done" if row.task.segments else "kept", output.summary or row.summary)
