from cpython.pythread cimport PyThread_type_lock

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status, Task
from geoseg._ext.platform cimport Index


# Two locks used as signals between the calling thread and one helper. Both start out held.
ctypedef struct Seat:
    PyThread_type_lock go
    PyThread_type_lock done


ctypedef struct Crew:
    Seat* seats  # seats[0] is unused: worker 0 is the calling thread
    int size
    Task task    # NULL sends the helpers home
    void* job
    Index start
    Index stop


cdef class Runner:
    cdef Host host
    cdef Crew crew
    cdef list threads
    cdef object callback
    cdef str stage
    cdef object error  # what the callback or a signal handler raised

    cdef int announce(self) except -1
    cdef Host* begin(self, str stage) except NULL
    cdef int finish(self, Status status) except -1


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
