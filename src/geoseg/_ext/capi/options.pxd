# The options of geoseg.h. Their defaults and ranges are those of the Python classes.

from libc.math cimport INFINITY, NAN, floor, isfinite, isnan

from geoseg._ext.library cimport header as h

cdef enum:
    KEYS = 124  # one more than the last key


cdef inline bint settle(double* value, double default, double low, double high) noexcept nogil:
    """Give an option its default if it has no value, and say whether it is in its range."""
    if isnan(value[0]):
        value[0] = default
    return low <= value[0] <= high


cdef inline bint settle_count(double* value, double default, double low) noexcept nogil:
    return settle(value, default, low, 2.0**48 - 1) and value[0] == floor(value[0])


cdef inline bint settle_all(double* o) noexcept nogil:
    cdef double big = 1e12, small = 1e-12
    cdef double low = o[h.GEOSEG_WINDOW_LOW], high = o[h.GEOSEG_WINDOW_HIGH]
    cdef bint primal_dual = o[h.GEOSEG_SOLVER] == h.GEOSEG_SOLVER_PRIMAL_DUAL
    return (
        (isnan(low) and isnan(high) or isfinite(low) and isfinite(high) and low < high)
        and settle(o + h.GEOSEG_MAX_DISTANCE, INFINITY, 0, INFINITY)
        and settle_count(o + h.GEOSEG_SWEEPS, 100, 0)
        and settle(o + h.GEOSEG_BETA, 1000, 0, big)
        and settle(o + h.GEOSEG_DIFFUSION, 1e-3, 0, big)
        and settle(o + h.GEOSEG_FIDELITY, 5e-4, small, big)
        and settle(o + h.GEOSEG_COST_FLOOR, 1e-3, 0, big)
        and settle(o + h.GEOSEG_EUCLIDEAN_WEIGHT, 0.1, 0, big)
        and settle(o + h.GEOSEG_ANTI_DECAY, 200, small, big)
        and settle(o + h.GEOSEG_LAM1, 5, 0, big)
        and settle(o + h.GEOSEG_LAM2, 5, 0, big)
        and settle(o + h.GEOSEG_THETA, 10, 0, big)
        and settle(o + h.GEOSEG_MU, 1, 0, big)
        and (primal_dual or settle(o + h.GEOSEG_SOLVER, 0, 0, 0))
        and settle(o + h.GEOSEG_TOL, 1e-3 if primal_dual else 1e-6, 0, big)
        and settle_count(o + h.GEOSEG_MAX_ITER, 10000 if primal_dual else 5000, 1)
        and settle(o + h.GEOSEG_THRESHOLD, 0.5, 0, 1)
        and 0 < <float>o[h.GEOSEG_THRESHOLD] < 1
        and settle(o + h.GEOSEG_TAU, 0.01, small, big)
        and settle(o + h.GEOSEG_ZETA, 0.01, 0, big)
        and settle_count(o + h.GEOSEG_PATIENCE, 100, 0)
        and settle(o + h.GEOSEG_EPSILON, 0.01, small, big)
        and settle(o + h.GEOSEG_EPSILON2, 1e-6, 1e-30, big)
    )


cdef inline int read_options(const double* pairs, double solver, double* o) noexcept nogil:
    """Fill a table with a value for each key. `solver`, unless NaN, overrules SOLVER."""
    cdef int key
    for key in range(KEYS):
        o[key] = NAN
    while pairs != NULL and pairs[0] != h.GEOSEG_END:
        if not <double>h.GEOSEG_WINDOW_LOW <= pairs[0] < <double>KEYS or pairs[0] % 1:
            return h.GEOSEG_UNKNOWN_OPTION
        if isnan(pairs[1]):
            return h.GEOSEG_BAD_OPTION
        o[<int>pairs[0]] = pairs[1]
        pairs += 2
    if not isnan(solver):
        o[h.GEOSEG_SOLVER] = solver
    return h.GEOSEG_OK if settle_all(o) else h.GEOSEG_BAD_OPTION
