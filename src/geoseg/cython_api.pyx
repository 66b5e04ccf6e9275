"""geoseg's kernels as ``nogil`` functions, for ``cimport``. cython_api.pxd declares them."""

cdef extern from "geoseg.h" nogil:
    int geoseg_version()
    const char* geoseg_message(int status)
    # The C compiler checks these calls against the header.
    int geoseg_fast_marching(...)
    int geoseg_fast_marching_double(...)
    int geoseg_smooth(...)
    int geoseg_geodesic_distance(...)
    int geoseg_aos(...)
    int geoseg_primal_dual(...)
    int geoseg_segment_geodesic(...)


cdef int version() noexcept nogil:
    return geoseg_version()


cdef const char* message(int status) noexcept nogil:
    return geoseg_message(status)


cdef int fast_marching(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* cost,
    const unsigned char* sources, const double* options, float* distance, Poll poll, void* context,
) noexcept nogil:
    return geoseg_fast_marching(
        ndim, shape, spacing, cost, sources, options, distance, poll, context,
    )


cdef int fast_marching_double(
    int ndim, const ptrdiff_t* shape, const double* spacing, const double* cost,
    const unsigned char* sources, const double* options, double* distance, Poll poll, void* context,
) noexcept nogil:
    return geoseg_fast_marching_double(
        ndim, shape, spacing, cost, sources, options, distance, poll, context,
    )


cdef int smooth(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const double* options, float* smoothed, Poll poll, void* context,
) noexcept nogil:
    return geoseg_smooth(ndim, shape, spacing, channels, image, options, smoothed, poll, context)


cdef int geodesic_distance(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const unsigned char* markers, const unsigned char* anti_markers, const double* options,
    float* distance, Poll poll, void* context,
) noexcept nogil:
    return geoseg_geodesic_distance(
        ndim, shape, spacing, channels, image, markers, anti_markers, options, distance, poll,
        context,
    )


cdef int aos(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, Poll poll, void* context,
) noexcept nogil:
    return geoseg_aos(ndim, shape, spacing, forcing, weight, options, u, report, poll, context)


cdef int primal_dual(
    int ndim, const ptrdiff_t* shape, const double* spacing, const float* forcing,
    const float* weight, const double* options, float* u, double* report, Poll poll, void* context,
) noexcept nogil:
    return geoseg_primal_dual(
        ndim, shape, spacing, forcing, weight, options, u, report, poll, context,
    )


cdef int segment_geodesic(
    int ndim, const ptrdiff_t* shape, const double* spacing, int channels, const float* image,
    const unsigned char* markers, const unsigned char* anti_markers, const double* options,
    unsigned char* mask, double* report, Poll poll, void* context,
) noexcept nogil:
    return geoseg_segment_geodesic(
        ndim, shape, spacing, channels, image, markers, anti_markers, options, mask, report, poll,
        context,
    )
