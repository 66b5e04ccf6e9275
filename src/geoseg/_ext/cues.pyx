"""The default model's measurements: the contrast near the seeds, and each pixel against it."""

from libc.math cimport exp, expf, logf, sqrtf

from geoseg._ext.grid cimport pixel_count, row_count, squared_gradient, step_back, step_on
from geoseg._ext.host cimport CANCELLED, NO_MEMORY, OK, checkpoint, spread
from geoseg._ext.platform cimport ONE, TWO, ZERO, allocate, release
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np


ctypedef struct Job:
    const Grid* grid
    const float* z
    Index channels
    Cues cues
    float* cost
    float flat_cost
    float contrast
    double* colour  # c, for each channel


cdef Status sample_seeds(Job* job, const uint8_t* wall, Host* host) noexcept nogil:
    """Write |∇z| to `slope`, and find its geometric mean and the mean of z near the seeds."""
    cdef Index size = pixel_count(job.grid), width = job.grid.n[2], row, p, k
    cdef double logs = 0, far_sum = 0, near_sum = 0
    cdef float r, far, near
    cdef float* slope = job.cues.slope
    for row in range(row_count(job.grid)):
        squared_gradient(job.grid, job.z, job.channels, row, slope + row * width)
        for p in range(row * width, (row + 1) * width):
            slope[p] = sqrtf(slope[p]) + <float>1e-4  # a flat region still has a scale
            if wall[p]:
                continue
            r = job.cues.r[p] + TWO
            far = ONE / (r * r * r * sqrtf(r) * (r if job.grid.n[0] > 1 else ONE))
            logs, far_sum = logs + far * logf(slope[p]), far_sum + far
            if job.cues.r[p] < 3:
                near = expf(-job.cues.r[p] * job.cues.r[p])
                near_sum += near
                for k in range(job.channels):
                    job.colour[k] += near * job.z[k * size + p]
        if checkpoint(host, 8 * width):
            return CANCELLED
    job.contrast = <float>exp(logs / far_sum)
    for k in range(job.channels):
        job.colour[k] /= near_sum
    return OK


cdef void compare_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Job* job = <const Job*>data
    cdef Index size = pixel_count(job.grid), width = job.grid.n[2], x, p, k
    cdef Index back[3]
    cdef Index on[3]
    cdef const float* z
    cdef float squares, rise, away, along, rises, aways, off
    cdef int axis
    for axis in range(2):
        back[axis], on[axis] = step_back(job.grid, row, axis), step_on(job.grid, row, axis)
    for x in range(width):
        p, back[2], on[2] = row * width + x, -(x > 0), x + 1 < width
        squares = along = rises = aways = ZERO
        for k in range(job.channels):
            off = job.z[k * size + p] - <float>job.colour[k]
            squares += off * off
        for axis in range(job.grid.n[0] == 1, 3):
            rise = ZERO
            for k in range(job.channels):
                z = job.z + k * size + p
                rise += (z[0] - <float>job.colour[k]) * (z[on[axis]] - z[back[axis]])
            rise /= <float>job.grid.h[axis]
            away = (job.cues.r[p + on[axis]] - job.cues.r[p + back[axis]]) / <float>job.grid.h[axis]
            along, rises, aways = along + rise * away, rises + rise * rise, aways + away * away
        job.cues.facing[p] = along / (sqrtf(rises * aways) + <float>1e-15)
        job.cues.unlike[p] = sqrtf(squares / job.channels) / job.contrast
        job.cues.slope[p] /= job.contrast
        job.cost[p] = job.flat_cost + sqrtf(job.cues.slope[p])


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
