"""The first stage of Liu's model, equation (9), by the iteration of Chambolle and Pock (2011)."""

from libc.math cimport isfinite, sqrt, sqrtf
from libc.string cimport memcpy

from geoseg._ext.common.executor cimport (
    NO_MEMORY, OK, OVERFLOWED, Executor, Status, end_iteration, parallel_for
)
from geoseg._ext.common.grid cimport (
    Grid, axis_count, offset_after, offset_before, pixel_count, row_count
)
from geoseg._ext.common.history cimport History, empty_history, record
from geoseg._ext.common.platform cimport HALF, ONE, TWO, ZERO, In, Index, Out, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.reductions cimport total

cdef enum:
    ROUND = 16  # steps between measurements of the gap


# The energy Σ mu |∇⁺u| + mu2 |∇⁺u|² + fidelity (z − u)², over u in [0, 1]. No term is negative.
ctypedef struct Denoising:
    const Grid* grid
    const float* z  # in [0, 1]
    const float* fidelity
    float mu, mu2
    double tol      # for the duality gap, as a share of the energy
    Index max_iter


ctypedef struct Iterate:
    Denoising problem
    float* u
    float* u_bar    # 2u⁺ − u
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
        step, r = 1 if axis == 2 else offset_after(it.problem.grid, row, axis), it.r[axis]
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
        p, step, r = it.p[axis] + row * width, offset_before(it.problem.grid, row, axis), it.r[axis]
        inner = step != 0
        for x in range(width):
            out[x] += r * (p[x] - inner * p[x + step])


cdef inline float norm(float a, float b, float c) noexcept nogil:
    return sqrtf(a * a + b * b + c * c)


cdef inline void dual_ascent(
    Index width, Iterate it, In slope, Out p0, Out p1, Out p2
) noexcept nogil:
    # The proximal step of the dual field shrinks the part of |p| that is above μ by this factor.
    cdef float outer_slope = TWO * it.problem.mu2 / (TWO * it.problem.mu2 + it.sigma)
    cdef float mu = it.problem.mu, a, b, c, size, factor
    cdef Index x
    for x in range(width):
        a = p0[x] + it.sigma * slope[x]
        b = p1[x] + it.sigma * slope[width + x]
        c = p2[x] + it.sigma * slope[2 * width + x]
        size = norm(a, b, c)
        factor = (mu + outer_slope * (size - mu)) / size if size > mu else ONE
        p0[x], p1[x], p2[x] = factor * a, factor * b, factor * c


cdef void dual_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Iterate* it = <const Iterate*>data
    cdef Index width = it.problem.grid.n[2], at = row * width
    cdef float* slope = it.scratch + 4 * worker * width
    gradient(it, it.u_bar, row, slope)
    dual_ascent(width, it[0], slope, it.p[0] + at, it.p[1] + at, it.p[2] + at)


cdef inline void primal_descent(
    Index width, float tau, In z, In fidelity, In div_p, Out u, Out u_bar
) noexcept nogil:
    cdef float fit_step, new
    cdef Index x
    for x in range(width):
        fit_step = TWO * tau * fidelity[x]
        new = min(max((u[x] + tau * div_p[x] + fit_step * z[x]) / (ONE + fit_step), ZERO), ONE)
        u_bar[x], u[x] = TWO * new - u[x], new


cdef void primal_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Iterate* it = <const Iterate*>data
    cdef Index width = it.problem.grid.n[2], at = row * width
    cdef float* div_p = it.scratch + 4 * worker * width
    divergence(it, row, div_p)
    primal_descent(
        width, it.tau, it.problem.z + at, it.problem.fidelity + at, div_p, it.u + at, it.u_bar + at
    )


cdef void measure_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Iterate* it = <const Iterate*>data
    cdef Denoising m = it.problem
    cdef Index width = m.grid.n[2], at = row * width, x, p
    cdef float* terms = it.scratch + 4 * worker * width
    cdef float* div_p = terms + 3 * width
    cdef float slope, excess, v, w, z, conjugate = HALF * HALF / m.mu2 if m.mu2 else ZERO
    gradient(it, it.u, row, terms)
    divergence(it, row, div_p)
    for x in range(width):
        p = at + x
        w, z = m.fidelity[p], m.z[p]
        slope = norm(terms[x], terms[width + x], terms[2 * width + x])
        terms[x] = (m.mu + m.mu2 * slope) * slope + w * (z - it.u[p]) * (z - it.u[p])
        # The conjugates of the two terms, whose sum is minus the dual energy. v attains the second.
        excess = max(norm(it.p[0][p], it.p[1][p], it.p[2][p]) - m.mu, ZERO)
        v = min(max(z + HALF * div_p[x] / (w + <float>1e-30), ZERO), ONE)
        div_p[x] = terms[x] + conjugate * excess * excess + div_p[x] * v - w * (z - v) * (z - v)
    it.sums[2 * row], it.sums[2 * row + 1] = total(width, terms), total(width, div_p)


