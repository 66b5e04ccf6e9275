# The steps of the paper's model, each as a sequence of kernels.
#
# They mirror `_smoothing.py`, `_distance.py` and `models/_geodesic.py`, and must give the same
# bits. Numbers in brackets are the paper's equations, and z is the image scaled to [0, 1].
#
# The arguments have already been checked. Each step returns one of the statuses in geoseg.h. A
# kernel returns a `Status`, whose values have the same meanings there. OK is 0, so `a() or b()`
# stops at the first failure. Where such a chain mixes the two types, the `Status` is cast to int.

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport uint8_t
from libc.stdlib cimport free

from geoseg cimport cython_api as api
from geoseg._ext.aos.aos cimport AOSSettings, run_aos
from geoseg._ext.capi.checks cimport Call, has_any_pixel
from geoseg._ext.capi.options cimport uses_primal_dual
from geoseg._ext.common.history cimport History, empty_history
from geoseg._ext.common.platform cimport Index, allocate, release
from geoseg._ext.energy.energy cimport compute_energy
from geoseg._ext.energy.problem cimport Problem
from geoseg._ext.energy.terms cimport EdgeMap, add_anti_marker_term, compute_edge_map, normalise
from geoseg._ext.image.hull cimport fill_hull
from geoseg._ext.image.scaling cimport scale_floats
from geoseg._ext.marching.euclidean cimport euclidean_transform
from geoseg._ext.marching.marching cimport march_floats
from geoseg._ext.primal_dual.primal_dual cimport PrimalDualSettings, run_primal_dual
from geoseg._ext.smoothing.gauss_seidel cimport SmoothingSettings, smooth_channels


cdef inline float* allocate_fields(const Call* call, Index count) noexcept nogil:
    """Allocate one block for `count` arrays with a float for each pixel, or return NULL."""
    return <float*>allocate(count * call.size, sizeof(float))


cdef inline int scale_image(Call* call, const float* image, float* z) noexcept nogil:
    """Write z: the image scaled to [0, 1] by its window, or else by its whole range."""
    cdef double low = call.options[api.WINDOW_LOW], high = call.options[api.WINDOW_HIGH]
    cdef Index count = call.channels * call.size
    cdef Index i
    if isnan(low):
        low = high = image[0]
        for i in range(count):
            low = min(low, <double>image[i])
            high = max(high, <double>image[i])
    return scale_floats(count, image, low, high, z, &call.executor)


cdef inline int write_edge_weight(
    Call* call, const float* z, double mu, float* weight
) noexcept nogil:
    """Write the edge weight μ/(1 + β|∇z|²)."""
    cdef EdgeMap formula = EdgeMap(True, <float>call.options[api.BETA], <float>mu)
    return compute_edge_map(&call.grid, z, call.channels, formula, weight, &call.executor)


cdef inline int write_edge_cost(Call* call, const float* smoothed, float* cost) noexcept nogil:
    """Write the edge cost (16), f₁ = cost_floor + β|∇smoothed|²."""
    cdef EdgeMap formula = EdgeMap(
        False, <float>call.options[api.BETA], <float>call.options[api.COST_FLOOR]
    )
    return compute_edge_map(&call.grid, smoothed, call.channels, formula, cost, &call.executor)


cdef inline int smooth(Call* call, const float* z, float* smoothed) noexcept nogil:
    """Write every channel of z after the edge-preserving smoothing (15)."""
    cdef SmoothingSettings settings = SmoothingSettings(
        diffusion=call.options[api.DIFFUSION],
        fidelity=call.options[api.FIDELITY],
        sweeps=<Index>call.options[api.SWEEPS],
    )
    cdef float* weight = allocate_fields(call, 1)
    if weight == NULL:
        return api.NO_MEMORY
    cdef int status = write_edge_weight(call, z, 1, weight)
    if status == api.OK:
        status = smooth_channels(
            &call.grid, &settings, z, call.channels, weight, smoothed, &call.executor
        )
    release(weight)
    return status


cdef inline int distance_from(
    Call* call, const float* edge_cost, const uint8_t* sources, float* cost, float* distance
) noexcept nogil:
    """Write the geodesic distance from some sources, divided by its maximum.

    `cost` is scratch space for the cost (17), f₂, which is the edge cost plus a multiple of the
    Euclidean distance from the sources.
    """
    cdef float euclidean_weight = <float>call.options[api.EUCLIDEAN_WEIGHT]
    return (
        euclidean_transform(&call.grid, sources, cost, &call.executor)
        or normalise(call.size, cost, euclidean_weight, edge_cost, &call.executor)
        or march_floats(&call.grid, 1, cost, sources, INFINITY, distance, &call.executor)
        or normalise(call.size, distance, 1, NULL, &call.executor)
    )


