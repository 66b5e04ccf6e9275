"""The image's gradient as seen from the markers: its size against the noise, and its direction."""

from libc.math cimport exp, sqrtf
from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport (
    CANCELLED, NO_MEMORY, OK, Executor, Status, checkpoint, parallel_for
)
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.grid cimport (
    Grid, offset_after, offset_before, pixel_count, row_count, squared_gradient
)
from geoseg._ext.common.platform cimport ONE, TWO, ZERO, In, Index, Out, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.reductions cimport total

import numpy as np

cdef enum:
    SPAN = 256  # pixels of a row that are compared at a time


ctypedef struct Features:
    Grid grid
    const float* z
    Index channels
    const float* r           # the Euclidean distance from the markers
    const uint8_t* excluded  # pixels that do not count as near the markers; no marker is one
    float* slope             # out: G = |∇z|/noise
    float* cos_angle         # out: of the angle between ∇|z − c| and ∇r
    float floor              # added to |∇z|, so that a flat region still has a noise
    float noise              # the geometric mean of |∇z| near the markers
    double* colour           # c, the mean of each channel at the markers


cdef inline void weigh_row(
    Index count, bint volume, In r, const uint8_t* excluded, Out slope, Out weights, Out weighted
) noexcept nogil:
    cdef Index x
    cdef float a
    for x in range(count):
        a = r[x] + TWO
        weights[x] = <float>(excluded[x] == 0) / (a * a * a * sqrtf(a) * (a if volume else ONE))
        slope[x] = sqrtf(slope[x])
        weighted[x] = weights[x] * slope[x]


cdef Status measure_near_markers(Features* f, float* terms, Executor* executor) noexcept nogil:
    """Write |∇z| to `slope`, and find the floor, the noise and c. `terms` holds one row."""
    cdef Index size = pixel_count(&f.grid), width = f.grid.n[2], row, at, x, p, k
    cdef double slopes = 0, logs = 0, weight_sum = 0, near_sum = 0
    cdef float* weights = f.cos_angle  # which is not written until later
    cdef float near, floor
    for row in range(row_count(&f.grid)):
        at = row * width
        squared_gradient(&f.grid, f.z, f.channels, row, f.slope + at)
        weigh_row(
            width, f.grid.n[0] > 1, f.r + at, f.excluded + at, f.slope + at, weights + at, terms
        )
        slopes, weight_sum = slopes + total(width, terms), weight_sum + total(width, weights + at)
        for p in range(at, at + width):
            if f.r[p] < 4 and not f.excluded[p]:
                near = exponential(-f.r[p] * f.r[p] / TWO)
                near_sum += near
                for k in range(f.channels):
                    f.colour[k] += near * f.z[k * size + p]
        if checkpoint(executor, 4 * width):
            return CANCELLED
    f.floor = floor = <float>(0.03 * slopes / weight_sum + 1e-12)
    for row in range(row_count(&f.grid)):
        at = row * width
        for x in range(width):
            terms[x] = weights[at + x] * logarithm(f.slope[at + x] + floor)
        logs += total(width, terms)
    f.noise = <float>exp(logs / weight_sum)
    for k in range(f.channels):
        f.colour[k] /= near_sum
    return OK


