"""The default model's weight and forcing. docs/one-click.md derives them."""

from libc.math cimport INFINITY, fabsf, sqrtf

from geoseg._ext.elementary cimport exponential, logarithm
from geoseg._ext.grid cimport row_count, step_back, step_on
from geoseg._ext.host cimport spread
from geoseg._ext.platform cimport HALF, In, Index, ONE, Out, TWO, ZERO
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np


cdef inline float edge_weight(
    Taste taste, float r, float x, float slope, float d, float facing, float T
) noexcept nogil:
    """g: low at an edge that is strong beside those already crossed, and faces the seeds."""
    cdef float e = taste.edge_gain * slope * sqrtf(r + ONE) / (T + taste.edge_memory)
    cdef float log_e = logarithm(e) + taste.depth * logarithm(ONE + <float>0.1 * d)
    log_e += taste.slant * (fabsf(facing) - ONE) + taste.backwards * (facing - ONE)
    cdef float weak = ONE / (ONE + exponential(taste.sharpness * log_e))
    return taste.floor + taste.pinhole / (x * x) + weak


cdef inline float length_price(
    Taste taste, Setting setting, bint volume, float r, float x, float stop_r
) noexcept nogil:
    """ρ: falls with the distance, so that a boundary is not dear merely for being large."""
    cdef float small = taste.radius / x, a = ONE / (r + HALF), b = ONE / (stop_r + HALF)
    cdef float seed = setting.seed_hole * a * a * sqrtf(a)
    cdef float stop = setting.stop_hole * (ONE + TWO * TWO * b * b) * b
    cdef float peaks = seed * a + stop * b if volume else seed + stop
    return (ONE + small * sqrtf(small)) * exponential(-taste.decay * logarithm(x)) + peaks


cdef inline float foreignness(Taste taste, float d) noexcept nogil:
    return d / (d + taste.tolerance)


cdef inline void price_inside(
    const Pricing* job, bint volume, Index start, Out weight, Out rho, Out forcing
) noexcept nogil:
    cdef Pricing v = job[0]
    cdef float r, x, d, g
    cdef Index p
    for p in range(start, start + job.grid.n[2]):
        r, d = v.cues.r[p], v.cues.unlike[p]
        x = r + v.setting.offset + HALF
        rho[p] = length_price(v.taste, v.setting, volume, r, x, v.stop_r[p])
        g = edge_weight(v.taste, r, x, v.cues.slope[p], d, v.cues.facing[p], v.T[p])
        weight[p] = g * rho[p]
        forcing[p] = rho[p] * v.taste.affinity * (TWO * foreignness(v.taste, d) - ONE)


cdef inline void price_side(
    const Pricing* job, int side, Index step, Index start, Index stop, In rho, Out forcing
) noexcept nogil:
    """Charge for the faces on one side of some pixels that lie on the frame or along the wall."""
    cdef float face = <float>(1 / job.grid.h[side // 2]), shore = job.taste.shore * face, q
    cdef const uint8_t* wall = job.wall + step
    cdef Index p
    if step:
        for p in range(start, stop):
            forcing[p] += rho[p] * shore * <float>(wall[p] != 0)
        return
    for p in range(start, stop):
        q = foreignness(job.taste, job.cues.unlike[p])
        forcing[p] += rho[p] * face * (ONE if job.setting.inner[side] else job.taste.frame * q * q)


cdef void price_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Pricing* job = <const Pricing*>data
    cdef Index start = row * job.grid.n[2], stop = start + job.grid.n[2]
    cdef int axis
    if job.grid.n[0] > 1:
        price_inside(job, True, start, job.weight, job.rho, job.forcing)
    else:
        price_inside(job, False, start, job.weight, job.rho, job.forcing)
    for axis in range(job.grid.n[0] == 1, 2):
        price_side(job, 2 * axis, step_back(job.grid, row, axis), start, stop, job.rho, job.forcing)
        price_side(
            job, 2 * axis + 1, step_on(job.grid, row, axis), start, stop, job.rho, job.forcing
        )
    price_side(job, 4, 0, start, start + 1, job.rho, job.forcing)
    price_side(job, 4, -1, start + 1, stop, job.rho, job.forcing)
    price_side(job, 5, 1, start, stop - 1, job.rho, job.forcing)
    price_side(job, 5, 0, stop - 1, stop, job.rho, job.forcing)


cdef Status price(const Pricing* job, Host* host) noexcept nogil:
    return spread(host, price_row, <void*>job, row_count(job.grid), 8 * job.grid.n[2])


cdef void seal_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Pricing* job = <const Pricing*>data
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


cdef Status seal(
    const Grid* grid, const uint8_t* wall, float* weight, float* forcing, Host* host
) noexcept nogil:
    cdef Pricing job
    job.grid, job.wall, job.weight, job.forcing = grid, wall, weight, forcing
    return spread(host, seal_row, &job, row_count(grid), 2 * grid.n[2])


def energy(
    layout, Taste taste, Setting setting, const float[:, :, ::1] r, float[:, :, :, ::1] cues,
    const float[:, :, ::1] T, const float[:, :, ::1] stop_r, const uint8_t[:, :, ::1] wall,
    Runner runner,
):
    """Return the weight, ρ and the forcing, with nothing pinned yet."""
    cdef Grid grid = as_grid(layout, (r, cues, T, stop_r, wall))
    result = tuple([np.empty(layout.dims, np.float32) for _ in range(3)])
    cdef float[:, :, ::1] weight = result[0], rho = result[1], forcing = result[2]
    cdef Pricing job
    job.grid, job.taste, job.setting = &grid, taste, setting
    job.cues = Cues(&r[0, 0, 0], &cues[0, 0, 0, 0], &cues[1, 0, 0, 0], &cues[2, 0, 0, 0])
    job.T, job.stop_r, job.wall = &T[0, 0, 0], &stop_r[0, 0, 0], &wall[0, 0, 0]
    job.weight, job.rho, job.forcing = &weight[0, 0, 0], &rho[0, 0, 0], &forcing[0, 0, 0]
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = price(&job, host)
    runner.finish(status)
    return result


def seal_in_place(
    layout, const uint8_t[:, :, ::1] wall, float[:, :, ::1] weight, float[:, :, ::1] forcing,
    Runner runner,
):
    """Keep a piece out of the wall, and let it run along the wall for nothing."""
    cdef Grid grid = as_grid(layout, (wall, weight, forcing))
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = seal(&grid, &wall[0, 0, 0], &weight[0, 0, 0], &forcing[0, 0, 0], host)
    runner.finish(status)
