"""Pools of workers that run a batch's rows: processes on this machine, or a Dask cluster.

A worker reads the inputs but writes nothing. It sends the bytes of its mask back to the main
process, which writes every file, including the journal of finished rows.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import NamedTuple, Protocol, TypeAlias

from geoseg import _job
from geoseg._core.extras import needs
from geoseg.io._errors import one_line
from geoseg.io._files import Folder

# A batch waits this long for the Dask scheduler to answer, and for lost workers to come back.
_TIMEOUT_SECONDS = 30
# A cluster may still be starting, so the user is told only after this long that it has no worker.
_SECONDS_BEFORE_WARNING = 3
# Closing the client waits at most this long, since the scheduler may be gone.
_CLOSE_TIMEOUT_SECONDS = 5
# Each thread of a cluster has one task to run and one queued, so that it never waits for the next.
_TASKS_PER_THREAD = 2

_STDOUT, _STDERR = 1, 2  # These are file descriptors.


class Task(NamedTuple):
    """What a worker is to do for one row."""

    job: _job.Job
    needs_overlay: bool = False
    # This is false if an earlier run wrote the mask, and only its overlay is missing.
    needs_mask: bool = True


class TaskOutput(NamedTuple):
    """What a task made. A field is None if the task did not ask for it."""

    # These are the contents of the mask's file.
    mask: bytes | Folder | None
    # These are the mask's measurements, such as its size and its confidence.
    summary: _job.Summary | None
    # These are the contents of a PNG file.
    overlay: bytes | None


# A worker replies with the task's output, or with the message of the error that the task raised.
# So if a future of a reply holds an exception, the worker itself was lost.
Reply: TypeAlias = TaskOutput | str


def run_task(task: Task) -> Reply:
    """Run a task in a worker."""
    start = time.perf_counter()
    mask, summary, overlay = None, None, None
    try:
        if task.needs_mask:
            result = _job.run(task.job)
            drawing, mask = result.drawing, result.data
            summary = result.summary() | {"seconds": time.perf_counter() - start}
        else:
            drawing = _job.read_drawing(task.job)
        if task.needs_overlay:
            overlay = _job.draw_overlay(drawing, task.job.options.window, "png")
    except Exception as error:
        return one_line(error)
    return TaskOutput(mask, summary, overlay)


class Pool(Protocol):
    """The interface of a pool of workers.

    Attributes
    ----------
    capacity : int
        The most tasks that the caller may have submitted and unfinished at once.
    shares_workers : bool
        Whether a worker holds several tasks at once. If so, all of them are lost when one of them
        crashes the worker.
    """

    capacity: int
    shares_workers: bool

    def submit(self, task: Task) -> Future[Reply]:
        """Start a task."""

    def check_alive(self) -> None:
        """Raise ConnectionError if no task can finish. The caller calls this while it waits."""

    def close(self) -> None:
        """Release the workers, and abandon any task that is still running."""


def _serve_tasks(pipe: Connection) -> None:
    """In a worker process, run the tasks from a pipe until it closes or the parent ends."""
    # Ctrl-C reaches every process of the terminal. The parent handles it, and ends the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for descriptor in _STDOUT, _STDERR:
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            pipe.send(run_task(task))


def _exit_with_parent() -> None:
    """Wait for the parent process to end, and then end this one, even in the middle of a task."""
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


class _Worker:
    """A process that runs one task at a time.

    `ProcessPoolExecutor` is not used, because it waits for ever on a process that dies while it
    sends its result.
    """

    def __init__(self) -> None:
        self.pipe, child_end = multiprocessing.Pipe()
        context = multiprocessing.get_context("spawn")
        self.process = context.Process(target=_serve_tasks, args=[child_end])
        self.process.start()
        # Once only the child holds its end, the child's death makes a read raise EOFError.
        child_end.close()

    def run(self, task: Task) -> Reply:
        """Send a task, and wait for the reply. Raise ChildProcessError if the process dies."""
        with suppress(EOFError, OSError):
            self.pipe.send(task)
            # Wait on the process too. On Windows, the pipe stays open if the process dies before
            # it has inherited its end of the pipe.
            ready = wait([self.pipe, self.process.sentinel])
            if self.pipe in ready:
                reply: Reply = self.pipe.recv()
                return reply
        raise ChildProcessError("the process ended before its job did")


class LocalPool:
    """A `Pool` of processes on this machine, which are started as they are needed."""

    shares_workers = False

    def __init__(self, processes: int) -> None:
        self.capacity = processes
        # Each running task has a thread, which only waits for the worker's reply.
        self._threads = ThreadPoolExecutor(processes)
        # This holds the future of each worker's latest task. The worker is idle once that is done.
        self._latest: dict[_Worker, Future[Reply]] = {}

    def submit(self, task: Task) -> Future[Reply]:
        """Start a task on an idle process, or on a new one."""
        self._forget_dead_workers()
        worker = self._idle_worker() or _Worker()
        future = self._threads.submit(worker.run, task)
        self._latest[worker] = future
        return future

    def _forget_dead_workers(self) -> None:
        for worker, future in list(self._latest.items()):
            if future.done() and (future.exception() or not worker.process.is_alive()):
                del self._latest[worker]

    def _idle_worker(self) -> _Worker | None:
        for worker, future in self._latest.items():
            if future.done():
                return worker
        return None

    def check_alive(self) -> None:
        """Do nothing, since a process is started whenever one is needed."""

    def close(self) -> None:
        """Kill the busy processes, and let the idle ones end."""
        for worker, future in self._latest.items():
            if not future.done():
                worker.process.kill()
        self._threads.shutdown()
        # An idle process ends when its pipe closes. Close every pipe first, so they end together.
        for worker in self._latest:
            worker.pipe.close()
        for worker in self._latest:
            worker.process.join()


class DaskPool:
    """A `Pool` on a Dask cluster. Every machine must see the inputs at the same paths.

    `address` is the scheduler's. `warn` is called with any line that the user should see.
    """

    shares_workers = True

    def __init__(self, address: str, warn: Callable[[str], object]) -> None:
        with needs("dask", "--scheduler"):
            from distributed import Client
        try:
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
        self._address = address
        self._warn = warn
        self._had_workers = False
        self._has_warned = False
        # This is when a worker was last seen or, until one is, when the client connected.
        self._last_seen = time.monotonic()
        self.capacity = 1
        self.check_alive()

    def submit(self, task: Task) -> Future[Reply]:
        """Start a task. If its worker dies, Dask tries the task again on another."""
        future: Future[Reply] = Future()

        async def forward(dask_future: Awaitable[Reply]) -> None:
            try:
                future.set_result(await dask_future)
            except BaseException as error:
                future.set_exception(error)

        with self._talking_to_scheduler():
            dask_future = self._client.submit(run_task, task, pure=False)
            # Wait on the client's event loop, which ends with the client. Dask's add_done_callback
            # uses a thread, where a wait can outlive the client and keep Python from exiting.
            self._client.loop.add_callback(forward, dask_future)
        return future

    @contextmanager
    def _talking_to_scheduler(self) -> Iterator[None]:
        """Turn a closed client, or any error from Dask, into a ConnectionError."""
        try:
            if self._client.status != "running":
                raise OSError(self._client.status)
            yield
        except Exception as error:
            raise ConnectionError(f"the Dask scheduler at {self._address} has stopped") from error

    def check_alive(self) -> None:
        """Count the workers, and update `capacity`.

        With no worker, warn once. Wait without limit for the first worker, but raise
        ConnectionError if the cluster has lost all of its workers and none comes back.
        """
        with self._talking_to_scheduler():
            threads_by_worker = self._client.sync(
                self._client.nthreads, callback_timeout=_TIMEOUT_SECONDS
            )
        self.capacity = max(_TASKS_PER_THREAD * sum(threads_by_worker.values()), 1)
        if threads_by_worker:
            self._had_workers = True
            self._has_warned = False
            self._last_seen = time.monotonic()
            return
        seconds_without_worker = time.monotonic() - self._last_seen
        if self._had_workers and seconds_without_worker > _TIMEOUT_SECONDS:
            raise ConnectionError(f"the Dask scheduler at {self._address} has no worker left")
        if not self._has_warned and seconds_without_worker > _SECONDS_BEFORE_WARNING:
            self._has_warned = True
            self._warn(f"the Dask scheduler at {self._address} has no worker; waiting for one")

    def close(self) -> None:
        """Disconnect from the cluster, which then drops this batch's tasks."""
        with suppress(OSError):
            self._client.close(timeout=_CLOSE_TIMEOUT_SECONDS)
