"""The functions of geoseg.h for the paper's model and its parts.

Each runs its steps with `or`, and so ends at the first failure.
This module is never imported, so it may use no Python object or module-level variable.
"""

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint8_t

from geoseg cimport cython_api as api
from geoseg._ext.capi.checks cimport Call, begin, check_disjoint, check_markers, check_range
from geoseg._ext.capi.pipeline cimport (
    allocate_fields, fit_and_solve, geodesic_distance, scale, smooth, solve
)
from geoseg._ext.common.platform cimport Index, release
from geoseg._ext.energy.problem cimport Problem
from geoseg._ext.marching.marching cimport march_doubles, march_floats
from geoseg._ext.marching.upwind cimport Real

# With the header in view, the C compiler checks each function below against it.
cdef extern from "geoseg.h":
    pass


cdef int march(Call* call, const Real* cost, const uint8_t* sources, Real* distance) noexcept nogil:
    cdef Index bytes = call.size * sizeof(Real)
    cdef double limit = call.options[api.MAX_DISTANCE]
    cdef int status = (
        check_disjoint(cost, bytes, distance, bytes)
        or check_range(call.size, cost, 0, INFINITY, api.BAD_COST)
        or check_markers(call.size, sources, NULL, distance, bytes)
    )
    if status:
        return status
    if Real is float:
        return march_floats(&call.grid, call.unit, cost, sources, limit, distance, &call.executor)
    else:
        return march_doubles(&call.grid, call.unit, cost, sources, limit, distance, &call.executor)


cdef int read_image(
    Call* call, const float* image, const void* out, Index bytes, float** z
) noexcept nogil:
    """Check an image, and scale it into a new array, which the caller releases."""
    cdef Index count = call.channels * call.size
    cdef int status = (
        check_disjoint(image, count * sizeof(float), out, bytes)
        or check_range(count, image, -FLT_MAX, FLT_MAX, api.BAD_IMAGE)
    )
    if status:
        return status
    z[0] = allocate_fields(call, call.channels)
    return scale(call, image, z[0])


cdef int minimize(
    Call* call, const float* forcing, const float* weight, float* u, double* report
) noexcept nogil:
    cdef Index bytes = call.size * sizeof(float)
    cdef Problem problem
    problem.grid, problem.fit.z = call.grid, NULL
    problem.weight, problem.forcing = weight, <float*>forcing
    cdef double most = INFINITY if call.options[api.SOLVER] else FLT_MAX
    return (
        check_disjoint(forcing, bytes, u, bytes)
        or check_disjoint(weight, bytes, u, bytes)
        or check_range(call.size, forcing, -most, most, api.BAD_FORCING)
        or check_range(call.size, weight, 0, FLT_MAX, api.BAD_WEIGHT)
        or check_range(call.size, <const float*>u, 0, 1, api.BAD_START)
        or solve(call, &problem, u, report)
    )


cdef int segment(
    Call* call, const float* z, const uint8_t* markers, const uint8_t* anti_markers, uint8_t* mask,
    double* report,
) noexcept nogil:
    cdef float* distance = allocate_fields(call, 1)
    if distance == NULL:
        return api.NO_MEMORY
    cdef int status = (
        geodesic_distance(call, z, markers, anti_markers, distance)
        or fit_and_solve(call, z, distance, markers, mask, report)
    )
    release(distance)
    return status


cdef extern int geoseg_fast_marching(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* cost,
    const uint8_t* sources, const double* options, float* distance, api.Poll poll, void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin(&call, ndim, shape, spacing, 1, options, NAN, poll, context)
        or march(&call, cost, sources, distance)
    )


cdef extern int geoseg_fast_marching_double(
    int ndim, const ptrdiff_t* shape, const double* spacing, const double* cost,
    const uint8_t* sources, const double* options, double* distance, api.Poll poll, void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin(&call, ndim, shape, spacing, 1, options, NAN, poll, context)
        or march(&call, cost, sources, distance)
    )


cdef extern int geoseg_smooth(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const double* options, float* smoothed, api.Poll poll, void* context,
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
    api.Poll poll, void* context,
) noexcept nogil:
    cdef Call call
    cdef float* z = NULL
    cdef int status = (
        begin(&call, ndim, shape, spacing, channels, options, NAN, poll, context)
        or check_markers(call.size, markers, anti_markers, distance, call.size * sizeof(float))
        or read_image(&call, image, distance, call.size * sizeof(float), &z)
        or geodesic_distance(&call, z, markers, anti_markers, distance)
    )
    release(z)
    return status


cdef extern int geoseg_aos(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin(&call, ndim, shape, spacing, 1, options, api.SOLVER_AOS, poll, context)
        or minimize(&call, forcing, weight, u, report)
    )


cdef extern int geoseg_primal_dual(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef Call call
    cdef double solver = api.SOLVER_PRIMAL_DUAL
    return (
        begin(&call, ndim, shape, spacing, 1, options, solver, poll, context)
        or minimize(&call, forcing, weight, u, report)
    )


cdef extern int geoseg_segment_geodesic(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const uint8_t* markers, const uint8_t* anti_markers, const double* options, uint8_t* mask,
    double* report, api.Poll poll, void* context,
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
