"""The Python side of a `Host`: progress, Ctrl-C, and threads that last for one call."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    NOWAIT_LOCK,
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport NAN, isnan

from geoseg._ext.host cimport CANCELLED, NO_MEMORY, OVERFLOWED, run_items
from geoseg._ext.platform cimport allocate, release, vector_level

import threading

cdef enum:
    SPINS = 20000  # the next pass is usually closer than the time it takes to sleep and wake


def instruction_sets():
    """Name the builds of the vector kernels that this processor can run, widest last."""
    return ("baseline", "avx2", "avx512")[:vector_level() + 1]


cdef void wait_for(PyThread_type_lock signal) noexcept nogil:
    cdef int _
    for _ in range(SPINS):
        if PyThread_acquire_lock(signal, NOWAIT_LOCK):
            return
    PyThread_acquire_lock(signal, WAIT_LOCK)


cdef void do_part(const Crew* crew, int worker) noexcept nogil:
    cdef Index count = crew.stop - crew.start
    run_items(
        crew.task, crew.job,
        crew.start + count * worker // crew.size, crew.start + count * (worker + 1) // crew.size,
        worker,
    )


cdef void share(void* context, Task task, void* job, Index start, Index stop) noexcept nogil:
    cdef Crew* crew = &(<Runner>context).crew
    cdef int worker
    crew.task, crew.job, crew.start, crew.stop = task, job, start, stop
    for worker in range(1, crew.size):
        PyThread_release_lock(crew.seats[worker].go)
    do_part(crew, 0)
    for worker in range(1, crew.size):
        wait_for(crew.seats[worker].done)


cdef int poll(void* context) noexcept with gil:
    cdef Runner runner = <Runner>context
    try:
        runner.announce()
    except BaseException as error:
        runner.error = error
        return 1
    return 0


cdef PyThread_type_lock held_lock() except NULL:
    cdef PyThread_type_lock lock = PyThread_allocate_lock()
    if lock == NULL:
        raise MemoryError
    PyThread_acquire_lock(lock, WAIT_LOCK)
    return lock


cdef class Runner:
    """Hosts the kernels of one public call. Its helper threads live inside a `with` block."""

    def __cinit__(self, int workers=1, callback=None):
        cdef int worker
        self.callback = callback
        self.threads = []
        self.host.context = <void*>self
        self.host.poll = poll
        self.host.watching = callback is not None
        self.host.share = share
        self.host.workers = 1
        self.crew.seats = <Seat*>allocate(workers, sizeof(Seat))
        if self.crew.seats == NULL:
            raise MemoryError
        self.crew.size = workers
        for worker in range(1, workers):
            self.crew.seats[worker].go = held_lock()
            self.crew.seats[worker].done = held_lock()

    def __dealloc__(self):
        cdef int worker
        for worker in range(1, self.crew.size):
            if self.crew.seats[worker].go != NULL:
                PyThread_free_lock(self.crew.seats[worker].go)
            if self.crew.seats[worker].done != NULL:
                PyThread_free_lock(self.crew.seats[worker].done)
        release(self.crew.seats)

    def __enter__(self):
        try:
            for worker in range(1, self.crew.size):
                thread = threading.Thread(target=self._serve, args=(worker,), daemon=True)
                self.threads.append(thread)
                thread.start()
        except BaseException:
            self.__exit__()
            raise
        self.host.workers = self.crew.size
        return self

    def __exit__(self, *exception):
        cdef int worker
        self.host.workers = 1
        self.crew.task = NULL
        for worker in range(1, self.crew.size):
            PyThread_release_lock(self.crew.seats[worker].go)
        while self.threads:
            thread = self.threads.pop()
            if thread.is_alive():
                thread.join()

    def _serve(self, int worker):
        with nogil:
            while True:
                wait_for(self.crew.seats[worker].go)
                if self.crew.task == NULL:
                    break
                do_part(&self.crew, worker)
                PyThread_release_lock(self.crew.seats[worker].done)

    cdef int announce(self) except -1:
        PyErr_CheckSignals()
        if self.callback is not None and self.stage is not None:
            residual = None if isnan(self.host.residual) else self.host.residual
            self.callback(self.stage, self.host.iteration, residual)
        return 0

    cdef Host* begin(self, str stage) except NULL:
        """Ready the host for a kernel. With no stage, the callback hears nothing of it."""
        self.stage = stage
        self.host.iteration = 0
        self.host.residual = NAN
        self.announce()
        return &self.host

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