cdef inline void compare_span(
    const Features* f, Index start, Index count, const Index* before, const Index* after, Out slope,
    Out cos_angle,
) noexcept nogil:
    cdef Index size = pixel_count(&f.grid), x, k, a, b
    cdef const float* r = f.r + start
    cdef const float* z
    cdef float dz[SPAN]  # a component of ∇|z − c|², up to a factor
    cdef float dz_squared[SPAN]
    cdef float dr_squared[SPAN]
    cdef float dr, colour, scale, floor = f.floor, noise = f.noise
    cdef int axis
    for x in range(count):
        cos_angle[x] = dz_squared[x] = dr_squared[x] = ZERO
    for axis in range(f.grid.n[0] == 1, 3):
        a, b, scale = before[axis], after[axis], <float>(1 / f.grid.h[axis])
        for x in range(count):
            dz[x] = ZERO
        for k in range(f.channels):
            z, colour = f.z + k * size + start, <float>f.colour[k]
            for x in range(count):
                dz[x] += scale * (z[x] - colour) * (z[x + b] - z[x + a])
        for x in range(count):
            dr = scale * (r[x + b] - r[x + a])
            cos_angle[x] += dz[x] * dr
            dz_squared[x] += dz[x] * dz[x]
            dr_squared[x] += dr * dr
    for x in range(count):
        cos_angle[x] /= sqrtf(dz_squared[x] * dr_squared[x]) + <float>1e-18
        slope[x] = (slope[x] + floor) / noise


cdef void compare_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Features* f = <const Features*>data
    cdef Index width = f.grid.n[2], x = 0, count, at
    cdef Index before[3]
    cdef Index after[3]
    cdef int axis
    for axis in range(2):
        before[axis] = offset_before(&f.grid, row, axis)
        after[axis] = offset_after(&f.grid, row, axis)
    while x < width:
        at, before[2], after[2] = row * width + x, -(x > 0), x + 1 < width
        count = min(SPAN, width - 1 - x) if before[2] and after[2] else 1
        compare_span(f, at, count, before, after, f.slope + at, f.cos_angle + at)
        x += count


cdef Status compute_features(Features* f, Executor* executor) noexcept nogil:
    cdef float* terms = <float*>allocate(f.grid.n[2], sizeof(float))
    cdef Status status = NO_MEMORY
    f.colour = <double*>allocate(f.channels, sizeof(double))
    if terms != NULL and f.colour != NULL:
        status = measure_near_markers(f, terms, executor)
    if status == OK:
        status = parallel_for(
            executor, compare_row, f, row_count(&f.grid), 8 * f.channels * f.grid.n[2]
        )
    release(terms)
    release(f.colour)
    return status


def gradient_features(
    layout, const float[:, :, :, ::1] z, const float[:, :, ::1] r,
    const uint8_t[:, :, ::1] excluded, PyExecutor py_executor,
):
    """Return G and the cosine, in one array."""
    result = np.empty((2, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef Features f
    f.grid, f.z, f.channels = as_grid(layout, (z, r, excluded)), &z[0, 0, 0, 0], z.shape[0]
    f.r, f.excluded = &r[0, 0, 0], &excluded[0, 0, 0]
    f.slope, f.cos_angle = &out[0, 0, 0, 0], &out[1, 0, 0, 0]
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = compute_features(&f, executor)
    py_executor.finish(status)
    return result


cdef void weigh_samples(
    Index size, bint volume, float reach, In T, In r, const uint8_t* excluded, Out inside,
    Out outside,
) noexcept nogil:
    cdef float a, far, near, over_T = ONE / (<float>0.12 * reach), over_r = ONE / reach
    cdef Index p
    for p in range(size):
        a, far = min(T[p] * over_T, <float>8), r[p] * over_r
        inside[p] = <float>(excluded[p] == 0) * exponential(-a * a)
        near = min(far, ONE)
        outside[p] = near * (ONE if volume else near) / (ONE + (far * far) * (far * far))


def sample_weights(
    layout, const float[:, :, ::1] T, const float[:, :, ::1] r, const uint8_t[:, :, ::1] excluded,
    float reach, bint volume,
):
    """Weigh each cell as a sample of the object (small T), and of the background (large r)."""
    cdef Grid grid = as_grid(layout, (T, r, excluded))
    result = np.empty((2, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] out = result
    with nogil:
        weigh_samples(
            pixel_count(&grid), volume, reach, &T[0, 0, 0], &r[0, 0, 0], &excluded[0, 0, 0],
            &out[0, 0, 0, 0], &out[1, 0, 0, 0],
        )
    return result
