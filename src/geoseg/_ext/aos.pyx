"""Additive operator splitting, with the paper's damping where u is near 0 or 1.

A step makes one pass for each axis. The pass along the rows also sets up the systems, and the last
pass also averages the solutions and measures the change.
"""

from libc.math cimport INFINITY, fabsf, isfinite, sqrt, sqrtf
from libc.stdlib cimport free

from geoseg._ext.fit cimport as_fit, refit
from geoseg._ext.grid cimport axis_count, pixel_count, row_count, squared_gradient, stride
from geoseg._ext.history cimport record
from geoseg._ext.host cimport NO_MEMORY, OK, OVERFLOWED, report, spread
from geoseg._ext.lanes cimport largest, total
from geoseg._ext.penalty cimport penalty_curvature, penalty_slope
from geoseg._ext.platform cimport HALF, In, ONE, Out, ZERO, allocate, ceil_div, prefetch, release
from geoseg._ext.runner cimport Runner, as_grid
from geoseg._ext.thomas cimport AHEAD, BLOCK, STRIP, solve_lines, solve_rows

import numpy as np


# Sums over the pixels of one step.
ctypedef struct Change:
    double step     # (u⁺ − u)²
    double size     # u²
    double doubt    # |u⁺ − mask|
    double flipped  # pixels that crossed the threshold
    double moved    # pixels that crossed ½, and so changed phase


ctypedef struct Constants:
    float tau
    float zeta
    float epsilon
    float epsilon2
    float threshold
    float alpha
    float damped  # 1/(1 + τ α b)
    float share   # 1/(the number of axes)


ctypedef struct Job:
    const Grid* grid
    Constants constants
    const float* weight
    const float* forcing
    float* u
    float* G
    float* mobility  # (I + B)⁻¹
    float* rhs
    float* summed    # the solutions along the axes so far
    float k[3]       # m τ/2h²
    int axis         # of the pass over strips
    bint last
    float* scratch
    Index scratch_size  # for each worker
    Change* changes     # for each strip of the last pass


