"""Where jobs run. A worker only reads: it sends back the bytes of its output."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, Protocol

from geoseg import _job
from geoseg._core.extras import needs
from geoseg.io._errors import one_line
from geoseg.io._files import Folder

_PATIENCE = 30  # seconds, for a scheduler to answer and for lost workers to come back


class Task(NamedTuple):
    """What a worker is to do for one row."""

    job: _job.Job
    draws: bool = False
    segments: bool = True  # This is false if the mask is there already, and lacks only its picture.


class Output(NamedTuple):
    """A finished task's mask, summary and picture. Each is None if it was not asked for."""

    data: bytes | Folder | None
    summary: dict[str, Any] | None
    picture: bytes | None


def work(task: Task) -> Output | str:
    """Run a task, and return its output or else its error."""
    job, start, data, summary = task.job, time.perf_counter(), None, None
    try:
        if task.segments:
            done = _job.run(job)
            drawing, data = done.drawing, done.data
            summary = done.summary() | {"seconds": time.perf_counter() - start}
        else:
            drawing = _job.drawing_of_output(job)
        picture = _job.overlay(drawing, job.options.window, "png") if task.draws else None
    except Exception as error:
        return one_line(error)
    return Output(data, summary, picture)


class Pool(Protocol):
    """Runs up to `capacity` jobs at once."""

    capacity: int
    shares_workers: bool  # so that one job's death can take others with it

    def submit(self, task: Task) -> Future[Output | str]:
        """Start a job."""

    def check(self) -> None:
        """Raise ConnectionError if no job can finish. It is called every second of waiting."""

    def close(self) -> None:
        """Drop any job that is still running."""


def _serve(pipe: Connection) -> None:
    """Run the jobs that come through a pipe, quietly, until it closes or the parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


class _Worker:
    """A process that runs one job at a time.

    `ProcessPoolExecutor` would wait for ever on a process that dies while it sends its result.
    """

    def __init__(self) -> None:
        self.pipe, far_end = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(target=_serve, args=[far_end])
        self.process.start()
        far_end.close()  # so that the process's death ends a read

    def run(self, task: Task) -> Output | str:
        """Send a job, and wait for its result."""
        with suppress(EOFError, OSError):
            self.pipe.send(task)
            # On Windows the pipe stays open if the process dies before it inherits its own end.
            if self.pipe in wait([self.pipe, self.process.sentinel]):
                result: Output | str = self.pipe.recv()
                return result
        raise ChildProcessError("the process ended before its job did")


class Local:
    """Processes on this machine."""

    shares_workers = False

    def __init__(self, jobs: int) -> None:
        self.capacity = jobs
        self._threads = ThreadPoolExecutor(jobs)
        self._latest: dict[_Worker, Future[Output | str]] = {}

    def submit(self, task: Task) -> Future[Output | str]:
        """Start a job on an idle process, or on a new one."""
        for worker, future in list(self._latest.items()):
            if future.done() and (future.exception() or not worker.process.is_alive()):
                del self._latest[worker]
        worker = next((w for w, future in self._latest.items() if future.done()), None) or _Worker()
        self._latest[worker] = self._threads.submit(worker.run, task)
        return self._latest[worker]

    def check(self) -> None:
        """Do nothing, since a process is started whenever one is needed."""

    def close(self) -> None:
        """End the processes."""
        for worker, future in self._latest.items():
            if not future.done():
                worker.process.kill()
        self._threads.shutdown()
        for worker in self._latest:
            worker.pipe.close()
        for worker in self._latest:
            worker.process.join()


class Cluster:
    """A Dask cluster, whose workers see the inputs at the same paths."""

    shares_workers = True

    def __init__(self, address: str, say: Callable[[str], object]) -> None:
        with needs("dask", "--scheduler"):
            from distributed import Client
        try:
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
        self._address, self._say = address, say
        self._had_workers, self._idle_since, self._said = False, time.monotonic(), False
        self.check()

    def submit(self, task: Task) -> Future[Output | str]:
        """Start a task. Dask tries it again elsewhere if its worker dies."""
        future: Future[Output | str] = Future()

        async def finish(result: Awaitable[Output | str]) -> None:
            try:
                future.set_result(await result)
            except BaseException as error:
                future.set_exception(error)

        # Wait on the client's event loop, which ends with the client. Dask's `add_done_callback`
        # uses a thread, where a wait can outlive the client and keep Python from exiting.
        with self._reaching_scheduler():
            self._client.loop.add_callback(finish, self._client.submit(work, task, pure=False))
        return future

    @contextmanager
    def _reaching_scheduler(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise OSError(self._client.status)
            yield
        except Exception as error:
            raise ConnectionError(f"the Dask scheduler at {self._address} has stopped") from error

    def check(self) -> None:
        """Say so if there is no worker, and give up if those that there were do not come back."""
        with self._reaching_scheduler():
            threads = self._client.sync(self._client.nthreads, callback_timeout=_PATIENCE)
        self.capacity = max(2 * sum(threads.values()), 1)
        if threads:
            self._had_workers, self._idle_since, self._said = True, time.monotonic(), False
        idle = time.monotonic() - self._idle_since
        if idle > _PATIENCE and self._had_workers:
            raise ConnectionError(f"the Dask scheduler at {self._address} has no worker left")
        if idle > 3 and not self._said:
            self._said = True
            self._say(f"the Dask scheduler at {self._address} has no worker; waiting for one")

    def close(self) -> None:
        """Leave the cluster, which drops our tasks."""
        with suppress(OSError):
            self._client.close(timeout=5)
