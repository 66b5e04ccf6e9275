"""Taking a manifest's rows through a pool, a few at a time."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from geoseg._batch.journal import Journal
from geoseg._batch.key import job_key
from geoseg._batch.manifest import Entry
from geoseg._batch.pools import Output, Pool
from geoseg._batch.report import Outcome
from geoseg.io._errors import one_line


def outcomes(entries: list[Entry], journal: Journal, pool: Pool) -> Iterator[Outcome]:
    """Yield each row's outcome as it comes, after its output has been written."""
    running: dict[Future[Output | str], tuple[Entry, str]] = {}
    lost: list[tuple[Entry, str]] = []

    def collect(alone: bool = False) -> Iterator[Outcome]:
        while not (done := wait(running, 1, FIRST_COMPLETED).done):
            pool.check()
        for future in sorted(done, key=lambda each: each.exception() is not None):
            if future.exception():
                pool.check()  # or the end of the pool would count as the row's fault
            if future.exception() and pool.shares_workers and not alone:
                lost.append(running.pop(future))
            else:
                yield _outcome(future, *running.pop(future), journal)

    for entry in entries:
        if entry.job is None:
            yield Outcome(entry, "failed", message=entry.error or "")
            continue
        try:
            key = job_key(entry.job)
            summary = journal.finished(entry.job.output, key)
        except (OSError, ValueError) as error:
            yield Outcome(entry, "failed", message=one_line(error))
            continue
        if summary:
            yield Outcome(entry, "kept", summary)
            continue
        while len(running) >= pool.capacity:
            yield from collect()
        running[pool.submit(entry.job)] = entry, key
    while running:
        yield from collect()
    # Only a row that is lost with nothing else running has killed its worker itself.
    for entry, key in lost:
        assert entry.job
        running[pool.submit(entry.job)] = entry, key
        yield from collect(alone=True)


def _outcome(future: Future[Output | str], entry: Entry, key: str, journal: Journal) -> Outcome:
    assert entry.job
    if loss := future.exception():
        message = f"{entry.job.image}: its worker was lost ({type(loss).__name__}: {loss})"
        return Outcome(entry, "failed", message=one_line(message))
    output = future.result()
    if isinstance(output, str):
        return Outcome(entry, "failed", message=output)
    try:
        journal.write(entry.job.output, output.data, key, output.summary)
    except (OSError, ValueError) as error:
        return Outcome(entry, "failed", message=one_line(error))
    return Outcome(entry, "done", output.summary)
