# The options of geoseg.h. Their defaults and ranges are the Python classes', as a test checks.

from libc.math cimport INFINITY, NAN, floor, isfinite, isnan

from geoseg cimport cython_api as api

cdef enum:
    KEYS = 125  # one more than the last key


cdef inline bint default_and_check(
    double* value, double default, double low, double high
) noexcept nogil:
    """Give an option its default if it has no value, and say whether it is in its range."""
    if isnan(value[0]):
        value[0] = default
    return low <= value[0] <= high


cdef inline bint default_and_check_count(double* value, double default, double low) noexcept nogil:
    return default_and_check(value, default, low, 2.0**48 - 1) and value[0] == floor(value[0])


cdef inline bint default_and_check_all(double* o) noexcept nogil:
    cdef double big = 1e12, small = 1e-12
    cdef double low = o[api.WINDOW_LOW], high = o[api.WINDOW_HIGH]
    cdef bint primal_dual = o[api.SOLVER] == api.SOLVER_PRIMAL_DUAL
    return (
        (isnan(low) and isnan(high) or isfinite(low) and isfinite(high) and low < high)
        and default_and_check(o + api.MAX_DISTANCE, INFINITY, 0, INFINITY)
        and default_and_check_count(o + api.SWEEPS, 100, 0)
        and default_and_check(o + api.BETA, 1000, 0, big)
        and default_and_check(o + api.DIFFUSION, 1e-3, 0, big)
        and default_and_check(o + api.FIDELITY, 5e-4, small, big)
        and default_and_check(o + api.COST_FLOOR, 1e-3, 0, big)
        and default_and_check(o + api.EUCLIDEAN_WEIGHT, 0.1, 0, big)
        and default_and_check(o + api.ANTI_DECAY, 200, small, big)
        and default_and_check(o + api.LAM1, 5, 0, big)
        and default_and_check(o + api.LAM2, 5, 0, big)
        and default_and_check(o + api.THETA, 10, 0, big)
        and default_and_check(o + api.MU, 1, 0, big)
        and (primal_dual or default_and_check(o + api.SOLVER, 0, 0, 0))
        and default_and_check(o + api.TOL, 1e-3 if primal_dual else 1e-6, 0, big)
        and default_and_check_count(o + api.MAX_ITER, 10000 if primal_dual else 5000, 1)
        and default_and_check(o + api.THRESHOLD, 0.5, 0, 1)
        and 0 < <float>o[api.THRESHOLD] < 1
        and default_and_check(o + api.TAU, 0.01, small, big)
        and default_and_check(o + api.ZETA, 0.01, 0, big)
        and default_and_check_count(o + api.PATIENCE, 100, 0)
        and default_and_check(o + api.EPSILON, 0.01, small, big)
        and default_and_check(o + api.EPSILON2, 1e-6, 1e-30, big)
        and default_and_check(o + api.GROW, 0, -3, 3)
    )


cdef inline int read_options(const double* pairs, double solver, double* o) noexcept nogil:
    """Fill a table with a value for each key. `solver`, unless NaN, overrules SOLVER."""
    cdef int key
    for key in range(KEYS):
        o[key] = NAN
    while pairs != NULL and pairs[0] != api.END:
        if not <double>api.WINDOW_LOW <= pairs[0] < <double>KEYS or pairs[0] % 1:
            return api.UNKNOWN_OPTION
        if isnan(pairs[1]):
            return api.BAD_OPTION
        o[<int>pairs[0]] = pairs[1]
        pairs += 2
    if not isnan(solver):
        o[api.SOLVER] = solver
    return api.OK if default_and_check_all(o) else api.BAD_OPTION
