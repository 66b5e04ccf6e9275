# The paper's pipeline, kernel by kernel. The arguments have been checked, and a kernel's Status is
# also a status of geoseg.h.

from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport uint8_t
from libc.stdlib cimport free

from geoseg._ext.aos cimport Settings, run_aos
from geoseg._ext.energy cimport measure_energy
from geoseg._ext.euclidean cimport euclidean_transform
from geoseg._ext.fit cimport Fit
from geoseg._ext.history cimport History
from geoseg._ext.host cimport NO_MEMORY
from geoseg._ext.hull cimport fill_hull
from geoseg._ext.library cimport header as h
from geoseg._ext.library.checks cimport Call, any_pixel
from geoseg._ext.maps cimport normalise, price_edges, repel, scale_floats, weigh_edges
from geoseg._ext.marching cimport march_floats
from geoseg._ext.platform cimport Index, allocate, release
from geoseg._ext.primal_dual cimport run_primal_dual
from geoseg._ext.smoothing cimport smooth_channels


cdef inline float* fields(const Call* call, Index count) noexcept nogil:
    return <float*>allocate(count * call.size, sizeof(float))


cdef inline int scale(Call* call, const float* image, float* z) noexcept nogil:
    cdef double low = call.options[h.GEOSEG_WINDOW_LOW], high = call.options[h.GEOSEG_WINDOW_HIGH]
    cdef Index count = call.channels * call.size, p
    if z == NULL:
        return NO_MEMORY
    if isnan(low):
        low = high = image[0]
        for p in range(count):
            low, high = min(low, <double>image[p]), max(high, <double>image[p])
    return scale_floats(count, image, low, high, z, &call.host)


cdef inline int weigh(Call* call, const float* z, double mu, float* weight) noexcept nogil:
    cdef float beta = <float>call.options[h.GEOSEG_BETA]
    if weight == NULL:
        return NO_MEMORY
    return weigh_edges(&call.grid, z, call.channels, beta, <float>mu, weight, &call.host)


cdef inline int smooth(Call* call, const float* z, float* smoothed) noexcept nogil:
    cdef const double* o = call.options
    cdef float* g = fields(call, 1)
    cdef int status = weigh(call, z, 1, g) or <int>smooth_channels(
        &call.grid, z, call.channels, g, o[h.GEOSEG_DIFFUSION], o[h.GEOSEG_FIDELITY],
        <Index>o[h.GEOSEG_SWEEPS], smoothed, &call.host,
    )
    release(g)
    return status


cdef inline int distance_from(
    Call* call, const float* f1, const uint8_t* sources, float* f2, float* distance
) noexcept nogil:
    cdef float weight = <float>call.options[h.GEOSEG_EUCLIDEAN_WEIGHT]
    return (
        euclidean_transform(&call.grid, sources, f2, &call.host)
        or normalise(call.size, f2, weight, f1, &call.host)
        or march_floats(&call.grid, 1, f2, sources, INFINITY, distance, &call.host)
        or normalise(call.size, distance, 1, NULL, &call.host)
    )


cdef inline int measure(
    Call* call, const float* z, const uint8_t* markers, const uint8_t* anti_markers, float* distance
) noexcept nogil:
    cdef const double* o = call.options
    cdef float* f1 = fields(call, 1 + max(call.channels, 2))
    if f1 == NULL:
        return NO_MEMORY
    # The smoothed image has been used by the time that its place is needed.
    cdef float* smoothed = f1 + call.size
    cdef float* f2 = smoothed
    cdef float* anti = f2 + call.size
    cdef int status = smooth(call, z, smoothed) or <int>price_edges(
        &call.grid, smoothed, call.channels, <float>o[h.GEOSEG_BETA],
        <float>o[h.GEOSEG_COST_FLOOR], f1, &call.host,
    ) or distance_from(call, f1, markers, f2, distance)
    if not status and any_pixel(call.size, anti_markers):
        status = distance_from(call, f1, anti_markers, f2, anti) or <int>repel(
            call.size, distance, anti, o[h.GEOSEG_ANTI_DECAY], &call.host
        )
    release(f1)
    return status


cdef inline int solve(
    Call* call, const float* weight, float* forcing, const Fit* fit, float* u, double* report
) noexcept nogil:
    cdef const double* o = call.options
    cdef History history = History(NULL, 0, 0, False)
    cdef double gap = NAN
    cdef int status, entry
    cdef Settings flow = Settings(
        o[h.GEOSEG_TAU], o[h.GEOSEG_ZETA], o[h.GEOSEG_EPSILON], o[h.GEOSEG_EPSILON2],
        o[h.GEOSEG_TOL], o[h.GEOSEG_THRESHOLD], <Index>o[h.GEOSEG_MAX_ITER],
        <Index>o[h.GEOSEG_PATIENCE],
    )
    if o[h.GEOSEG_SOLVER]:
        status = run_primal_dual(
            &call.grid, flow.tol, flow.max_iter, False, weight, forcing, fit, u, &gap, &history,
            &call.host,
        )
    else:
        status = run_aos(&call.grid, &flow, weight, forcing, fit, u, &history, &call.host)
    free(history.residuals)
    if status or report == NULL:
        return status
    for entry in range(<int>h.GEOSEG_REPORT_SIZE):
        report[entry] = NAN
    report[h.GEOSEG_REPORT_GAP], report[h.GEOSEG_REPORT_ITERATIONS] = gap, history.size
    report[h.GEOSEG_REPORT_CONVERGED] = history.converged
    report += h.GEOSEG_REPORT_ENERGY
    return measure_energy(&call.grid, weight, forcing, u, report, &call.host)


cdef inline int fit_and_solve(
    Call* call, const float* z, const float* distance, const uint8_t* markers, uint8_t* mask,
    double* report,
) noexcept nogil:
    cdef const double* o = call.options
    cdef float* u = fields(call, 3)
    cdef int status = NO_MEMORY
    cdef Index p
    cdef Fit fit
    fit.z, fit.channels, fit.distance, fit.emphasis = z, call.channels, distance, NULL
    fit.theta = <float>o[h.GEOSEG_THETA]
    fit.lam[0], fit.lam[1] = <float>o[h.GEOSEG_LAM1], <float>o[h.GEOSEG_LAM2]
    fit.means = <double*>allocate(2 * call.channels, sizeof(double))
    fit.hull = u
    if u != NULL and fit.means != NULL:
        status = fill_hull(&call.grid, markers, mask, &call.host)
    if not status:
        for p in range(2 * call.channels):
            fit.means[p] = NAN
        for p in range(call.size):
            u[p] = mask[p]
        status = (
            weigh(call, z, o[h.GEOSEG_MU], u + call.size)
            or solve(call, u + call.size, u + 2 * call.size, &fit, u, report)
        )
    for p in range(0 if status else call.size):
        mask[p] = u[p] > <float>o[h.GEOSEG_THRESHOLD]
    release(u)
    release(fit.means)
    return status
