"""The first stage of Liu's model, equation (9) of Roberts, Chen and Irion. It minimises

    Σ mu |∇u| + mu2 |∇u|² + fidelity (z − u)²

over u in [0, 1], where z is the image and the gradient is by forward differences. Each primal-dual
step updates the dual field p and then u, on the whole image. The duality gap decides when to stop.

References
----------
A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with applications
to imaging", Journal of Mathematical Imaging and Vision 40(1), 2011.
"""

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
    # The gap is measured once in this many steps.
    ROUND = 16
    # Each worker's scratch space has three rows for a gradient and one for a divergence.
    SCRATCH_ROWS = 4

cdef extern from *:
    # The step sizes assume that u and its gradient change by about TYPICAL_CHANGE during the solve,
    # and that p changes by about mu + TYPICAL_CHANGE × mu2.
    const double TYPICAL_CHANGE "0.1"
    # The relative gap divides by the energy, which may be 0. So ENERGY_FLOOR/τ is added to the
    # denominator, where τ is the primal step size.
    const double ENERGY_FLOOR "0.01"
    # These keep denominators above 0 when mu and mu2 are 0, and where the fidelity is 0.
    const double STEP_GUARD "1e-12"
    const float FIDELITY_GUARD "1e-30f"


# The arrays have the grid's shape. z lies in [0, 1], and no other value is negative.
ctypedef struct Denoising:
    const Grid* grid
    const float* z
    const float* fidelity
    float mu, mu2
    # The solver has converged when the duality gap is at most this share of the energy.
    double tol
    Index max_iter


ctypedef struct RowSums:
    double energy, gap


ctypedef struct Iterate:
    Denoising problem
    float* u
    # This is the extrapolation 2u⁺ − u, where u⁺ is the result of a step from u.
    float* u_bar
    # This is the dual field. Each component is 0 at the last pixel along its own axis.
    float* p[3]
    float* scratch
    RowSums* sums
    # This is 1/h on each axis, where h is the spacing.
    float r[3]
    # These are the primal and dual step sizes.
    float tau
    float sigma


cdef inline void gradient(const Iterate* it, const float* u, Index row, Out out) noexcept nogil:
    """Write one row of ∇u to `out`, which has the shape (3, width)."""
    cdef Index width = it.problem.grid.n[2], step, count, x
    cdef float r
    cdef int axis
    u += row * width
    for axis in range(3):
        r = it.r[axis]
        if axis == 2:
            step, count = 1, width - 1
        else:
            step, count = offset_after(it.problem.grid, row, axis), width
        for x in range(count):
            out[axis * width + x] = r * (u[x + step] - u[x])
    out[3 * width - 1] = ZERO


cdef inline void divergence(const Iterate* it, Index row, Out out) noexcept nogil:
    """Write one row of div p, by backward differences."""
    cdef Index width = it.problem.grid.n[2], step, x
    cdef const float* p = it.p[2] + row * width
    cdef float r = it.r[2], has_previous
    cdef int axis
    out[0] = r * p[0]
    for x in range(1, width):
        out[x] = r * (p[x] - p[x - 1])
    for axis in range(2):
        p, step, r = it.p[axis] + row * width, offset_before(it.problem.grid, row, axis), it.r[axis]
        # The first row or plane has no p before it.
        has_previous = ONE if step != 0 else ZERO
        for x in range(width):
            out[x] += r * (p[x] - has_previous * p[x + step])


cdef inline float norm(float a, float b, float c) noexcept nogil:
    return sqrtf(a * a + b * b + c * c)


cdef inline void dual_ascent(
    Index width, Iterate it, In slope, Out p0, Out p1, Out p2
) noexcept nogil:
    """Update one row of p. `slope` is the gradient of `u_bar`, with the shape (3, width)."""
    # The proximal step multiplies the part of |p| that exceeds mu by this factor.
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
    cdef float* slope = it.scratch + SCRATCH_ROWS * worker * width
    gradient(it, it.u_bar, row, slope)
    dual_ascent(width, it[0], slope, it.p[0] + at, it.p[1] + at, it.p[2] + at)


cdef inline void primal_descent(
    Index width, float tau, In z, In fidelity, In div_p, Out u, Out u_bar
) noexcept nogil:
    """Update one row of u, by the proximal step of the fidelity term, and write `u_bar`."""
    cdef float fit_step, new
    cdef Index x
    for x in range(width):
        fit_step = TWO * tau * fidelity[x]
        new = min(max((u[x] + tau * div_p[x] + fit_step * z[x]) / (ONE + fit_step), ZERO), ONE)
        u_bar[x], u[x] = TWO * new - u[x], new


