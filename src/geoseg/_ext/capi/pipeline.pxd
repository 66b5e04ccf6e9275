# The paper's pipeline, kernel by kernel. The arguments have been checked, and a kernel's Status is
# also a status of geoseg.h.

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport uint8_t
from libc.stdlib cimport free

from geoseg cimport cython_api as api
from geoseg._ext.aos.aos cimport AOSSettings, run_aos
from geoseg._ext.capi.checks cimport Call, any_pixel
from geoseg._ext.common.executor cimport NO_MEMORY
from geoseg._ext.common.history cimport History, empty_history
from geoseg._ext.common.platform cimport Index, allocate, release
from geoseg._ext.energy.energy cimport compute_energy
from geoseg._ext.energy.problem cimport Fit, Problem
from geoseg._ext.energy.terms cimport EdgeMap, add_anti_marker_term, compute_edge_map, normalise
from geoseg._ext.image.hull cimport fill_hull
from geoseg._ext.image.scaling cimport scale_floats
from geoseg._ext.marching.euclidean cimport euclidean_transform
from geoseg._ext.marching.marching cimport march_floats
from geoseg._ext.primal_dual.primal_dual cimport PrimalDualSettings, run_primal_dual
from geoseg._ext.smoothing.gauss_seidel cimport SmoothingSettings, smooth_channels


cdef inline float* allocate_fields(const Call* call, Index count) noexcept nogil:
    return <float*>allocate(count * call.size, sizeof(float))


cdef inline int scale(Call* call, const float* image, float* z) noexcept nogil:
    cdef double low = call.options[api.WINDOW_LOW], high = call.options[api.WINDOW_HIGH]
    cdef Index count = call.channels * call.size, p
    if z == NULL:
        return NO_MEMORY
    if isnan(low):
        low = high = image[0]
        for p in range(count):
            low, high = min(low, <double>image[p]), max(high, <double>image[p])
    return scale_floats(count, image, low, high, z, &call.executor)


cdef inline int edge_map(
    Call* call, const float* z, bint is_weight, double constant, float* out
) noexcept nogil:
    cdef EdgeMap map = EdgeMap(is_weight, <float>call.options[api.BETA], <float>constant)
    if out == NULL:
        return NO_MEMORY
    return compute_edge_map(&call.grid, z, call.channels, map, out, &call.executor)


cdef inline int smooth(Call* call, const float* z, float* smoothed) noexcept nogil:
    cdef const double* o = call.options
    cdef float* g = allocate_fields(call, 1)
    cdef SmoothingSettings settings = SmoothingSettings(
        o[api.DIFFUSION], o[api.FIDELITY], <Index>o[api.SWEEPS]
    )
    cdef int status = edge_map(call, z, True, 1, g) or <int>smooth_channels(
        &call.grid, &settings, z, call.channels, g, smoothed, &call.executor
    )
    release(g)
    return status


cdef inline int distance_from(
    Call* call, const float* f1, const uint8_t* sources, float* f2, float* distance
) noexcept nogil:
    cdef float weight = <float>call.options[api.EUCLIDEAN_WEIGHT]
    return (
        euclidean_transform(&call.grid, sources, f2, &call.executor)
        or normalise(call.size, f2, weight, f1, &call.executor)
        or march_floats(&call.grid, 1, f2, sources, INFINITY, distance, &call.executor)
        or normalise(call.size, distance, 1, NULL, &call.executor)
    )


cdef inline int geodesic_distance(
    Call* call, const float* z, const uint8_t* markers, const uint8_t* anti_markers, float* distance
) noexcept nogil:
    cdef const double* o = call.options
    cdef float* f1 = allocate_fields(call, 1 + max(call.channels, 2))
    if f1 == NULL:
        return NO_MEMORY
    # f₂ takes the smoothed image's memory, which is not needed once f₁ has been written.
    cdef float* smoothed = f1 + call.size
    cdef float* f2 = smoothed
    cdef float* anti = f2 + call.size
    cdef int status = (
        smooth(call, z, smoothed)
        or edge_map(call, smoothed, False, o[api.COST_FLOOR], f1)
        or distance_from(call, f1, markers, f2, distance)
    )
    if not status and any_pixel(call.size, anti_markers):
        status = distance_from(call, f1, anti_markers, f2, anti) or <int>add_anti_marker_term(
            call.size, distance, anti, o[api.ANTI_DECAY], &call.executor
        )
    release(f1)
    return status


cdef inline int solve(Call* call, const Problem* problem, float* u, double* report) noexcept nogil:
    cdef const double* o = call.options
    cdef History history = empty_history()
    cdef int status, entry
    cdef AOSSettings aos = AOSSettings(
        o[api.TAU], o[api.ZETA], o[api.EPSILON], o[api.EPSILON2], o[api.TOL], o[api.THRESHOLD],
        <Index>o[api.MAX_ITER], <Index>o[api.PATIENCE],
    )
    cdef PrimalDualSettings primal_dual = PrimalDualSettings(aos.tol, aos.max_iter, False)
    if o[api.SOLVER]:
        status = run_primal_dual(problem, &primal_dual, u, &history, &call.executor)
    else:
        status = run_aos(problem, &aos, u, &history, &call.executor)
    free(history.residuals)
    if status or report == NULL:
        return status
    for entry in range(<int>api.REPORT_SIZE):
        report[entry] = NAN
    report[api.REPORT_GAP], report[api.REPORT_ITERATIONS] = history.gap, history.size
    report[api.REPORT_CONVERGED] = history.converged
    report += api.REPORT_ENERGY
    return compute_energy(&call.grid, problem.weight, problem.forcing, u, report, &call.executor)


cdef inline int fit_and_solve(
    Call* call, const float* z, const float* distance, const uint8_t* markers, uint8_t* mask,
    double* report,
) noexcept nogil:
    cdef const double* o = call.options
    cdef float* u = allocate_fields(call, 3)
    cdef int status = NO_MEMORY
    cdef Index p
    cdef Problem problem
    cdef Fit* fit = &problem.fit
    fit.z, fit.channels, fit.distance, fit.omega_squared = z, call.channels, distance, NULL
    fit.theta = <float>o[api.THETA]
    fit.lam[0], fit.lam[1] = <float>o[api.LAM1], <float>o[api.LAM2]
    fit.means = <double*>allocate(2 * call.channels, sizeof(double))
    fit.hull = u
    if u != NULL and fit.means != NULL:
        status = fill_hull(&call.grid, markers, mask, &call.executor)
    if not status:
        for p in range(2 * call.channels):
            fit.means[p] = NAN
        for p in range(call.size):
            u[p] = mask[p]
        problem.grid, problem.weight, problem.forcing = call.grid, u + call.size, u + 2 * call.size
        status = edge_map(call, z, True, o[api.MU], u + call.size)
        status = status or solve(call, &problem, u, report)
    for p in range(0 if status else call.size):
        mask[p] = u[p] > <float>o[api.THRESHOLD]
    release(u)
    release(fit.means)
    return status
