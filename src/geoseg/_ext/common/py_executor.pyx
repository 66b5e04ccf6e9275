"""The executor for calls from Python. It runs the threads, reports progress and handles Ctrl-C.

The threads start and end within one public call. A forked child process inherits no threads, so it
would wait for ever on a pool that outlived the call. The threads are Python threads, but they run a
kernel's loops without the GIL.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport NAN, isnan
from libc.stdlib cimport free

from geoseg._ext.common.executor cimport CANCELLED, NO_MEMORY, OVERFLOWED, run_items
from geoseg._ext.common.platform cimport allocate, release, vector_level

import threading
from collections import deque

import numpy as np

cdef extern from "pythread.h" nogil:
    int PyThread_acquire_lock_timed(PyThread_type_lock, long long microseconds, int interruptible)
    const int PY_LOCK_ACQUIRED

cdef enum:
    # A thread tries a lock this many times before it sleeps, because a kernel's next loop usually
    # starts sooner than a sleeping thread could wake.
    SPINS = 20000
    # `map` waits for a worker for at most this long before it checks for Ctrl-C again.
    WAIT_MICROSECONDS = 20000


def instruction_sets():
    """Return the names of the instruction sets that this processor can run, widest last."""
    return ("baseline", "avx2", "avx512")[:vector_level() + 1]


cdef void wait_for(PyThread_type_lock signal) noexcept nogil:
    """Acquire one of the locks of `Signals`, by spinning at first and then by sleeping."""
    cdef int _
    for _ in range(SPINS):
        if PyThread_acquire_lock(signal, NOWAIT_LOCK):
            return
    PyThread_acquire_lock(signal, WAIT_LOCK)


cdef bint wait_briefly_for(PyThread_type_lock signal) noexcept:
    """Wait up to WAIT_MICROSECONDS to acquire a lock, and return whether that succeeded."""
    with nogil:
        return PyThread_acquire_lock_timed(signal, WAIT_MICROSECONDS, False) == PY_LOCK_ACQUIRED


cdef pop_or_none(queue):
    """Pop the first item of a deque that several threads share, or return None if it is empty."""
    try:
        return queue.popleft()
    except IndexError:
        return None


cdef void run_parallel(void* context, Task task, void* job, Index start, Index stop) noexcept nogil:
    """Share the items [start, stop) of a task among the workers, and wait for them to finish."""
    # The cast is repeated because a variable of a Python type would need the GIL.
    (<PyExecutor>context).task, (<PyExecutor>context).job = task, job
    (<PyExecutor>context).start, (<PyExecutor>context).stop = start, stop
    cdef Signals* signals = (<PyExecutor>context).signals
    cdef int workers = (<PyExecutor>context).workers, worker
    for worker in range(1, workers):
        PyThread_release_lock(signals[worker].go)
    (<PyExecutor>context).run_share(0)
    for worker in range(1, workers):
        wait_for(signals[worker].done)


cdef int poll(void* context) noexcept with gil:
    """Check for Ctrl-C and report progress. If that raises, keep the exception and cancel."""
    cdef PyExecutor py_executor = <PyExecutor>context
    try:
        py_executor.notify()
    except BaseException as error:
        py_executor.error = error
        return 1
    return 0


cdef PyThread_type_lock allocate_held_lock() except NULL:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    if lock == NULL:
        raise MemoryError
    PyThread_acquire_lock(lock, WAIT_LOCK)
    return lock


@cython.final
cdef class PyExecutor:
    """The executor of all the kernels of one public call.

    Its worker threads exist only inside a `with` block. Outside one, kernels run on the calling
    thread alone.

    Parameters
    ----------
    workers : int
        The number of threads, including the calling thread.
    callback : callable, optional
        It is called as ``callback(stage, iteration, residual)``, always on the calling thread.
    """

    def __cinit__(self, int workers=1, callback=None):
        cdef int worker
        self.callback = callback
        self.threads, self.errors = [], []
        self.executor.context = <void*>self
        self.executor.poll = poll
        self.executor.poll_each_iteration = callback is not None
        self.executor.run_parallel = run_parallel
        self.executor.workers = 1
        self.signals = <Signals*>allocate(workers, sizeof(Signals))
        if self.signals == NULL:
            raise MemoryError
        self.workers = workers
        for worker in range(1, workers):
            self.signals[worker].go = allocate_held_lock()
            self.signals[worker].done = allocate_held_lock()

    def __dealloc__(self):
        cdef int worker
        for worker in range(1, self.workers):
            if self.signals[worker].go != NULL:
                PyThread_free_lock(self.signals[worker].go)
            if self.signals[worker].done != NULL:
                PyThread_free_lock(self.signals[worker].done)
        release(self.signals)

    def __enter__(self):
        try:
            for worker in range(1, self.workers):
                thread = threading.Thread(target=self._run_worker, args=(worker,), daemon=True)
                self.threads.append(thread)
                thread.start()
        except BaseException:
            self.__exit__()
            raise
        self.executor.workers = self.workers
        return self

    def __exit__(self, *exception):
        cdef int worker
        self.executor.workers = 1
        # A worker that is woken with no task ends its thread.
        self.task = NULL
        for worker in range(1, self.workers):
            PyThread_release_lock(self.signals[worker].go)
        while self.threads:
            thread = self.threads.pop()
            if thread.is_alive():
                thread.join()

    def _run_worker(self, int worker):
        """Run whatever the calling thread hands to this worker, until it hands over nothing."""
        while True:
            with nogil:
                wait_for(self.signals[worker].go)
                while self.task != NULL:
                    self.run_share(worker)
                    PyThread_release_lock(self.signals[worker].done)
                    wait_for(self.signals[worker].go)
            if self.python_task is None:
                return
            self.python_task()
            PyThread_release_lock(self.signals[worker].done)

    def map(self, steps, items):
        """Pass each item through a sequence of steps, and return the list of final values.

        A step is called as ``step(value, executor)``, and returns the value for the next step.
        Different items advance in parallel, with each step on a single thread. The callback is told
        of the progress of every step, on the calling thread.
        """
        values = list(items)
        if self.executor.workers > 1 and len(values) != 1:
            self._map_in_parallel(steps, values)
            return values
        # A single item runs here, so that each of its steps can use all the workers.
        for index in range(len(values)):
            for step in steps:
                values[index] = step(values[index], self)
        return values

    def _map_in_parallel(self, steps, values):
        """Do the work of `map` on all the workers, replacing each of the values in place."""
        cdef int worker
        # Each entry is the index of a value and the index of that value's next step.
        ready = deque((index, 0) for index in range(len(values)))
        # The other threads leave the callback's arguments here, for the calling thread to deliver.
        queued_progress = deque()
        errors = []

        def queue_progress(*progress):
            queued_progress.append(progress)

        def deliver_queued_progress():
            while queued_progress and not errors:
                self.callback(*queued_progress.popleft())

        def report_progress(*progress):
            deliver_queued_progress()
            self.callback(*progress)

        def run_ready_steps(callback=queue_progress):
            try:
                serial_executor = PyExecutor(1, None if self.callback is None else callback)
                (<PyExecutor>serial_executor).errors = errors
                while (entry := pop_or_none(ready)) is not None:
                    index, step = entry
                    values[index] = steps[step](values[index], serial_executor)
                    if step + 1 < len(steps):
                        ready.append((index, step + 1))
            except BaseException as error:
                errors.append(error)

        self.task, self.python_task = NULL, run_ready_steps
        for worker in range(1, self.workers):
            PyThread_release_lock(self.signals[worker].go)
        run_ready_steps(report_progress)

        # Wait for every worker, even after an exception. Adding the exception to `errors` cancels
        # the workers' kernels at their next poll.
        for worker in range(1, self.workers):
            done = False
            while not done:
                done = wait_briefly_for(self.signals[worker].done)
                try:
                    PyErr_CheckSignals()
                    deliver_queued_progress()
                except BaseException as error:
                    errors.append(error)
        self.python_task = None
        if errors:
            raise errors[0]

    cdef void run_share(self, int worker) noexcept nogil:
        """Run one worker's equal share of the current loop's items."""
        cdef Index count = self.stop - self.start
        cdef Index first = self.start + count * worker // self.workers
        cdef Index last = self.start + count * (worker + 1) // self.workers
        run_items(self.task, self.job, first, last, worker)

    cdef int notify(self) except -1:
        """Report progress, or raise an exception if Ctrl-C was pressed or another worker failed."""
        PyErr_CheckSignals()
        if self.errors:
            raise InterruptedError("another worker has failed")
        if self.callback is not None and self.stage is not None:
            residual = None if isnan(self.executor.residual) else self.executor.residual
            self.callback(self.stage, self.executor.iteration, residual)
        return 0

    cdef Executor* begin(self, str stage) except NULL:
        """Return the executor for a kernel. If `stage` is None, its progress is not reported."""
        self.stage = stage
        self.executor.iteration = 0
        self.executor.residual = NAN
        self.notify()
        return &self.executor

    cdef int finish(self, Status status) except -1:
        """Raise the exception that a kernel's status stands for."""
        if status == CANCELLED:
            try:
                raise self.error
            finally:
                self.error = None
        if status == NO_MEMORY:
            raise MemoryError("not enough memory for a kernel's working arrays")
        if status == OVERFLOWED:
            raise ValueError(
                "a value overflowed the floating-point range: the cost, the forcing, the weight "
                "or a parameter of the model or solver is too large"
            )
        return 0

    cdef tuple finish_solve(self, Status status, History* history):
        """Call `finish`, free the history, and return ``(residuals, converged, gap or None)``."""
        try:
            self.finish(status)
            residuals = np.array([history.residuals[i] for i in range(history.size)], np.float64)
            return residuals, history.converged, None if isnan(history.gap) else history.gap
        finally:
            free(history.residuals)
