"""Running a manifest's rows: skip the finished ones, send the rest to a pool, write the results.

Rows are submitted only as fast as the pool finishes them, so few masks are in memory at once.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from geoseg._batch.journal import Journal
from geoseg._batch.key import file_digest, job_key
from geoseg._batch.manifest import Entry
from geoseg._batch.pools import Pool, Reply, Task
from geoseg._batch.report import Outcome
from geoseg._job import Summary
from geoseg.io._errors import one_line

# Many rows may read the same large file, such as one that holds every stage position of a
# microscopy experiment. To avoid hashing it for each row, this many digests are cached.
_DIGEST_CACHE_SIZE = 4096
# While no task finishes, the pool is asked this often whether it is still alive.
_POLL_SECONDS = 1


class _PendingRow(NamedTuple):
    """A row that needs a worker."""

    entry: Entry
    task: Task
    # This is a hash of the row's inputs and options. The journal records the row's files under it.
    key: str
    # The overlay is written to this path, if the row is to have one.
    overlay: Path | None
    # If an earlier run wrote the mask and only the overlay is missing, this is the summary that the
    # journal recorded for that mask.
    kept_summary: Summary | None


def run_rows(
    entries: list[Entry], overlays: dict[int, Path], journal: Journal, pool: Pool
) -> Iterator[Outcome]:
    """Yield each row's outcome once its files have been written, in the order of finishing.

    `overlays` maps a row's line number in the manifest to the path of its overlay, if it is to have
    one. `journal` records the files that are written, so that a later run can skip their rows.
    """
    running: dict[Future[Reply], _PendingRow] = {}
    # A row is lost if its worker dies. When a worker holds several rows, any of them may be the
    # cause, so the lost rows are collected here to be tried again.
    to_retry: list[_PendingRow] = []

    def collect(retry_if_lost: bool) -> Iterator[Outcome]:
        """Wait for at least one running row to end, and yield the outcomes that are final."""
        for future in _wait_for_some(running, pool):
            is_lost = future.exception() is not None
            if is_lost:
                # Raise now if the cluster is gone, so that the row is not blamed.
                pool.check_alive()
            row = running.pop(future)
            if is_lost and retry_if_lost:
                to_retry.append(row)
            else:
                yield _finish_row(row, future, journal)

    digest = lru_cache(_DIGEST_CACHE_SIZE)(file_digest)
    for entry in entries:
        plan = _plan_row(entry, overlays.get(entry.line), journal, digest)
        if isinstance(plan, Outcome):
            yield plan
            continue
        while len(running) >= pool.capacity:
            yield from collect(retry_if_lost=pool.shares_workers)
        running[pool.submit(plan.task)] = plan
    while running:
        yield from collect(retry_if_lost=pool.shares_workers)

    # Run each lost row alone. If its worker dies again, that row is the cause, and it fails.
    for row in to_retry:
        running[pool.submit(row.task)] = row
        yield from collect(retry_if_lost=False)


def _wait_for_some(running: dict[Future[Reply], _PendingRow], pool: Pool) -> list[Future[Reply]]:
    """Wait until at least one future is done, and return those that are.

    Those with a reply come first, so their masks are written even if the cluster has just gone.
    """
    while True:
        done = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
        if done:
            return sorted(done, key=lambda future: future.exception() is not None)
        pool.check_alive()


def _plan_row(
    entry: Entry, overlay: Path | None, journal: Journal, digest: Callable[[Path], str]
) -> _PendingRow | Outcome:
    """Return the work that a row needs, or its outcome if it is finished or cannot be run."""
    if entry.job is None:
        return Outcome(entry, "failed", message=entry.error or "")
    try:
        key = job_key(entry.job, digest)
        summary = journal.look_up(entry.job.output, key)
        lacks_overlay = overlay is not None and journal.look_up(overlay, key) is None
    except (OSError, ValueError) as error:
        return Outcome(entry, "failed", message=one_line(error))
    if summary and not lacks_overlay:
        return Outcome(entry, "kept", summary)
    task = Task(entry.job, needs_overlay=overlay is not None, needs_mask=not summary)
    return _PendingRow(entry, task, key, overlay, summary)


def _finish_row(row: _PendingRow, future: Future[Reply], journal: Journal) -> Outcome:
    """Write the files of a row whose future is done, and return the row's outcome."""
    entry, job = row.entry, row.task.job
    loss = future.exception()
    if loss is not None:
        message = f"{job.image}: its worker was lost ({type(loss).__name__}: {loss})"
        return Outcome(entry, "failed", message=one_line(message))
    reply = future.result()
    if isinstance(reply, str):
        return Outcome(entry, "failed", message=reply)
    try:
        if reply.mask and reply.summary:
            journal.write(job.output, reply.mask, row.key, reply.summary)
        if row.overlay and reply.overlay:
            journal.write(row.overlay, reply.overlay, row.key)
    except (OSError, ValueError) as error:
        return Outcome(entry, "failed", message=one_line(error))
    if row.task.needs_mask:
        return Outcome(entry, "done", reply.summary)
    return Outcome(entry, "kept", row.kept_summary)
