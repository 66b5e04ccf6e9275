# The history of a solver's run: the residual after each iteration, and how the run ended. The
# residual is the quantity that the solver compares with its tolerance.

from libc.math cimport NAN
from libc.stdlib cimport realloc

from geoseg._ext.common.platform cimport Index


cdef enum:
    # The first allocation has room for this many residuals.
    FIRST_CAPACITY = 256


ctypedef struct History:
    # This array grows as needed, because a run may stop long before its limit on iterations.
    # The caller frees it with `free`, whatever the solver's status.
    double* residuals
    # `size` residuals have been recorded, one for each iteration, and there is room for `capacity`.
    Index size
    Index capacity
    bint converged
    # This is the last duality gap, or NaN if the solver does not compute one.
    double gap


cdef inline History empty_history() noexcept nogil:
    return History(NULL, 0, 0, False, NAN)


cdef inline bint record(History* history, double residual) noexcept nogil:
    """Append a residual. Return False if memory ran out."""
    cdef Index capacity = 2 * history.capacity + FIRST_CAPACITY
    cdef void* grown
    if history.size == history.capacity:
        grown = realloc(history.residuals, capacity * sizeof(double))
        if grown == NULL:
            return False
        history.residuals, history.capacity = <double*>grown, capacity
    history.residuals[history.size] = residual
    history.size += 1
    return True
