from cpython.pythread cimport PyThread_type_lock

from geoseg._ext.common.executor cimport Executor, Status, Task
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.history cimport History
from geoseg._ext.common.platform cimport Index


# Two locks by which the calling thread and one helper thread signal each other. Both start held.
ctypedef struct Signals:
    PyThread_type_lock go
    PyThread_type_lock done


cdef class PyExecutor:
    cdef Executor executor
    cdef Signals* signals  # for each worker; worker 0 is the calling thread, and uses none
    cdef int workers
    cdef Task task         # the loop that is running; NULL means `python_task`
    cdef void* job
    cdef Index start, stop
    cdef object python_task  # None ends the helper threads
    cdef list threads
    cdef list errors       # of every worker in a `map`; any one cancels the rest
    cdef object callback
    cdef str stage
    cdef object error      # what the callback or a signal handler raised

    cdef void run_share(self, int worker) noexcept nogil
    cdef int notify(self) except -1
    cdef Executor* begin(self, str stage) except NULL
    cdef int finish(self, Status status) except -1
    cdef tuple finish_solve(self, Status status, History* history)


cdef inline Grid as_grid(layout, tuple arrays) except *:
    """Convert a `Layout`, and make sure that the arrays for its kernel have its shape."""
    cdef Grid grid
    cdef int axis
    for axis in range(3):
        grid.n[axis] = layout.dims[axis]
        grid.h[axis] = layout.h[axis]
    for array in arrays:
        assert tuple(array.shape)[len(array.shape) - 3:] == layout.dims
    return grid