cdef inline int geodesic_distance(
    Call* call, const float* z, const uint8_t* markers, const uint8_t* anti_markers, float* distance
) noexcept nogil:
    """Write the distance D_G of the energy (18). `anti_markers` may be NULL."""
    # The block holds the edge cost and then the smoothed image. Once the edge cost is written, the
    # smoothed image is not needed, and two other arrays take its place.
    cdef float* block = allocate_fields(call, 1 + max(call.channels, 2))
    if block == NULL:
        return api.NO_MEMORY
    cdef float* edge_cost = block
    cdef float* smoothed = block + call.size
    cdef float* cost = block + call.size
    cdef float* anti_distance = block + 2 * call.size

    cdef int status = (
        smooth(call, z, smoothed)
        or write_edge_cost(call, smoothed, edge_cost)
        or distance_from(call, edge_cost, markers, cost, distance)
    )
    if status == api.OK and has_any_pixel(call.size, anti_markers):
        status = (
            distance_from(call, edge_cost, anti_markers, cost, anti_distance)
            or <int>add_anti_marker_term(
                call.size, distance, anti_distance, call.options[api.ANTI_DECAY], &call.executor
            )
        )
    release(block)
    return status


cdef inline int run_solver(
    Call* call, const Problem* problem, float* u, History* history
) noexcept nogil:
    """Run the solver that the options choose."""
    cdef const double* options = call.options
    cdef PrimalDualSettings primal_dual
    cdef AOSSettings aos
    if uses_primal_dual(options):
        primal_dual = PrimalDualSettings(
            tol=options[api.TOL], max_iter=<Index>options[api.MAX_ITER], warm=False
        )
        return run_primal_dual(problem, &primal_dual, u, history, &call.executor)
    aos = AOSSettings(
        tau=options[api.TAU],
        zeta=options[api.ZETA],
        epsilon=options[api.EPSILON],
        epsilon2=options[api.EPSILON2],
        tol=options[api.TOL],
        threshold=options[api.THRESHOLD],
        max_iter=<Index>options[api.MAX_ITER],
        patience=<Index>options[api.PATIENCE],
    )
    return run_aos(problem, &aos, u, history, &call.executor)


cdef inline int solve(Call* call, const Problem* problem, float* u, double* report) noexcept nogil:
    """Minimise a problem's energy from the start in u, and write a report unless that is NULL."""
    cdef History history = empty_history()
    cdef int status = run_solver(call, problem, u, &history)
    cdef int i
    free(history.residuals)
    if status != api.OK or report == NULL:
        return status

    for i in range(<int>api.REPORT_SIZE):
        report[i] = NAN
    report[api.REPORT_GAP] = history.gap
    report[api.REPORT_ITERATIONS] = history.size
    report[api.REPORT_CONVERGED] = history.converged
    cdef double* energy = report + api.REPORT_ENERGY
    return compute_energy(&call.grid, problem.weight, problem.forcing, u, energy, &call.executor)


cdef inline int solve_from_hull(
    Call* call, const float* z, const float* distance, float* block, double* means, uint8_t* mask,
    double* report,
) noexcept nogil:
    """Build the energy (18) and minimise it. `mask` holds the markers' hull, and gets the result.

    `block` is scratch space for three floats per pixel, and `means` for two doubles per channel.
    """
    cdef float* u = block
    cdef float* weight = block + call.size
    cdef float* forcing = block + 2 * call.size
    cdef float threshold = <float>call.options[api.THRESHOLD]
    cdef Index i
    for i in range(call.size):
        u[i] = mask[i]
    # The solver computes the means, and from them the forcing.
    for i in range(2 * call.channels):
        means[i] = NAN

    cdef Problem problem
    problem.grid = call.grid
    problem.weight = weight
    problem.forcing = forcing
    problem.fit.z = z
    problem.fit.channels = call.channels
    problem.fit.distance = distance
    problem.fit.omega_squared = NULL
    problem.fit.hull = u
    problem.fit.theta = <float>call.options[api.THETA]
    problem.fit.lam[0] = <float>call.options[api.LAM1]
    problem.fit.lam[1] = <float>call.options[api.LAM2]
    problem.fit.means = means

    cdef int status = (
        write_edge_weight(call, z, call.options[api.MU], weight)
        or solve(call, &problem, u, report)
    )
    if status != api.OK:
        return status
    for i in range(call.size):
        mask[i] = u[i] > threshold
    return api.OK


cdef inline int segment_with_distance(
    Call* call, const float* z, const float* distance, const uint8_t* markers, uint8_t* mask,
    double* report,
) noexcept nogil:
    """Write the mask of the paper's model, given its distance D_G."""
    cdef float* block = allocate_fields(call, 3)
    cdef double* means = <double*>allocate(2 * call.channels, sizeof(double))
    cdef int status = api.NO_MEMORY
    if block != NULL and means != NULL:
        status = (
            <int>fill_hull(&call.grid, markers, mask, &call.executor)
            or solve_from_hull(call, z, distance, block, means, mask, report)
        )
    release(block)
    release(means)
    return status
