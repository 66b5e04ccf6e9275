"""The default model's measurements: the contrast near the seeds, and each pixel against it."""

from libc.math cimport exp, sqrtf

from geoseg._ext.barrier cimport raise_to_barrier
from geoseg._ext.elementary cimport exponential, logarithm
from geoseg._ext.grid cimport pixel_count, row_count, squared_gradient, step_back, step_on
from geoseg._ext.host cimport CANCELLED, NO_MEMORY, OK, checkpoint, spread
from geoseg._ext.lanes cimport total
from geoseg._ext.platform cimport In, ONE, Out, TWO, ZERO, allocate, release
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np

cdef enum:
    SPAN = 256  # pixels of a row that are compared at a time


ctypedef struct Job:
    const Grid* grid
    const float* z
    Index channels
    Cues cues
    float* cost
    float flat_cost
    float contrast
    double* colour  # c, for each channel


cdef inline void weigh_slopes(
    Index count, bint volume, In r, const uint8_t* wall, Out slope, Out weights, Out logs
) noexcept nogil:
    cdef Index x
    cdef float far
    for x in range(count):
        slope[x] = sqrtf(slope[x]) + <float>1e-4  # a flat region still has a scale
        far = r[x] + TWO
        far = far * far * far * sqrtf(far) * (far if volume else ONE)
        weights[x] = <float>(wall[x] == 0) / far
        logs[x] = weights[x] * logarithm(slope[x])


cdef Status sample_seeds(Job* job, const uint8_t* wall, Host* host) noexcept nogil:
    """Write |∇z| to `slope`, and find its geometric mean and the mean of z near the seeds."""
    cdef Index size = pixel_count(job.grid), width = job.grid.n[2], row, at, p, k
    cdef double logs = 0, far_sum = 0, near_sum = 0
    cdef Cues cues = job.cues
    cdef float near
    for row in range(row_count(job.grid)):
        at = row * width
        squared_gradient(job.grid, job.z, job.channels, row, cues.slope + at)
        weigh_slopes(  # the other two cues are not written yet, so they serve as scratch
            width, job.grid.n[0] > 1, cues.r + at, wall + at, cues.slope + at, cues.unlike,
            cues.facing,
        )
        logs, far_sum = logs + total(width, cues.facing), far_sum + total(width, cues.unlike)
        for p in range(at, at + width):
            if cues.r[p] < 3 and not wall[p]:
                near = exponential(-cues.r[p] * cues.r[p])
                near_sum += near
                for k in range(job.channels):
                    job.colour[k] += near * job.z[k * size + p]
        if checkpoint(host, 4 * width):
            return CANCELLED
    job.contrast = <float>exp(logs / far_sum)
    for k in range(job.channels):
        job.colour[k] /= near_sum
    return OK


cdef inline void compare_span(
    const Job* job, Index start, Index count, const Index* back, const Index* on, Out slope,
    Out unlike, Out facing, Out cost,
) noexcept nogil:
    cdef Index size = pixel_count(job.grid), x, k, before, after
    cdef const float* r = job.cues.r + start
    cdef const float* z
    cdef float rise[SPAN]
    cdef float rises[SPAN]
    cdef float aways[SPAN]
    cdef float away, colour, pace, contrast = job.contrast, flat_cost = job.flat_cost
    cdef int axis
    for x in range(count):
        unlike[x] = facing[x] = rises[x] = aways[x] = ZERO
    for axis in range(job.grid.n[0] == 1, 3):
        before, after, pace = back[axis], on[axis], <float>(1 / job.grid.h[axis])
        for x in range(count):
            rise[x] = ZERO
        for k in range(job.channels):
            z, colour = job.z + k * size + start, <float>job.colour[k]
            for x in range(count):
                rise[x] += pace * (z[x] - colour) * (z[x + after] - z[x + before])
            for x in range(count if axis == 2 else 0):
                unlike[x] += (z[x] - colour) * (z[x] - colour)
        for x in range(count):
            away = pace * (r[x + after] - r[x + before])
            facing[x] += rise[x] * away
            rises[x] += rise[x] * rise[x]
            aways[x] += away * away
    pace = ONE / job.channels
    for x in range(count):
        facing[x] /= sqrtf(rises[x] * aways[x]) + <float>1e-15
        unlike[x] = sqrtf(pace * unlike[x]) / contrast
        slope[x] /= contrast
        cost[x] = flat_cost + sqrtf(slope[x])


cdef void compare_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Job* job = <const Job*>data
    cdef Index width = job.grid.n[2], x = 0, count, at
    cdef Index back[3]
    cdef Index on[3]
    cdef int axis
    for axis in range(2):
        back[axis], on[axis] = step_back(job.grid, row, axis), step_on(job.grid, row, axis)
    while x < width:
        at, back[2], on[2] = row * width + x, -(x > 0), x + 1 < width
        count = min(SPAN, width - 1 - x) if back[2] and on[2] else 1
        compare_span(
            job, at, count, back, on, job.cues.slope + at, job.cues.unlike + at,
            job.cues.facing + at, job.cost + at,
        )
        x += count


cdef Status survey(
    const Grid* grid, const float* z, Index channels, const uint8_t* wall, const Taste* taste,
    const Cues* cues, float* cost, Host* host,
) noexcept nogil:
    cdef Job job = Job(
        grid, z, channels, cues[0], cost, taste.flat_cost, 0,
        <double*>allocate(channels, sizeof(double)),
    )
    if job.colour == NULL:
        return NO_MEMORY
    cdef Status status = sample_seeds(&job, wall, host)
    if status == OK:
        status = spread(host, compare_row, &job, row_count(grid), 8 * channels * grid.n[2])
    if status == OK:
        status = raise_to_barrier(grid, cues.r, cues.unlike, host)
    release(job.colour)
    return status


def measured(
    layout, const float[:, :, :, ::1] z, const float[:, :, ::1] r, const uint8_t[:, :, ::1] wall,
    Taste taste, Runner runner,
):
    """Return the three cues in one array, and the cost."""
    cdef Grid grid = as_grid(layout, (z, r, wall))
    result = np.empty((4, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef Cues cues = Cues(&r[0, 0, 0], &out[0, 0, 0, 0], &out[1, 0, 0, 0], &out[2, 0, 0, 0])
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = survey(
            &grid, &z[0, 0, 0, 0], z.shape[0], &wall[0, 0, 0], &taste, &cues, &out[3, 0, 0, 0], host
        )
    runner.finish(status)
    return result[:3], result[3]
