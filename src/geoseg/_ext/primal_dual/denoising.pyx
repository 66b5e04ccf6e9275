"""The first stage of Liu's model, by Chambolle and Pock's primal-dual iteration."""

from libc.math cimport isfinite, sqrt, sqrtf
from libc.stdlib cimport free
from libc.string cimport memcpy

from geoseg._ext.grid cimport axis_count, pixel_count, row_count, step_back, step_on
from geoseg._ext.history cimport as_array, record
from geoseg._ext.host cimport NO_MEMORY, OK, OVERFLOWED, report, spread
from geoseg._ext.lanes cimport total
from geoseg._ext.platform cimport HALF, In, ONE, Out, TWO, ZERO, allocate, release
from geoseg._ext.runner cimport Runner, as_grid

cdef enum:
    ROUND = 16  # steps between measurements of the gap


ctypedef struct Iterate:
    Denoising problem
    float* u
    float* lead     # 2u⁺ − u
    float* p[3]     # the dual field, which is 0 across the far border
    float* scratch  # four rows for each worker
    double* sums    # each row's energy and gap
    float r[3]      # 1/h
    float tau
    float sigma


cdef inline void gradient(const Iterate* it, const float* u, Index row, Out out) noexcept nogil:
    """Write the three components of one row of ∇⁺u, one after another."""
    cdef Index width = it.problem.grid.n[2], step, x
    cdef float r
    cdef int axis
    u += row * width
    for axis in range(3):
        step, r = 1 if axis == 2 else step_on(it.problem.grid, row, axis), it.r[axis]
        for x in range(width - (axis == 2)):
            out[axis * width + x] = r * (u[x + step] - u[x])
    out[3 * width - 1] = ZERO


cdef inline void divergence(const Iterate* it, Index row, Out out) noexcept nogil:
    cdef Index width = it.problem.grid.n[2], step, x
    cdef const float* p = it.p[2] + row * width
    cdef float r = it.r[2], inner
    cdef int axis
    out[0] = r * p[0]
    for x in range(1, width):
        out[x] = r * (p[x] - p[x - 1])
    for axis in range(2):
        p, step, r = it.p[axis] + row * width, step_back(it.problem.grid, row, axis), it.r[axis]
        inner = step != 0
        for x in range(width):
            out[x] += r * (p[x] - inner * p[x + step])


cdef inline float norm(float a, float b, float c) noexcept nogil:
    return sqrtf(a * a + b * b + c * c)


cdef inline void ascend(Index width, Iterate it, In slope, Out p0, Out p1, Out p2) noexcept nogil:
    cdef float mu = it.problem.mu, give = TWO * it.problem.mu2 / (TWO * it.problem.mu2 + it.sigma)
    cdef float a, b, c, size, shrink
    cdef Index x
    for x in range(width):
        a = p0[x] + it.sigma * slope[x]
        b = p1[x] + it.sigma * slope[width + x]
        c = p2[x] + it.sigma * slope[2 * width + x]
        size = norm(a, b, c)
        shrink = (mu + give * (size - mu)) / size if size > mu else ONE
        p0[x], p1[x], p2[x] = shrink * a, shrink * b, shrink * c


cdef void dual_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Iterate* it = <const Iterate*>data
    cdef Index width = it.problem.grid.n[2], at = row * width
    cdef float* slope = it.scratch + 4 * worker * width
    gradient(it, it.lead, row, slope)
    ascend(width, it[0], slope, it.p[0] + at, it.p[1] + at, it.p[2] + at)


cdef inline void descend(
    Index width, float tau, In z, In fidelity, In pull, Out u, Out lead
) noexcept nogil:
    cdef float hold, new
    cdef Index x
    for x in range(width):
        hold = TWO * tau * fidelity[x]
        new = min(max((u[x] + tau * pull[x] + hold * z[x]) / (ONE + hold), ZERO), ONE)
        lead[x], u[x] = TWO * new - u[x], new


cdef void primal_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Iterate* it = <const Iterate*>data
    cdef Index width = it.problem.grid.n[2], at = row * width
    cdef float* pull = it.scratch + 4 * worker * width
    divergence(it, row, pull)
    descend(
        width, it.tau, it.problem.z + at, it.problem.fidelity + at, pull, it.u + at, it.lead + at
    )


