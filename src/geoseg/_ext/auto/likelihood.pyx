"""How much more often a pixel's colour occurs in the object than in the background.

References
----------
Y. Boykov and M.-P. Jolly, "Interactive graph cuts for optimal boundary and region segmentation of
objects in N-D images", International Conference on Computer Vision, 2001.
"""

from libc.math cimport fabsf
from libc.stdint cimport int32_t

from geoseg._ext.common.executor cimport NO_MEMORY, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, pixel_count
from geoseg._ext.common.platform cimport HALF, ONE, Index, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.reductions cimport total

import numpy as np

cdef enum:
    GREY_BINS = 48
    COLOUR_BINS = 14  # for each channel


ctypedef struct Samples:
    Index size
    Index channels        # at most 3
    const float* z
    const float* inside   # each pixel's weight in the object's histogram
    const float* outside  # and in the background's


cdef void assign_bins(Samples s, int count, float* scratch, int32_t* bins) noexcept nogil:
    """Bins are narrow near the object's mean and wide far from it, so an outlier takes just one."""
    cdef float inside = <float>(1 / (total(s.size, s.inside) + 1e-20))
    cdef float outside = <float>(1 / (total(s.size, s.outside) + 1e-20))
    cdef float means[3]
    cdef float spreads[3]
    cdef float mean, spread, widest = <float>1e-12, d
    cdef const float* z
    cdef Index k, p
    for k in range(s.channels):
        z = s.z + k * s.size
        for p in range(s.size):
            scratch[p] = inside * s.inside[p] * z[p]
        means[k] = mean = <float>total(s.size, scratch)
        for p in range(s.size):
            scratch[p] = (inside * s.inside[p] + outside * s.outside[p]) * fabsf(z[p] - mean)
        spreads[k] = <float>total(s.size, scratch)
        widest = max(widest, spreads[k])
    for k in range(s.channels):
        z, mean, spread = s.z + k * s.size, means[k], max(spreads[k], <float>0.3 * widest)
        for p in range(s.size):
            d = (z[p] - mean) / (fabsf(z[p] - mean) + spread)
            bins[p] = bins[p] * count + min(<int32_t>(HALF * count * (d + ONE)), count - 1)


cdef void blur_histogram(Index size, Index count, double* histogram) noexcept nogil:
    """Filter by (¼, ½, ¼) along each channel's axis."""
    cdef Index step = 1, line, i, at
    cdef double before, here, after
    while step < size:
        for line in range(size // count):
            at, before = line // step * step * count + line % step, 0
            for i in range(count):
                here, after = histogram[at], histogram[at + step] if i + 1 < count else 0
                histogram[at], before = 0.5 * here + 0.25 * (before + after), here
                at += step
        step *= count


cdef Status compute_likelihood(Samples s, float* out, Executor* executor) noexcept nogil:
    cdef int count = GREY_BINS if s.channels == 1 else COLOUR_BINS
    cdef Index size = 1, p, _
    for _ in range(s.channels):
        size *= count
    cdef int32_t* bins = <int32_t*>allocate(s.size, sizeof(int32_t))
    cdef double* a = <double*>allocate(2 * size, sizeof(double))
    if bins == NULL or a == NULL:
        release(bins)
        release(a)
        return NO_MEMORY
    cdef double* b = a + size
    cdef double a_sum = total(s.size, s.inside) + 1e-20, b_sum = total(s.size, s.outside) + 1e-20
    assign_bins(s, count, out, bins)
    for p in range(s.size):
        a[bins[p]] += s.inside[p]
        b[bins[p]] += s.outside[p]
    for _ in range(4 if s.channels == 1 else 2):
        blur_histogram(size, count, a)
        blur_histogram(size, count, b)
    for p in range(size):
        a[p] = (a[p] / a_sum - b[p] / b_sum) / (a[p] / a_sum + b[p] / b_sum + 0.02 / size)
    for p in range(s.size):
        out[p] = <float>a[bins[p]]
    release(bins)
    release(a)
    return checkpoint(executor, 8 * s.size)


def likelihood(
    layout, const float[:, :, :, ::1] z, const float[:, :, ::1] inside,
    const float[:, :, ::1] outside, PyExecutor py_executor,
):
    """Return (p − q)/(p + q), where p and q are the two weighted histograms at a pixel's colour."""
    cdef Grid grid = as_grid(layout, (z, inside, outside))
    assert z.shape[0] <= 3
    cdef Samples samples = Samples(
        pixel_count(&grid), z.shape[0], &z[0, 0, 0, 0], &inside[0, 0, 0], &outside[0, 0, 0]
    )
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = compute_likelihood(samples, &out[0, 0, 0], executor)
    py_executor.finish(status)
    return result