cdef void primal_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Iterate* it = <const Iterate*>data
    cdef Index width = it.problem.grid.n[2], at = row * width
    cdef float* div_p = it.scratch + SCRATCH_ROWS * worker * width
    divergence(it, row, div_p)
    primal_descent(
        width, it.tau, it.problem.z + at, it.problem.fidelity + at, div_p, it.u + at, it.u_bar + at
    )


cdef void measure_row(void* data, Index row, int worker) noexcept nogil:
    """Write one row's share of the energy and of the duality gap."""
    cdef const Iterate* it = <const Iterate*>data
    cdef Denoising m = it.problem
    cdef Index width = m.grid.n[2], at = row * width, x, p
    cdef float* terms = it.scratch + SCRATCH_ROWS * worker * width
    cdef float* div_p = terms + 3 * width
    cdef float slope, excess, v, w, z, conjugate = HALF * HALF / m.mu2 if m.mu2 else ZERO
    gradient(it, it.u, row, terms)
    divergence(it, row, div_p)
    for x in range(width):
        p = at + x
        w, z = m.fidelity[p], m.z[p]
        slope = norm(terms[x], terms[width + x], terms[2 * width + x])
        terms[x] = (m.mu + m.mu2 * slope) * slope + w * (z - it.u[p]) * (z - it.u[p])
        # A pixel's share of the gap is its energy plus two convex conjugates:
        #
        #     for the gradient terms, max(|p| − mu, 0)²/(4 mu2)
        #     for the fidelity term, the maximum of v div p − w (z − v)² over v in [0, 1]
        #
        # The array `div_p` is reused to hold those shares.
        excess = max(norm(it.p[0][p], it.p[1][p], it.p[2][p]) - m.mu, ZERO)
        v = min(max(z + HALF * div_p[x] / (w + FIDELITY_GUARD), ZERO), ONE)
        div_p[x] = terms[x] + conjugate * excess * excess + div_p[x] * v - w * (z - v) * (z - v)
    it.sums[row] = RowSums(energy=total(width, terms), gap=total(width, div_p))


cdef Status measure(Iterate* it, double* energy, double* gap, Executor* executor) noexcept nogil:
    cdef Index rows = row_count(it.problem.grid), row
    cdef Status status = parallel_for(executor, measure_row, it, rows, 4 * it.problem.grid.n[2])
    energy[0] = gap[0] = 0
    for row in range(rows):
        energy[0] += it.sums[row].energy
        gap[0] += it.sums[row].gap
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
            residual = history.gap / (energy[0] + ENERGY_FLOOR / it.tau)
            history.converged = residual <= it.problem.tol
        if status == OK and not record(history, residual):
            return NO_MEMORY
        if status == OK:
            status = end_iteration(executor, history.size, residual)
    return status


# Minimise the energy.
#
#     u        in, out  This has the grid's shape, and lies in [0, 1]. It is the start on entry, and
#                       the solution on return.
#     energy   out      This is the energy of the solution.
#     history  in, out  This is empty on entry. Each step appends the last measured relative gap.
cdef Status denoise(
    const Denoising* problem, float* u, double* energy, History* history, Executor* executor
) noexcept nogil:
    cdef const Grid* grid = problem.grid
    cdef Index size = pixel_count(grid)
    cdef Status status = NO_MEMORY
    cdef Iterate it
    cdef int axis
    it.problem, it.u = problem[0], u
    # The steps are stable if τ σ ‖∇‖² ≤ 1. Each axis adds at most 4 to ‖∇‖², since h ≥ 1.
    cdef double dual_change = problem.mu + TYPICAL_CHANGE * problem.mu2 + STEP_GUARD
    it.tau = <float>(TYPICAL_CHANGE / (dual_change * sqrt(4 * axis_count(grid))))
    it.sigma = <float>(1 / (4.0 * axis_count(grid) * it.tau))
    # One allocation holds `u_bar`, the three components of p, and the scratch space.
    it.u_bar = <float*>allocate(
        4 * size + SCRATCH_ROWS * executor.workers * grid.n[2], sizeof(float)
    )
    it.sums = <RowSums*>allocate(row_count(grid), sizeof(RowSums))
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
    """Solve for u in place, and return ``((residuals, converged, gap), energy)``."""
    cdef Grid grid = as_grid(layout, (fidelity, z, u))
    cdef Denoising problem = Denoising(
        &grid, &z[0, 0, 0], &fidelity[0, 0, 0], model.mu, model.mu2, solver.tol, solver.max_iter
    )
    cdef History history = empty_history()
    cdef Executor* executor = py_executor.begin("solve")
    cdef double energy = 0
    with nogil:
        status = denoise(&problem, &u[0, 0, 0], &energy, &history, executor)
    return py_executor.finish_solve(status, &history), energy
