"""The executor of Python's calls: progress, Ctrl-C, and threads that last for one call."""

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

cdef enum:
    SPINS = 20000  # tries before sleeping: the next loop usually comes sooner than a wake-up


def instruction_sets():
    """Name the builds of the vector kernels that this processor can run, widest last."""
    return ("baseline", "avx2", "avx512")[:vector_level() + 1]


cdef void wait_for(PyThread_type_lock signal) noexcept nogil:
    cdef int _
    for _ in range(SPINS):
        if PyThread_acquire_lock(signal, NOWAIT_LOCK):
            return
    PyThread_acquire_lock(signal, WAIT_LOCK)


cdef bint is_signalled(PyThread_type_lock signal) noexcept:
    """Wait for a signal, but not for so long that Ctrl-C goes pending."""
    with nogil:
        return PyThread_acquire_lock_timed(signal, 20000, False) == 1


cdef take(waiting):
    try:
        return waiting.popleft()
    except IndexError:
        return None


cdef void run_parallel(void* context, Task task, void* job, Index start, Index stop) noexcept nogil:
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
    cdef PyExecutor py_executor = <PyExecutor>context
    try:
        py_executor.notify()
    except BaseException as error:
        py_executor.error = error
        return 1
    return 0


cdef PyThread_type_lock held_lock() except NULL:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    if lock == NULL:
        raise MemoryError
    PyThread_acquire_lock(lock, WAIT_LOCK)
    return lock


cdef class PyExecutor:
    """Runs the kernels of one public call. Its helper threads live inside a `with` block."""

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
            self.signals[worker].go = held_lock()
            self.signals[worker].done = held_lock()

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
                thread = threading.Thread(target=self._help, args=(worker,), daemon=True)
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
        self.task = NULL
        for worker in range(1, self.workers):
            PyThread_release_lock(self.signals[worker].go)
        while self.threads:
            thread = self.threads.pop()
            if thread.is_alive():
                thread.join()

    def _help(self, int worker):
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
        """Pass each item through some steps, `step(value, executor)`, and return the last values.

        Each step runs on one worker. The callback hears of them all, on the calling thread.
        """
        cdef int worker
        values = list(items)
        if self.executor.workers == 1 or len(values) == 1:
            for index in range(len(values)):
                for step in steps:
                    values[index] = step(values[index], self)
            return values
        waiting, errors = deque((index, 0) for index in range(len(values))), []
        pending = deque()

        def queue_progress(*progress):
            pending.append(progress)

        def report_progress(*progress):
            while pending and not errors:
                self.callback(*pending.popleft())
            if progress:
                self.callback(*progress)

        def work(callback=queue_progress):
            try:
                own = PyExecutor(1, None if self.callback is None else callback)
                (<PyExecutor>own).errors = errors
                while (taken := take(waiting)) is not None:
                    index, step = taken
                    values[index] = steps[step](values[index], own)
                    if step + 1 < len(steps):
                        waiting.append((index, step + 1))
            except BaseException as error:
                errors.append(error)

        self.task, self.python_task = NULL, work
        for worker in range(1, self.workers):
            PyThread_release_lock(self.signals[worker].go)
        work(report_progress)
        for worker in range(1, self.workers):
            done = False
            while not done:
                done = is_signalled(self.signals[worker].done)
                try:
                    PyErr_CheckSignals()
                    report_progress()
                except BaseException as error:
                    errors.append(error)
        self.python_task = None
        if errors:
            raise errors[0]
        return values

    cdef void run_share(self, int worker) noexcept nogil:
        cdef Index count = self.stop - self.start
        cdef Index first = self.start + count * worker // self.workers
        cdef Index last = self.start + count * (worker + 1) // self.workers
        run_items(self.task, self.job, first, last, worker)

    cdef int notify(self) except -1:
        PyErr_CheckSignals()
        if self.errors:
            raise InterruptedError("another worker has failed")
        if self.callback is not None and self.stage is not None:
            residual = None if isnan(self.executor.residual) else self.executor.residual
            self.callback(self.stage, self.executor.iteration, residual)
        return 0

    cdef Executor* begin(self, str stage) except NULL:
        """Ready the executor for a kernel. With no stage, the callback hears nothing of it."""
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
        """Finish, free the history, and return the residuals, convergence and any gap."""
        try:
            self.finish(status)
            residuals = np.array([history.residuals[i] for i in range(history.size)], np.float64)
            return residuals, history.converged, None if isnan(history.gap) else history.gap
        finally:
            free(history.residuals)
