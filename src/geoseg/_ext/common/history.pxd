# The residual after each iteration of a solver.

from libc.math cimport NAN
from libc.stdlib cimport realloc

from geoseg._ext.common.platform cimport Index


# It grows as needed, since a limit on iterations may be far above their number.
# The caller frees `residuals`, whatever the solver's status.
ctypedef struct History:
    double* residuals
    Index size
    Index capacity
    bint converged
    double gap  # the last duality gap, or NaN from a solver that has none


cdef inline History empty_history() noexcept nogil:
    return History(NULL, 0, 0, False, NAN)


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
