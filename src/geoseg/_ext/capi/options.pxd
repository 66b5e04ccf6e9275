# Reading a caller's list of options into a table, with a default for each that is not given.
#
# The table is an array of doubles that is indexed by the keys of geoseg.h. While it is being
# filled, NaN marks an option that has no value yet. The defaults and ranges repeat those of the
# Python classes, and the comments of geoseg.h state them too. tests/embedding/test_options.py
# checks that all three agree.

from libc.math cimport INFINITY, NAN, floor, isfinite, isnan

from geoseg cimport cython_api as api

cdef enum:
    # The keys are consecutive, and these are the first and the last in geoseg.h.
    FIRST_KEY = 101
    LAST_KEY = 124
    OPTION_TABLE_SIZE = LAST_KEY + 1

    # As the `solver` of `read_options`, this lets the option SOLVER choose the solver.
    SOLVER_FROM_OPTIONS = -1

cdef extern from * nogil:
    # Options are multiplied together in float32. These limits keep the products within its range.
    const double LARGEST "1e12"
    const double SMALLEST "1e-12"
    # This is 2**48 - 1, the largest count that the Python API accepts. A double holds it exactly.
    const double LARGEST_COUNT "281474976710655.0"


cdef inline bint fill_number(
    double* options, int key, double default, double low, double high
) noexcept nogil:
    """Give an option its default if it has no value, and tell whether it is in [low, high]."""
    if isnan(options[key]):
        options[key] = default
    return low <= options[key] <= high


cdef inline bint fill_count(double* options, int key, double default, double low) noexcept nogil:
    """Do what `fill_number` does, for an option that must be a whole number."""
    if not fill_number(options, key, default, low, LARGEST_COUNT):
        return False
    return options[key] == floor(options[key])


cdef inline bint is_window_valid(double low, double high) noexcept nogil:
    """Tell whether a window is absent, or has two finite ends in the right order."""
    if isnan(low) and isnan(high):
        return True
    return isfinite(low) and isfinite(high) and low < high


cdef inline bint fill_distance_options(double* options) noexcept nogil:
    """Fill in the options of smoothing and of distances, and tell whether all are valid."""
    return (
        fill_number(options, api.MAX_DISTANCE, INFINITY, 0, INFINITY)
        and fill_count(options, api.SWEEPS, 100, 0)
        and fill_number(options, api.BETA, 1000, 0, LARGEST)
        and fill_number(options, api.DIFFUSION, 1e-3, 0, LARGEST)
        and fill_number(options, api.FIDELITY, 5e-4, SMALLEST, LARGEST)
        and fill_number(options, api.COST_FLOOR, 1e-3, 0, LARGEST)
        and fill_number(options, api.EUCLIDEAN_WEIGHT, 0.1, 0, LARGEST)
        and fill_number(options, api.ANTI_DECAY, 200, SMALLEST, LARGEST)
    )


cdef inline bint fill_model_options(double* options) noexcept nogil:
    """Fill in the options of `Geodesic` and `AutoGeodesic`, and tell whether all are valid."""
    return (
        fill_number(options, api.LAM1, 5, 0, LARGEST)
        and fill_number(options, api.LAM2, 5, 0, LARGEST)
        and fill_number(options, api.THETA, 10, 0, LARGEST)
        and fill_number(options, api.MU, 1, 0, LARGEST)
        and fill_number(options, api.GROW, 0, -3, 3)
    )


cdef inline bint uses_primal_dual(const double* options) noexcept nogil:
    return options[api.SOLVER] == api.SOLVER_PRIMAL_DUAL


cdef inline bint fill_solver_options(double* options) noexcept nogil:
    """Fill in the choice of solver and the solvers' options, and tell whether all are valid."""
    if isnan(options[api.SOLVER]):
        options[api.SOLVER] = api.SOLVER_AOS
    cdef bint primal_dual = uses_primal_dual(options)
    if not primal_dual and options[api.SOLVER] != api.SOLVER_AOS:
        return False
    return (
        fill_number(options, api.TOL, 1e-3 if primal_dual else 1e-6, 0, LARGEST)
        and fill_count(options, api.MAX_ITER, 10000 if primal_dual else 5000, 1)
        and fill_number(options, api.THRESHOLD, 0.5, 0, 1)
        # The kernels use the threshold as a float32, in which it must not round to 0 or 1.
        and 0 < <float>options[api.THRESHOLD] < 1
        and fill_number(options, api.TAU, 0.01, SMALLEST, LARGEST)
        and fill_number(options, api.ZETA, 0.01, 0, LARGEST)
        and fill_count(options, api.PATIENCE, 100, 0)
        and fill_number(options, api.EPSILON, 0.01, SMALLEST, LARGEST)
        and fill_number(options, api.EPSILON2, 1e-6, 1e-30, LARGEST)
    )


cdef inline int read_options(const double* pairs, int solver, double* options) noexcept nogil:
    """Fill the table `options` from a caller's list, and return a status of geoseg.h.

    `pairs` holds keys that are each followed by a value, and then END. NULL stands for an empty
    list. `solver` overrules the option SOLVER, unless it is SOLVER_FROM_OPTIONS. The two ends of
    the window stay NaN if they are not given.
    """
    cdef double key, value
    cdef int i
    for i in range(OPTION_TABLE_SIZE):
        options[i] = NAN
    while pairs != NULL and pairs[0] != api.END:
        key = pairs[0]
        if not <double>FIRST_KEY <= key <= <double>LAST_KEY or key != floor(key):
            return api.UNKNOWN_OPTION
        value = pairs[1]
        if isnan(value):
            return api.BAD_OPTION
        options[<int>key] = value
        pairs += 2
    if solver != SOLVER_FROM_OPTIONS:
        options[api.SOLVER] = solver

    cdef bint valid = (
        is_window_valid(options[api.WINDOW_LOW], options[api.WINDOW_HIGH])
        and fill_distance_options(options)
        and fill_model_options(options)
        and fill_solver_options(options)
    )
    return api.OK if valid else api.BAD_OPTION
