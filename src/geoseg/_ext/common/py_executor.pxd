# The declarations that a kernel's Python binding needs.
#
# A binding calls `begin` to get an `Executor`, runs its kernel without the GIL, and passes the
# kernel's status to `finish`, which raises an exception for any status but OK.

cimport cython
from cpython.pythread cimport PyThread_type_lock

from geoseg._ext.common.executor cimport Executor, Status, Task
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.history cimport History
from geoseg._ext.common.platform cimport Index


# The calling thread and one worker thread signal each other through two locks. Both locks start
# held. Releasing a lock sends its signal, and acquiring the lock receives that signal.
ctypedef struct Signals:
    # The calling thread releases `go` when there is something for the worker to do.
    PyThread_type_lock go
    # The worker releases `done` when it has finished.
    PyThread_type_lock done


@cython.final
cdef class PyExecutor:
    # Kernels are given this struct. Its `workers` is 1 unless the threads are running, which they
    # do only inside a block `with py_executor:`.
    cdef Executor executor
    # This number of workers includes the calling thread, which is worker 0.
    cdef int workers
    cdef list threads
    # There is one entry for each worker, although worker 0 does not use its entry.
    cdef Signals* signals

    # On `go`, a worker calls `task`, with the data `job`, on its share of the items [start, stop).
    # If `task` is NULL, it calls `python_task` instead. If that is None too, its thread ends.
    cdef Task task
    cdef void* job
    cdef Index start, stop
    cdef object python_task

    # The user's callback receives the progress of the running kernel, under the name `stage`. If
    # the callback or the stage is None, nothing is reported.
    cdef object callback
    cdef str stage
    # This keeps the exception that cancelled a kernel, until `finish` raises it.
    cdef object error
    # `PyExecutor.map` gives each thread its own executor, and those executors share this list.
    # Adding an exception to the list cancels all their kernels.
    cdef list errors

    cdef void run_share(self, int worker) noexcept nogil
    cdef int notify(self) except -1
    cdef Executor* begin(self, str stage) except NULL
    cdef int finish(self, Status status) except -1
    cdef tuple finish_solve(self, Status status, History* history)


cdef inline Grid as_grid(layout, tuple arrays) except *:
    """Convert a `Layout` to a `Grid`, and assert that each array's last three axes match it."""
    cdef Grid grid
    cdef int axis
    for axis in range(3):
        grid.n[axis] = layout.dims[axis]
        grid.h[axis] = layout.h[axis]
    for array in arrays:
        assert tuple(array.shape)[len(array.shape) - 3:] == layout.dims
    return grid