cdef Status measure(Iterate* it, double* energy, double* gap, Executor* executor) noexcept nogil:
    cdef Index rows = row_count(it.problem.grid), row
    cdef Status status = parallel_for(executor, measure_row, it, rows, 4 * it.problem.grid.n[2])
    energy[0] = gap[0] = 0
    for row in range(rows):
        energy[0] += it.sums[2 * row]
        gap[0] += it.sums[2 * row + 1]
    if status == OK and not isfinite(gap[0]):
        return OVERFLOWED
    gap[0] = max(gap[0], 0)
    return status


cdef Status iterate(
    Iterate* it, double* energy, History* history, Executor* executor
) noexcept nogil:
    cdef Index max_iter = it.problem.max_iter
    cdef Index rows = row_count(it.problem.grid), work = 2 * it.problem.grid.n[2]
    cdef double residual = 1
    cdef Status status = OK
    while status == OK and history.size < max_iter and not history.converged:
        status = parallel_for(executor, dual_row, it, rows, work)
        if status == OK:
            status = parallel_for(executor, primal_row, it, rows, work)
        if status == OK and (history.size % ROUND == 0 or history.size + 1 == max_iter):
            status = measure(it, energy, &history.gap, executor)
            residual = history.gap / (energy[0] + 0.01 / it.tau)  # the minimum may be 0
            history.converged = residual <= it.problem.tol
        if status == OK and not record(history, residual):
            return NO_MEMORY
        if status == OK:
            status = end_iteration(executor, history.size, residual)
    return status


# Minimise it. u holds the start, in [0, 1], and ends as the solution.
cdef Status denoise(
    const Denoising* problem, float* u, double* energy, History* history, Executor* executor
) noexcept nogil:
    cdef const Grid* grid = problem.grid
    cdef Index size = pixel_count(grid)
    cdef Status status = NO_MEMORY
    cdef Iterate it
    cdef int axis
    it.problem, it.u = problem[0], u
    # τ σ |∇|² ≤ 1. The ratio of the two steps assumes that u changes a tenth as much as p/μ.
    it.tau = <float>(0.1 / ((problem.mu + 0.1 * problem.mu2 + 1e-12) * sqrt(4 * axis_count(grid))))
    it.sigma = <float>(1 / (4.0 * axis_count(grid) * it.tau))
    it.u_bar = <float*>allocate(4 * size + 4 * executor.workers * grid.n[2], sizeof(float))
    it.sums = <double*>allocate(2 * row_count(grid), sizeof(double))
    if it.u_bar != NULL and it.sums != NULL:
        for axis in range(3):
            it.p[axis], it.r[axis] = it.u_bar + (axis + 1) * size, <float>(1 / grid.h[axis])
        it.scratch = it.u_bar + 4 * size
        memcpy(it.u_bar, u, size * sizeof(float))
        status = iterate(&it, energy, history, executor)
    release(it.u_bar)
    release(it.sums)
    return status


def solve(
    layout, model, solver, const float[:, :, ::1] fidelity, const float[:, :, ::1] z,
    float[:, :, ::1] u, PyExecutor py_executor,
):
    """Solve for u in place, and return how it converged and its energy."""
    cdef Grid grid = as_grid(layout, (fidelity, z, u))
    cdef Denoising problem = Denoising(
        &grid, &z[0, 0, 0], &fidelity[0, 0, 0], model.mu, model.mu2, solver.tol, solver.max_iter
    )
    cdef History history = empty_history()
    cdef Executor* executor = py_executor.begin("solve")
    cdef double energy
    with nogil:
        status = denoise(&problem, &u[0, 0, 0], &energy, &history, executor)
    return py_executor.finish_solve(status, &history), energy
