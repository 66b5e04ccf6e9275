"""The default model's measurements: the contrast near the markers, and each pixel against it."""

from libc.math cimport exp, sqrtf

from geoseg._ext.auto.barrier cimport raise_to_barrier
from geoseg._ext.common.executor cimport CANCELLED, NO_MEMORY, OK, checkpoint, parallel_for
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.grid cimport (
    offset_after, offset_before, pixel_count, row_count, squared_gradient
)
from geoseg._ext.common.platform cimport ONE, TWO, ZERO, In, Out, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.reductions cimport total

import numpy as np

cdef enum:
    SPAN = 256  # pixels of a row that are compared at a time


ctypedef struct Job:
    const Grid* grid
    const float* z
    Index channels
    Features features
    float* cost
    float flat_cost
    float contrast
    double* colour  # c, for each channel


cdef inline void weigh_slopes(
    Index count, bint volume, In r, const uint8_t* excluded, Out slope, Out weights, Out logs
) noexcept nogil:
    cdef Index x
    cdef float far
    for x in range(count):
        slope[x] = sqrtf(slope[x]) + <float>1e-4  # a flat region still has a scale
        far = r[x] + TWO
        far = far * far * far * sqrtf(far) * (far if volume else ONE)
        weights[x] = <float>(excluded[x] == 0) / far
        logs[x] = weights[x] * logarithm(slope[x])


cdef Status measure_near_markers(
    Job* job, const uint8_t* excluded, Executor* executor
) noexcept nogil:
    """Write |∇z| to `slope`, and find its geometric mean and the mean of z near the markers."""
    cdef Index size = pixel_count(job.grid), width = job.grid.n[2], row, at, p, k
    cdef double logs = 0, far_sum = 0, near_sum = 0
    cdef Features features = job.features
    cdef float near
    for row in range(row_count(job.grid)):
        at = row * width
        squared_gradient(job.grid, job.z, job.channels, row, features.slope + at)
        weigh_slopes(  # the other two features are not written yet, so they serve as scratch
            width, job.grid.n[0] > 1, features.r + at, excluded + at, features.slope + at,
            features.barrier, features.cos_angle,
        )
        logs += total(width, features.cos_angle)
        far_sum += total(width, features.barrier)
        for p in range(at, at + width):
            if features.r[p] < 3 and not excluded[p]:
                near = exponential(-features.r[p] * features.r[p])
                near_sum += near
                for k in range(job.channels):
                    job.colour[k] += near * job.z[k * size + p]
        if checkpoint(executor, 4 * width):
            return CANCELLED
    job.contrast = <float>exp(logs / far_sum)
    for k in range(job.channels):
        job.colour[k] /= near_sum
    return OK


cdef inline void compare_span(
    const Job* job, Index start, Index count, const Index* back, const Index* on, Out slope,
    Out barrier, Out cos_angle, Out cost,
) noexcept nogil:
    cdef Index size = pixel_count(job.grid), x, k, before, after
    cdef const float* r = job.features.r + start
    cdef const float* z
    cdef float rise[SPAN]
    cdef float rises[SPAN]
    cdef float aways[SPAN]
    cdef float away, colour, scale, contrast = job.contrast, flat_cost = job.flat_cost
    cdef int axis
    for x in range(count):
        barrier[x] = cos_angle[x] = rises[x] = aways[x] = ZERO
    for axis in range(job.grid.n[0] == 1, 3):
        before, after, scale = back[axis], on[axis], <float>(1 / job.grid.h[axis])
        for x in range(count):
            rise[x] = ZERO
        for k in range(job.channels):
            z, colour = job.z + k * size + start, <float>job.colour[k]
            for x in range(count):
                rise[x] += scale * (z[x] - colour) * (z[x + after] - z[x + before])
            for x in range(count if axis == 2 else 0):
                barrier[x] += (z[x] - colour) * (z[x] - colour)
        for x in range(count):
            away = scale * (r[x + after] - r[x + before])
            cos_angle[x] += rise[x] * away
            rises[x] += rise[x] * rise[x]
            aways[x] += away * away
    scale = ONE / job.channels
    for x in range(count):
        cos_angle[x] /= sqrtf(rises[x] * aways[x]) + <float>1e-15
        barrier[x] = sqrtf(scale * barrier[x]) / contrast
        slope[x] /= contrast
        cost[x] = flat_cost + sqrtf(slope[x])


cdef void compare_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Job* job = <const Job*>data
    cdef Index width = job.grid.n[2], x = 0, count, at
    cdef Index back[3]
    cdef Index on[3]
    cdef int axis
    for axis in range(2):
        back[axis], on[axis] = offset_before(job.grid, row, axis), offset_after(job.grid, row, axis)
    while x < width:
        at, back[2], on[2] = row * width + x, -(x > 0), x + 1 < width
        count = min(SPAN, width - 1 - x) if back[2] and on[2] else 1
        compare_span(
            job, at, count, back, on, job.features.slope + at, job.features.barrier + at,
            job.features.cos_angle + at, job.cost + at,
        )
        x += count


cdef Status compute_features(
    const Grid* grid, const float* z, Index channels, const uint8_t* excluded,
    const Parameters* parameters, const Features* features, float* cost, Executor* executor,
) noexcept nogil:
    cdef Job job = Job(
        grid, z, channels, features[0], cost, parameters.flat_cost, 0,
        <double*>allocate(channels, sizeof(double)),
    )
    if job.colour == NULL:
        return NO_MEMORY
    cdef Status status = measure_near_markers(&job, excluded, executor)
    if status == OK:
        status = parallel_for(
            executor, compare_row, &job, row_count(grid), 8 * channels * grid.n[2]
        )
    if status == OK:
        status = raise_to_barrier(grid, features.r, features.barrier, executor)
    release(job.colour)
    return status


def features_and_cost(
    layout, const float[:, :, :, ::1] z, const float[:, :, ::1] r,
    const uint8_t[:, :, ::1] excluded, constants, PyExecutor py_executor,
):
    """Return the three features in one array, and the cost."""
    cdef Grid grid = as_grid(layout, (z, r, excluded))
    cdef Parameters parameters = as_parameters(constants)
    result = np.empty((4, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef Features features = Features(
        &r[0, 0, 0], &out[0, 0, 0, 0], &out[1, 0, 0, 0], &out[2, 0, 0, 0]
    )
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = compute_features(
            &grid, &z[0, 0, 0, 0], z.shape[0], &excluded[0, 0, 0], &parameters, &features,
            &out[3, 0, 0, 0], executor,
        )
    py_executor.finish(status)
    return result[:3], result[3]