cdef inline void set_up(
    Index count, Constants c, In u, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    """Turn G from |∇u|² into the diffusivity, and write the rest of the system."""
    cdef Index x
    for x in range(count):
        G[x] = weight[x] / sqrtf(G[x] + c.epsilon2)
        mobility[x] = c.damped if min(fabsf(u[x]), fabsf(u[x] - ONE)) <= c.zeta else ONE
        rhs[x] = u[x] - c.tau * mobility[x] * (
            forcing[x] + c.alpha * penalty_slope(u[x], c.epsilon)
        )


cdef void solve_block(void* data, Index block, int worker) noexcept nogil:
    cdef Job* job = <Job*>data
    cdef Index width = job.grid.n[2], rows = min(BLOCK, row_count(job.grid) - block * BLOCK)
    cdef Index row, at
    cdef float* scratch = job.scratch + worker * job.scratch_size
    for row in range(block * BLOCK, block * BLOCK + rows):
        at = row * width
        squared_gradient(job.grid, job.u, 1, row, job.G + at)
        set_up(
            width, job.constants, job.u + at, job.weight + at, job.forcing + at,
            job.G + at, job.mobility + at, job.rhs + at,
        )
    at = block * BLOCK * width
    if rows == BLOCK:  # a constant lets the compiler transpose in registers
        solve_rows(
            width, BLOCK, job.G + at, job.mobility + at, job.rhs + at, job.k[2], scratch,
            job.summed + at,
        )
    else:
        solve_rows(
            width, rows, job.G + at, job.mobility + at, job.rhs + at, job.k[2], scratch,
            job.summed + at,
        )


cdef inline void average(
    Index lanes, Constants c, In summed, In x, Out u, Out sums
) noexcept nogil:
    """Take the step, and add to each lane's terms of a Change."""
    cdef Index lane
    cdef float old, new
    for lane in range(lanes):
        old, new = u[lane], c.share * (summed[lane] + x[lane])
        u[lane] = new
        sums[lane] += (new - old) * (new - old)
        sums[STRIP + lane] += old * old
        sums[2 * STRIP + lane] += fabsf(new - (ONE if new > c.threshold else ZERO))
        sums[3 * STRIP + lane] += ONE if (new > c.threshold) != (old > c.threshold) else ZERO
        sums[4 * STRIP + lane] += ONE if (new > HALF) != (old > HALF) else ZERO


cdef void solve_strip(void* data, Index item, int worker) noexcept nogil:
    cdef Job* job = <Job*>data
    cdef Index length = job.grid.n[job.axis], step = stride(job.grid, job.axis)
    cdef Index strips = ceil_div(step, STRIP), lanes = min(STRIP, step - item % strips * STRIP)
    cdef Index start = item // strips * step * length + item % strips * STRIP, at, i, lane
    cdef float* x = job.scratch + worker * job.scratch_size
    cdef float sums[5 * STRIP]
    if length > 1:
        solve_lines(
            length, lanes, step, job.G + start, job.mobility + start, job.rhs + start,
            job.k[job.axis], x + length * lanes, x,
        )
    else:  # a single row has no second axis to add
        for lane in range(lanes):
            x[lane] = ZERO
    if not job.last:
        for i in range(length):
            for lane in range(lanes):
                job.summed[start + i * step + lane] += x[i * lanes + lane]
        return

    for i in range(5 * STRIP):
        sums[i] = ZERO
    for i in range(length):
        at = start + i * step
        if i + AHEAD < length:
            for lane in range(0, lanes, 16):
                prefetch(job.summed + at + AHEAD * step + lane)
                prefetch(job.u + at + AHEAD * step + lane)
        average(lanes, job.constants, job.summed + at, x + i * lanes, job.u + at, sums)
    job.changes[item] = Change(
        total(lanes, sums), total(lanes, sums + STRIP), total(lanes, sums + 2 * STRIP),
        total(lanes, sums + 3 * STRIP), total(lanes, sums + 4 * STRIP),
    )


cdef Status take_step(Job* job, Change* change, Host* host) noexcept nogil:
    cdef const Grid* grid = job.grid
    cdef int outer = 0 if axis_count(grid) == 3 else 1
    cdef Index strips = 0, item
    cdef Status status = spread(
        host, solve_block, job, ceil_div(row_count(grid), BLOCK), 4 * BLOCK * grid.n[2]
    )
    for job.axis in range(1, outer - 1, -1):
        job.last = job.axis == outer
        strips = ceil_div(stride(grid, job.axis), STRIP) * (grid.n[0] if job.axis else 1)
        if status == OK:
            status = spread(host, solve_strip, job, strips, 2 * pixel_count(grid) // strips)
    change[0] = Change(0, 0, 0, 0, 0)
    for item in range(strips):
        change.step += job.changes[item].step
        change.size += job.changes[item].size
        change.doubt += job.changes[item].doubt
        change.flipped += job.changes[item].flipped
        change.moved += job.changes[item].moved
    return status


cdef Status iterate(
    Job* job, const Settings* settings, const Fit* fit, float* forcing, History* history, Host* host
) noexcept nogil:
    cdef Index size = pixel_count(job.grid), calm = 0
    cdef double b = penalty_curvature(settings.epsilon), residual, doubt = 0
    cdef Change change = Change(0, 0, 0, 0, 1)
    cdef Status status = OK
    if fit == NULL:
        job.constants.alpha = largest(size, forcing)
    while status == OK and history.iterations < settings.max_iter and not history.converged:
        if fit != NULL and change.moved:
            status = refit(fit, size, job.u, forcing, &job.constants.alpha, host)
        job.constants.damped = <float>(1 / (1 + settings.tau * job.constants.alpha * b))
        if status == OK:
            status = take_step(job, &change, host)
        if status != OK:
            return status
        if not isfinite(change.step + change.size):
            return OVERFLOWED
        residual = sqrt(change.step / change.size) if change.size else INFINITY if change.step else 0
        if not record(history, residual):
            return NO_MEMORY
        history.iterations += 1
        history.converged = residual < settings.tol

        # A faint object takes hundreds of steps to reach the threshold. Its mask is not settled
        # while u drifts away from it, even though no pixel has flipped yet.
        calm += 1
        if calm == settings.patience and not change.flipped and change.doubt < doubt + 0.5:
            history.converged = True
        elif calm == settings.patience or change.flipped or history.iterations == 1:
            calm, doubt = 0, change.doubt
        status = report(host, history.iterations, residual)
    return status


cdef Status run_aos(
    const Grid* grid, const Settings* settings, const float* weight, float* forcing,
    const Fit* fit, float* u, History* history, Host* host,
) noexcept nogil:
    cdef Index size = pixel_count(grid), span = 16 * (ceil_div(size, 16) | 1), p
    cdef int axes = axis_count(grid), axis
    cdef Job job
    job.grid, job.weight, job.forcing, job.u = grid, weight, forcing, u
    job.constants = Constants(
        <float>settings.tau, <float>settings.zeta, <float>settings.epsilon,
        <float>settings.epsilon2, <float>settings.threshold, 0, 1, <float>(1.0 / axes),
    )
    job.scratch_size = 5 * min(BLOCK, row_count(grid)) * grid.n[2]
    for axis in range(3):
        job.k[axis] = <float>(axes * settings.tau / (2 * grid.h[axis] * grid.h[axis]))
        if axis < 2:
            job.scratch_size = max(
                job.scratch_size, 2 * grid.n[axis] * min(STRIP, stride(grid, axis))
            )
    job.scratch_size = 16 * ceil_div(job.scratch_size, 16)

    job.G = <float*>allocate(4 * span + host.workers * job.scratch_size, sizeof(float))
    job.changes = <Change*>allocate(ceil_div(grid.n[1] * grid.n[2], STRIP), sizeof(Change))
    cdef Status status = NO_MEMORY
    if job.G != NULL and job.changes != NULL:
        job.mobility, job.rhs = job.G + span, job.G + 2 * span
        job.summed, job.scratch = job.G + 3 * span, job.G + 4 * span
        status = iterate(&job, settings, fit, forcing, history, host)
    for p in range(size if status == OK else 0):
        u[p] = min(max(u[p], ZERO), ONE)
    release(job.G)
    release(job.changes)
    return status


def solve(
    layout, Settings settings, const float[:, :, ::1] weight, const float[:, :, ::1] forcing, fit,
    double[:, ::1] means, float[:, :, ::1] u, Runner runner,
):
    """Run AOS on u in place, and return the residuals and whether it converged."""
    cdef Grid grid = as_grid(layout, (weight, forcing, u))
    cdef Fit terms
    cdef const Fit* fitted = NULL
    if fit is not None:
        terms = as_fit(fit, means)
        fitted = &terms
    cdef History history = History(NULL, 0, 0, 0, False)
    cdef Host* host = runner.begin("solve")
    cdef Status status
    with nogil:
        status = run_aos(
            &grid, &settings, &weight[0, 0, 0], <float*>&forcing[0, 0, 0], fitted, &u[0, 0, 0],
            &history, host,
        )
    try:
        runner.finish(status)
        return np.array([history.residuals[i] for i in range(history.size)]), history.converged
    finally:
        free(history.residuals)
