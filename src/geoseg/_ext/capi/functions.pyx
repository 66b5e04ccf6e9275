"""The functions of geoseg.h. Each is a chain of steps that ends at the first status that is not 0.

This module is never imported, so it may use nothing that its set-up would have made.
"""

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint8_t

from geoseg._ext.library cimport header as h
from geoseg._ext.library.chains cimport fields, fit_and_solve, measure, scale, smooth, solve
from geoseg._ext.library.checks cimport Call, apart, begin, check_markers, within
from geoseg._ext.library.header cimport geoseg_poll
from geoseg._ext.marching cimport march_doubles, march_floats
from geoseg._ext.platform cimport Index, release
from geoseg._ext.upwind cimport Real


cdef int march(Call* call, const Real* cost, const uint8_t* sources, Real* distance) noexcept nogil:
    cdef Index bytes = call.size * sizeof(Real)
    cdef double limit = call.options[h.GEOSEG_MAX_DISTANCE]
    cdef int status = (
        apart(cost, bytes, distance, bytes)
        or within(call.size, cost, 0, INFINITY, h.GEOSEG_BAD_COST)
        or check_markers(call.size, sources, NULL, distance, bytes)
    )
    if status:
        return status
    if Real is float:
        return march_floats(&call.grid, call.unit, cost, sources, limit, distance, &call.host)
    else:
        return march_doubles(&call.grid, call.unit, cost, sources, limit, distance, &call.host)


cdef int read_image(
    Call* call, const float* image, const void* out, Index bytes, float** z
) noexcept nogil:
    """Check an image, and scale it into a new array, which the caller releases."""
    cdef Index count = call.channels * call.size
    cdef int status = (
        apart(image, count * sizeof(float), out, bytes)
        or within(count, image, -FLT_MAX, FLT_MAX, h.GEOSEG_BAD_IMAGE)
    )
    if status:
        return status
    z[0] = fields(call, call.channels)
    return scale(call, image, z[0])


cdef int minimize(
    Call* call, const float* forcing, const float* weight, float* u, double* report
) noexcept nogil:
    cdef Index bytes = call.size * sizeof(float)
    cdef double most = INFINITY if call.options[h.GEOSEG_SOLVER] else FLT_MAX
    return (
        apart(forcing, bytes, u, bytes)
        or apart(weight, bytes, u, bytes)
        or within(call.size, forcing, -most, most, h.GEOSEG_BAD_FORCING)
        or within(call.size, weight, 0, FLT_MAX, h.GEOSEG_BAD_WEIGHT)
        or within(call.size, <const float*>u, 0, 1, h.GEOSEG_BAD_START)
        or solve(call, weight, <float*>forcing, NULL, u, report)
    )


cdef int segment(
    Call* call, const float* z, const uint8_t* markers, const uint8_t* anti_markers, uint8_t* mask,
    double* report,
) noexcept nogil:
    cdef float* distance = fields(call, 1)
    if distance == NULL:
        return h.GEOSEG_NO_MEMORY
    cdef int status = (
        measure(call, z, markers, anti_markers, distance)
        or fit_and_solve(call, z, distance, markers, mask, report)
    )
    release(distance)
    return status


cdef extern int geoseg_fast_marching(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* cost,
    const uint8_t* sources, const double* options, float* distance, geoseg_poll poll, void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin(&call, ndim, shape, spacing, 1, options, NAN, poll, context)
        or march(&call, cost, sources, distance)
    )


cdef extern int geoseg_fast_marching_double(
    int ndim, const ptrdiff_t* shape, const double* spacing, const double* cost,
    const uint8_t* sources, const double* options, double* distance, geoseg_poll poll,
    void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin(&call, ndim, shape, spacing, 1, options, NAN, poll, context)
        or march(&call, cost, sources, distance)
    )


cdef extern int geoseg_smooth(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const double* options, float* smoothed, geoseg_poll poll, void* context,
) noexcept nogil:
    cdef Call call
    cdef float* z = NULL
    cdef int status = (
        begin(&call, ndim, shape, spacing, channels, options, NAN, poll, context)
        or read_image(&call, image, smoothed, channels * call.size * sizeof(float), &z)
        or smooth(&call, z, smoothed)
    )
    release(z)
    return status


cdef extern int geoseg_geodesic_distance(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const uint8_t* markers, const uint8_t* anti_markers, const double* options, float* distance,
    geoseg_poll poll, void* context,
) noexcept nogil:
    cdef Call call
    cdef float* z = NULL
    cdef int status = (
        begin(&call, ndim, shape, spacing, channels, options, NAN, poll, context)
        or check_markers(call.size, markers, anti_markers, distance, call.size * sizeof(float))
        or read_image(&call, image, distance, call.size * sizeof(float), &z)
        or measure(&call, z, markers, anti_markers, distance)
    )
    release(z)
    return status


cdef extern int geoseg_aos(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, geoseg_poll poll,
    void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin(&call, ndim, shape, spacing, 1, options, h.GEOSEG_SOLVER_AOS, poll, context)
        or minimize(&call, forcing, weight, u, report)
    )


cdef extern int geoseg_primal_dual(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, geoseg_poll poll,
    void* context,
) noexcept nogil:
    cdef Call call
    cdef double solver = h.GEOSEG_SOLVER_PRIMAL_DUAL
    return (
        begin(&call, ndim, shape, spacing, 1, options, solver, poll, context)
        or minimize(&call, forcing, weight, u, report)
    )


cdef extern int geoseg_segment_geodesic(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const uint8_t* markers, const uint8_t* anti_markers, const double* options, uint8_t* mask,
    double* report, geoseg_poll poll, void* context,
) noexcept nogil:
    cdef Call call
    cdef float* z = NULL
    cdef int status = (
        begin(&call, ndim, shape, spacing, channels, options, NAN, poll, context)
        or check_markers(call.size, markers, anti_markers, mask, call.size)
        or read_image(&call, image, mask, call.size, &z)
        or segment(&call, z, markers, anti_markers, mask, report)
    )
    release(z)
    return status
