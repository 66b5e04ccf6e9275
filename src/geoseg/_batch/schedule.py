"""Taking a manifest's rows through a pool, a few at a time."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait

from geoseg._batch.journal import Journal
from geoseg._batch.key import job_key
from geoseg._batch.manifest import Entry
from geoseg._batch.pools import Pool, Product
from geoseg._batch.report import Outcome
from geoseg.io._faults import one_line


def outcomes(entries: list[Entry], journal: Journal, pool: Pool) -> Iterator[Outcome]:
    """Yield each row's outcome as it comes, after its output has been written."""
    running: dict[Future[Product | str], tuple[Entry, str]] = {}

    def collect() -> Iterator[Outcome]:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            yield _landed(future, *running.pop(future), journal)

    for entry in entries:
        if entry.job is None:
            yield Outcome(entry, "failed", message=entry.fault or "")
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
        if len(running) >= pool.room:
            yield from collect()
        running[pool.submit(entry.job)] = entry, key
    while running:
        yield from collect()


def _landed(future: Future[Product | str], entry: Entry, key: str, journal: Journal) -> Outcome:
    assert entry.job
    try:
        product = future.result()
    except (Exception, CancelledError) as error:
        message = f"{entry.job.image}: its worker was lost ({type(error).__name__}: {error})"
        return Outcome(entry, "failed", message=one_line(message))
    if isinstance(product, str):
        return Outcome(entry, "failed", message=product)
    try:
        journal.write(entry.job.output, product.data, key, product.summary)
    except (OSError, ValueError) as error:
        return Outcome(entry, "failed", message=one_line(error))
    return Outcome(entry, "done", product.summary)
