"""The default model's weight and forcing. docs/one-click.md derives them."""

from libc.math cimport INFINITY, expf, fabsf, powf, sqrtf
from libc.stdint cimport uint8_t

from geoseg._ext.cues cimport Cues, Taste
from geoseg._ext.grid cimport Grid, row_count, step_back, step_on
from geoseg._ext.host cimport Host, Status, spread
from geoseg._ext.platform cimport HALF, Index, ONE, TWO, ZERO
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np


# What the markers say of the object's size, and where the grid lies in the image.
ctypedef struct Setting:
    float offset     # added to the distance from the seeds, as if they had grown from one click
    float seed_hole  # the price of cutting round a seed alone, and
    float stop_hole  # round a stop
    int inner[6]     # for each end of each axis: the image goes on there, so g is 1


ctypedef struct Job:
    const Grid* grid
    Taste taste
    Setting setting
    Cues cues
    const float* T
    const float* stop_r  # the Euclidean distance from the stops, or inf
    const uint8_t* wall
    float* weight
    float* rho
    float* forcing


cdef inline float edge_weight(const Job* job, Index p, float x) noexcept nogil:
    """g: low at an edge that is strong beside those already crossed, and faces the seeds."""
    cdef float facing = job.cues.facing[p]
    cdef float e = job.taste.edge_gain * job.cues.slope[p] * sqrtf(job.cues.r[p] + ONE)
    e /= job.T[p] + job.taste.edge_memory
    e *= expf(job.taste.slant * (fabsf(facing) - ONE) + job.taste.backwards * (facing - ONE))
    cdef float weak = ONE / (ONE + powf(e, job.taste.sharpness))
    return job.taste.floor + job.taste.pinhole / (x * x) + weak


cdef inline float length_price(const Job* job, Index p, float x) noexcept nogil:
    """ρ: falls with the distance, so that a boundary is not dear merely for being large."""
    cdef float small = job.taste.radius / x, r = job.cues.r[p] + HALF, a = job.stop_r[p] + HALF
    cdef float seed = job.setting.seed_hole / (r * r * sqrtf(r))
    cdef float stop = job.setting.stop_hole * (ONE + TWO * TWO / (a * a)) / a
    if job.grid.n[0] > 1:
        seed, stop = seed / r, stop / a
    return (ONE + small * sqrtf(small)) * powf(x, -job.taste.decay) + seed + stop


cdef void price_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Job* job = <const Job*>data
    cdef Index width = job.grid.n[2], column, p
    cdef Index steps[6]
    cdef float x, g, rho, d, foreign, border, inner, shore
    cdef int side
    for side in range(2):
        steps[2 * side] = step_back(job.grid, row, side)
        steps[2 * side + 1] = step_on(job.grid, row, side)
    for column in range(width):
        p, steps[4], steps[5] = row * width + column, -(column > 0), column + 1 < width
        x = job.cues.r[p] + job.setting.offset + HALF
        g, rho, d = edge_weight(job, p, x), length_price(job, p, x), job.cues.unlike[p]
        border = inner = shore = ZERO
        for side in range(2 * (job.grid.n[0] == 1), 6):
            if steps[side] == 0 and job.setting.inner[side]:
                inner += ONE / <float>job.grid.h[side // 2]
            elif steps[side] == 0:
                border += ONE / <float>job.grid.h[side // 2]
            elif job.wall[p + steps[side]]:
                shore += ONE / <float>job.grid.h[side // 2]
        job.weight[p], job.rho[p] = g * rho, rho
        foreign = d / (d + job.taste.tolerance)
        job.forcing[p] = rho * (
            job.taste.affinity * (TWO * foreign - ONE)
            + job.taste.frame * foreign * border + inner
            + job.taste.shore * shore
        )


cdef void seal_row(void* data, Index row, int worker) noexcept nogil:
    """Pin the wall out, and refund what the total variation charges for touching it."""
    cdef const Job* job = <const Job*>data
    cdef Index width = job.grid.n[2], up = step_on(job.grid, row, 0), p
    cdef Index down = step_on(job.grid, row, 1), end = (row + 1) * width
    cdef const uint8_t* wall = job.wall
    cdef float w[3]
    for p in range(3):
        w[p] = <float>(1 / (job.grid.h[p] * job.grid.h[p]))
    for p in range(row * width, end):
        if wall[p]:
            job.weight[p], job.forcing[p] = ZERO, <float>INFINITY
        else:
            job.forcing[p] -= job.weight[p] * sqrtf(
                w[0] * (wall[p + up] != 0) + w[1] * (wall[p + down] != 0)
                + w[2] * (wall[p + (p + 1 < end)] != 0)
            )


def energy(
    layout, Taste taste, Setting setting, const float[:, :, ::1] r, float[:, :, :, ::1] cues,
    const float[:, :, ::1] T, const float[:, :, ::1] stop_r, const uint8_t[:, :, ::1] wall,
    Runner runner,
):
    """Return the weight, ρ and the forcing, with nothing pinned yet."""
    cdef Grid grid = as_grid(layout, (r, cues, T, stop_r, wall))
    result = np.empty((3, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef Job job = Job(
        &grid, taste, setting,
        Cues(&r[0, 0, 0], &cues[0, 0, 0, 0], &cues[1, 0, 0, 0], &cues[2, 0, 0, 0]),
        &T[0, 0, 0], &stop_r[0, 0, 0], &wall[0, 0, 0],
        &out[0, 0, 0, 0], &out[1, 0, 0, 0], &out[2, 0, 0, 0],
    )
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = spread(host, price_row, &job, row_count(&grid), 16 * grid.n[2])
    runner.finish(status)
    return tuple(result)


def seal_in_place(
    layout, const uint8_t[:, :, ::1] wall, float[:, :, ::1] weight, float[:, :, ::1] forcing,
    Runner runner,
):
    """Keep a piece out of the wall, and let it run along the wall for nothing."""
    cdef Grid grid = as_grid(layout, (wall, weight, forcing))
    cdef Job job
    job.grid, job.wall = &grid, &wall[0, 0, 0]
    job.weight, job.forcing = &weight[0, 0, 0], &forcing[0, 0, 0]
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = spread(host, seal_row, &job, row_count(&grid), 2 * grid.n[2])
    runner.finish(status)
