# The residual after each iteration of a solver.

from libc.stdlib cimport realloc

from geoseg._ext.platform cimport Index


# All zeros is empty. It grows as needed, since a limit on iterations may be far above their number.
# The caller frees `residuals`, whatever the solver's status.
ctypedef struct History:
    double* residuals
    Index size
    Index capacity
    bint converged


cdef inline bint record(History* history, double residual) noexcept nogil:
    """Add a residual. False means that memory ran out."""
    cdef Index capacity = 2 * history.capacity + 256
    cdef void* grown
    if history.size == history.capacity:
        grown = realloc(history.residuals, capacity * sizeof(double))
        if grown == NULL:
            return False
        history.residuals, history.capacity = <double*>grown, capacity
    history.residuals[history.size] = residual
    history.size += 1
    return True


cdef inline as_array(const History* history):
    import numpy as np

    return np.array([history.residuals[i] for i in range(history.size)], np.float64)
