"""Where jobs run. A worker only reads: it sends back the bytes of its output."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple, Protocol

from geoseg import _job
from geoseg._core.extras import needs
from geoseg.io._errors import one_line


class Output(NamedTuple):
    """A finished job's file and summary."""

    data: bytes
    summary: dict[str, Any]


def work(job: _job.Job) -> Output | str:
    """Run a job, and return its output or else its error."""
    start = time.perf_counter()
    try:
        done = _job.run(job)
    except Exception as error:
        return one_line(error)
    return Output(done.data, done.summary() | {"seconds": time.perf_counter() - start})


class Pool(Protocol):
    """Runs up to `capacity` jobs at once."""

    capacity: int

    def submit(self, job: _job.Job) -> Future[Output | str]:
        """Start a job."""

    def close(self) -> None:
        """Drop any job that is still running."""


def _start_worker() -> None:
    """Make a worker quiet, and have it end with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Local:
    """Processes on this machine. Each has its own executor, since one death breaks an executor."""

    def __init__(self, jobs: int) -> None:
        self.capacity = jobs
        self._latest: dict[ProcessPoolExecutor, Future[Output | str]] = {}

    def submit(self, job: _job.Job) -> Future[Output | str]:
        """Start a job on an idle process, or on a new one."""
        executor = next((e for e, future in self._latest.items() if future.done()), None)
        executor = executor or ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _start_worker
        )
        try:
            self._latest[executor] = executor.submit(work, job)
        except BrokenProcessPool:
            del self._latest[executor]
            return self.submit(job)
        return self._latest[executor]

    def close(self) -> None:
        """End the processes."""
        if not all(future.done() for future in self._latest.values()):
            for child in multiprocessing.active_children():
                child.kill()
        for executor in self._latest:
            executor.shutdown()


class Cluster:
    """A Dask cluster, whose workers see the inputs at the same paths."""

    def __init__(self, address: str) -> None:
        with needs("dask", "--scheduler"):
            from distributed import Client
        try:
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
        self._executor = self._client.get_executor(pure=False)
        self.capacity = max(32, 2 * sum(self._client.nthreads().values()))

    def submit(self, job: _job.Job) -> Future[Output | str]:
        """Start a task. Dask tries it again elsewhere if its worker dies."""
        future: Future[Output | str] = self._executor.submit(work, job)
        return future

    def close(self) -> None:
        """Leave the cluster, which drops our tasks."""
        self._client.close()