cdef void measure_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Iterate* it = <const Iterate*>data
    cdef Denoising m = it.problem
    cdef Index width = m.grid.n[2], at = row * width, x, p
    cdef float* terms = it.scratch + 4 * worker * width
    cdef float* pull = terms + 3 * width
    cdef float slope, over, best, w, z, stiff = HALF * HALF / m.mu2 if m.mu2 else ZERO
    gradient(it, it.u, row, terms)
    divergence(it, row, pull)
    for x in range(width):
        p = at + x
        w, z = m.fidelity[p], m.z[p]
        slope = norm(terms[x], terms[width + x], terms[2 * width + x])
        terms[x] = (m.mu + m.mu2 * slope) * slope + w * (z - it.u[p]) * (z - it.u[p])
        # The conjugates of the two terms, whose sum is minus the dual energy.
        over = max(norm(it.p[0][p], it.p[1][p], it.p[2][p]) - m.mu, ZERO)
        best = min(max(z + HALF * pull[x] / (w + <float>1e-30), ZERO), ONE)
        pull[x] = terms[x] + stiff * over * over + pull[x] * best - w * (z - best) * (z - best)
    it.sums[2 * row], it.sums[2 * row + 1] = total(width, terms), total(width, pull)


cdef Status measure(Iterate* it, double* energy, double* gap, Host* host) noexcept nogil:
    cdef Index rows = row_count(it.problem.grid), row
    cdef Status status = spread(host, measure_row, it, rows, 4 * it.problem.grid.n[2])
    energy[0] = gap[0] = 0
    for row in range(rows):
        energy[0] += it.sums[2 * row]
        gap[0] += it.sums[2 * row + 1]
    if status == OK and not isfinite(gap[0]):
        return OVERFLOWED
    gap[0] = max(gap[0], 0)
    return status


cdef Status iterate(
    Iterate* it, double tol, Index max_iter, double* energy, double* gap, History* history,
    Host* host,
) noexcept nogil:
    cdef Index rows = row_count(it.problem.grid), work = 2 * it.problem.grid.n[2]
    cdef double residual = 1
    cdef Status status = OK
    while status == OK and history.size < max_iter and not history.converged:
        status = spread(host, dual_row, it, rows, work)
        if status == OK:
            status = spread(host, primal_row, it, rows, work)
        if status == OK and (history.size % ROUND == 0 or history.size + 1 == max_iter):
            status = measure(it, energy, gap, host)
            residual = gap[0] / (energy[0] + 0.01 / it.tau)  # the minimum may be 0
            history.converged = residual <= tol
        if status == OK and not record(history, residual):
            return NO_MEMORY
        if status == OK:
            status = report(host, history.size, residual)
    return status


cdef Status denoise(
    const Denoising* problem, double tol, Index max_iter, float* u, double* energy, double* gap,
    History* history, Host* host,
) noexcept nogil:
    cdef const Grid* grid = problem.grid
    cdef Index size = pixel_count(grid)
    cdef Status status = NO_MEMORY
    cdef Iterate it
    cdef int axis
    it.problem, it.u = problem[0], u
    # τ σ |∇|² ≤ 1. The ratio suits a u that moves by a tenth as much as p/μ does.
    it.tau = <float>(0.1 / ((problem.mu + 0.1 * problem.mu2 + 1e-12) * sqrt(4 * axis_count(grid))))
    it.sigma = <float>(1 / (4.0 * axis_count(grid) * it.tau))
    it.lead = <float*>allocate(4 * size + 4 * host.workers * grid.n[2], sizeof(float))
    it.sums = <double*>allocate(2 * row_count(grid), sizeof(double))
    if it.lead != NULL and it.sums != NULL:
        for axis in range(3):
            it.p[axis], it.r[axis] = it.lead + (axis + 1) * size, <float>(1 / grid.h[axis])
        it.scratch = it.lead + 4 * size
        memcpy(it.lead, u, size * sizeof(float))
        status = iterate(&it, tol, max_iter, energy, gap, history, host)
    release(it.lead)
    release(it.sums)
    return status


def solve(
    layout, double tol, Index max_iter, float mu, float mu2, const float[:, :, ::1] fidelity,
    const float[:, :, ::1] z, float[:, :, ::1] u, Runner runner,
):
    """Solve in place, and return the residuals, whether it converged, the gap and the energy."""
    cdef Grid grid = as_grid(layout, (fidelity, z, u))
    cdef Denoising problem = Denoising(&grid, &z[0, 0, 0], &fidelity[0, 0, 0], mu, mu2)
    cdef History history = History(NULL, 0, 0, False)
    cdef Host* host = runner.begin("solve")
    cdef Status status
    cdef double energy, gap
    with nogil:
        status = denoise(&problem, tol, max_iter, &u[0, 0, 0], &energy, &gap, &history, host)
    try:
        runner.finish(status)
        return as_array(&history), history.converged, gap, energy
    finally:
        free(history.residuals)
