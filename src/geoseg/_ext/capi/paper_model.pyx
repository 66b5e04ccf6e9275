"""The functions of geoseg.h for the paper's model and its steps.

The header documents them. Each checks its arguments here, and then calls a kernel or a step of
pipeline.pxd. The status OK is 0, so a chain of `or` stops at the first failure.

C callers use these functions without Python, so Cython's initialisation of this module never runs.
The module must therefore use no Python object or module-level variable.
"""

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

from geoseg cimport cython_api as api
from geoseg._ext.capi.checks cimport (
    Call, begin_call, check_disjoint, check_marker_masks, check_range
)
from geoseg._ext.capi.options cimport SOLVER_FROM_OPTIONS, uses_primal_dual
from geoseg._ext.capi.pipeline cimport (
    allocate_fields, geodesic_distance, scale_image, segment_with_distance, smooth, solve
)
from geoseg._ext.common.platform cimport Index, release
from geoseg._ext.energy.problem cimport Problem
from geoseg._ext.marching.marching cimport march_doubles, march_floats
from geoseg._ext.marching.upwind cimport Real

# Including the header makes the C compiler check each definition below against its declaration.
cdef extern from "geoseg.h":
    pass


cdef int check_and_march(
    Call* call, const Real* cost, const uint8_t* sources, Real* distance
) noexcept nogil:
    """Check the arrays of fast marching, and run it in the precision of `cost`."""
    cdef Index field_bytes = call.size * sizeof(Real)
    cdef double limit = call.options[api.MAX_DISTANCE]
    cdef int status = (
        check_disjoint(cost, field_bytes, distance, field_bytes)
        or check_range(call.size, cost, 0, INFINITY, api.BAD_COST)
        or check_marker_masks(call.size, sources, NULL, distance, field_bytes)
    )
    if status != api.OK:
        return status
    if Real is float:
        return march_floats(&call.grid, call.unit, cost, sources, limit, distance, &call.executor)
    else:
        return march_doubles(&call.grid, call.unit, cost, sources, limit, distance, &call.executor)


cdef int check_and_scale(
    Call* call, const float* image, const void* output, Index output_bytes, float** z
) noexcept nogil:
    """Check that an image is finite and separate from the output, and scale it to [0, 1].

    `z[0]` must start as NULL. It receives a new array, which the caller must release even after a
    failure.
    """
    cdef Index count = call.channels * call.size
    cdef int status = (
        check_disjoint(image, count * sizeof(float), output, output_bytes)
        or check_range(count, image, -FLT_MAX, FLT_MAX, api.BAD_IMAGE)
    )
    if status != api.OK:
        return status
    z[0] = allocate_fields(call, call.channels)
    if z[0] == NULL:
        return api.NO_MEMORY
    return scale_image(call, image, z[0])


cdef int check_and_minimize(
    Call* call, const float* forcing, const float* weight, float* u, double* report
) noexcept nogil:
    """Check the forcing, the weight and the initial u, and run the solver."""
    cdef Index field_bytes = call.size * sizeof(float)
    # Only the primal-dual solver takes an infinite forcing, which pins a pixel.
    cdef double largest_forcing = INFINITY if uses_primal_dual(call.options) else FLT_MAX
    cdef Problem problem
    problem.grid = call.grid
    problem.weight = weight
    # With no image to fit, the solver never writes to the forcing, so the cast is safe.
    problem.fit.z = NULL
    problem.forcing = <float*>forcing
    return (
        check_disjoint(forcing, field_bytes, u, field_bytes)
        or check_disjoint(weight, field_bytes, u, field_bytes)
        or check_range(call.size, forcing, -largest_forcing, largest_forcing, api.BAD_FORCING)
        or check_range(call.size, weight, 0, FLT_MAX, api.BAD_WEIGHT)
        or check_range(call.size, <const float*>u, 0, 1, api.BAD_START)
        or solve(call, &problem, u, report)
    )


cdef int segment_scaled_image(
    Call* call, const float* z, const uint8_t* markers, const uint8_t* anti_markers, uint8_t* mask,
    double* report,
) noexcept nogil:
    """Measure the distance from the markers, and then find the mask."""
    cdef float* distance = allocate_fields(call, 1)
    if distance == NULL:
        return api.NO_MEMORY
    cdef int status = (
        geodesic_distance(call, z, markers, anti_markers, distance)
        or segment_with_distance(call, z, distance, markers, mask, report)
    )
    release(distance)
    return status


cdef extern int geoseg_fast_marching(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* cost,
    const uint8_t* sources, const double* options, float* distance, api.Poll poll, void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin_call(&call, ndim, shape, spacing, 1, options, SOLVER_FROM_OPTIONS, poll, context)
        or check_and_march(&call, cost, sources, distance)
    )


cdef extern int geoseg_fast_marching_double(
    int ndim, const ptrdiff_t* shape, const double* spacing, const double* cost,
    const uint8_t* sources, const double* options, double* distance, api.Poll poll, void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin_call(&call, ndim, shape, spacing, 1, options, SOLVER_FROM_OPTIONS, poll, context)
        or check_and_march(&call, cost, sources, distance)
    )


cdef extern int geoseg_smooth(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const double* options, float* smoothed, api.Poll poll, void* context,
) noexcept nogil:
    cdef Call call
    cdef float* z = NULL
    cdef int solver = SOLVER_FROM_OPTIONS
    cdef int status = (
        begin_call(&call, ndim, shape, spacing, channels, options, solver, poll, context)
        or check_and_scale(&call, image, smoothed, channels * call.size * sizeof(float), &z)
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
    cdef int solver = SOLVER_FROM_OPTIONS
    cdef int status = (
        begin_call(&call, ndim, shape, spacing, channels, options, solver, poll, context)
        or check_marker_masks(call.size, markers, anti_markers, distance, call.size * sizeof(float))
        or check_and_scale(&call, image, distance, call.size * sizeof(float), &z)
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
        begin_call(&call, ndim, shape, spacing, 1, options, api.SOLVER_AOS, poll, context)
        or check_and_minimize(&call, forcing, weight, u, report)
    )


cdef extern int geoseg_primal_dual(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, api.Poll poll,
    void* context,
) noexcept nogil:
    cdef Call call
    return (
        begin_call(&call, ndim, shape, spacing, 1, options, api.SOLVER_PRIMAL_DUAL, poll, context)
        or check_and_minimize(&call, forcing, weight, u, report)
    )


cdef extern int geoseg_segment_geodesic(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const uint8_t* markers, const uint8_t* anti_markers, const double* options, uint8_t* mask,
    double* report, api.Poll poll, void* context,
) noexcept nogil:
    cdef Call call
    cdef float* z = NULL
    cdef int solver = SOLVER_FROM_OPTIONS
    cdef int status = (
        begin_call(&call, ndim, shape, spacing, channels, options, solver, poll, context)
        or check_marker_masks(call.size, markers, anti_markers, mask, call.size)
        or check_and_scale(&call, image, mask, call.size, &z)
        or segment_scaled_image(&call, z, markers, anti_markers, mask, report)
    )
    release(z)
    return status
