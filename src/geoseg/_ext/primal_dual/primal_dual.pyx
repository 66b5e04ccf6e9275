"""The primal-dual solver: coarse to fine, on the tiles that can still change.

References
----------
A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with applications
to imaging", Journal of Mathematical Imaging and Vision 40(1), 2011.
"""

from libc.math cimport INFINITY, fabs, frexp, isfinite, ldexp
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from geoseg._ext.common.executor cimport NO_MEMORY, OK, OVERFLOWED, end_iteration, parallel_for
from geoseg._ext.common.grid cimport Grid, pixel_count, row_count
from geoseg._ext.common.history cimport empty_history, record
from geoseg._ext.common.platform cimport ONE, ZERO, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport max_abs
from geoseg._ext.energy.fit cimport update_fit
from geoseg._ext.energy.problem cimport as_problem
from geoseg._ext.primal_dual.duality_gap cimport measure, relative_gap
from geoseg._ext.primal_dual.iteration cimport activate_tiles, run_round
from geoseg._ext.primal_dual.level cimport Level, Sums, allocate_level, free_level, tile_count
from geoseg._ext.primal_dual.pyramid cimport Transfer, coarsen_grid, coarsen_row, refine_row
from geoseg._ext.primal_dual.restart cimport add_to_mean, rebalance, swap_with_mean

cdef enum:
    ROUND = 16           # steps between measurements of the gap
    PLAIN_ROUNDS = 12    # before restarts begin
    COARSE_STEPS = 2000  # the most on a level that only gives a start


ctypedef struct State:
    Sums sums
    double residual  # the relative gap
    double typical   # the typical weight
    Index steps
    Index rounds


cdef float typical_weight(Index size, const float* weight) noexcept nogil:
    """About the geometric mean of the positive weights, which a few huge ones cannot sway."""
    # A float's bits, read as an integer, are nearly a linear function of its logarithm.
    cdef Index summed = 0, count = 0, i
    cdef int32_t bits
    cdef float result
    for i in range(size):
        memcpy(&bits, weight + i, 4)
        summed += max(bits, 0)
        count += bits > 0
    bits = <int32_t>(summed // max(count, 1))
    memcpy(&result, &bits, 4)
    return result


cdef void pin_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Level* level = <const Level*>data
    cdef Index width = level.grid.n[2], i
    cdef float force, value
    for i in range(row * width, (row + 1) * width):
        force, value = level.forcing[i], level.u[i]
        value = ZERO if force == <float>INFINITY else ONE if force == -<float>INFINITY else value
        level.u[i] = level.u_bar[i] = value


cdef Status update_gap(Level* level, State* state, Executor* executor) noexcept nogil:
    cdef Status status = measure(level, &state.sums, executor)
    state.residual = relative_gap(state.sums, state.typical)
    # A weight far above every |p| never limits p, so it should not set the dual step.
    if state.sums.max_dual > level.max_weight:
        level.max_weight = 4 * state.sums.max_dual
    return OVERFLOWED if status == OK and not isfinite(state.residual) else status


cdef Status recompute_gap(Level* level, State* state, Executor* executor) noexcept nogil:
    """Measure afresh, after a change to u or the forcing."""
    cdef Status status = parallel_for(
        executor, pin_row, level, row_count(&level.grid), level.grid.n[2]
    )
    cdef Index index
    for index in range(tile_count(level)):
        level.tiles[index].stale = True
    level.averaged = 0
    return update_gap(level, state, executor) if status == OK else status


cdef Status restart(Level* level, State* state, Executor* executor) noexcept nogil:
    """Go on from the mean of the last rounds, unless its gap is larger."""
    cdef double gap = state.sums.gap
    cdef Status status = swap_with_mean(level, executor)
    rebalance(level)
    if status == OK:
        status = recompute_gap(level, state, executor)
    if status == OK and state.sums.gap > gap:
        status = swap_with_mean(level, executor)
        if status == OK:
            status = recompute_gap(level, state, executor)
    return status


cdef Status iterate(
    Level* level, State* state, double tol, Index max_iter, History* history, Executor* executor
) noexcept nogil:
    """Run rounds until the gap is small. Only the finest level has a history."""
    cdef Status status = OK
    cdef Index steps, step
    cdef double before
    while status == OK and state.residual > tol and state.steps < max_iter:
        # The inactive tiles hold at most half of the allowed gap, or a tenth of this one.
        before, steps = state.residual, min(ROUND, max_iter - state.steps)
        activate_tiles(level, state.sums.gap * max(0.5 * tol / before, 0.1), state.rounds)
        status = run_round(level, state.rounds, steps, executor)
        if status == OK:
            status = update_gap(level, state, executor)
        state.steps += steps
        state.rounds += 1
        if status == OK and state.rounds > PLAIN_ROUNDS and state.residual > tol:
            status = add_to_mean(level, executor)
            if status == OK and level.averaged >= 4 + state.rounds // 8:
                status = restart(level, state, executor)
        if status == OK and history != NULL:
            for step in range(steps):
                if not record(history, before if step + 1 < steps else state.residual):
                    return NO_MEMORY
            status = end_iteration(executor, state.steps, state.residual)
    return status


cdef Status start_coarse(
    Level* fine, State* state, double tol, Index max_iter, Executor* executor
) noexcept nogil:
    """Set a level's u and p from the solution on coarser ones, and measure their gap."""
    cdef Level coarse
    cdef Grid grid
    cdef Transfer transfer
    cdef State below = State(Sums(0, 0, 0, 0, 0), 0, 0, 0, 0)
    fine.max_weight = <float>state.typical
    if not coarsen_grid(&fine.grid, &grid, &transfer):
        return recompute_gap(fine, state, executor)

    cdef Index size = pixel_count(&grid)
    cdef float* arrays = <float*>allocate(3 * size, sizeof(float))
    if arrays == NULL:
        return NO_MEMORY
    transfer.fine, transfer.coarse, below.typical = fine, &coarse, transfer.scale * state.typical
    cdef Status status = allocate_level(&coarse, &grid, arrays, arrays + size, arrays + 2 * size)
    if status == OK:
        status = parallel_for(executor, coarsen_row, &transfer, row_count(&grid), 4 * grid.n[2])
    if status == OK:
        status = start_coarse(&coarse, &below, tol, max_iter, executor)
    if status == OK:
        status = iterate(&coarse, &below, max(tol, 0.01), max_iter, NULL, executor)
    if status == OK:
        status = parallel_for(
            executor, refine_row, &transfer, row_count(&fine.grid), fine.grid.n[2]
        )
    free_level(&coarse)
    release(arrays)
    fine.max_weight = <float>(0.01 * state.typical)
    return recompute_gap(fine, state, executor) if status == OK else status


cdef Status minimize(
    const Problem* problem, PrimalDualSettings s, float typical, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef State state = State(Sums(0, 0, 0, 0, 0), 0, typical, 0, 0)
    cdef Level level
    cdef float max_forcing
    cdef Status status = allocate_level(&level, &problem.grid, problem.weight, problem.forcing, u)
    if status == OK and problem.fit.z != NULL:
        status = update_fit(problem, problem.fit.hull, &max_forcing, executor)
    if status == OK and s.warm:
        level.max_weight = <float>state.typical
        status = recompute_gap(&level, &state, executor)
    elif status == OK:
        status = start_coarse(&level, &state, s.tol, min(s.max_iter, COARSE_STEPS), executor)
    if status == OK:
        status = iterate(&level, &state, s.tol, s.max_iter, history, executor)

    # With a fit, that was the minimum for the hull's means, whatever the start. The means now
    # follow u, until it is near enough to the minimum for its own.
    while status == OK and problem.fit.z != NULL:
        status = update_fit(problem, u, &max_forcing, executor)
        if status == OK:
            status = recompute_gap(&level, &state, executor)
        if status != OK or state.residual <= s.tol or state.steps >= s.max_iter:
            break
        state.rounds = 0
        status = iterate(
            &level, &state, max(s.tol, 0.1 * state.residual), s.max_iter, history, executor
        )
    free_level(&level)
    history.gap, history.converged = state.sums.gap, state.residual <= s.tol
    return status


cdef double energy_scale(const Problem* problem, float typical) noexcept nogil:
    """A power of 2 that brings the typical weight near to 1, as far as the largest term allows."""
    cdef Index size = pixel_count(&problem.grid), p
    cdef double top = max_abs(size, problem.weight)
    cdef int exponent
    if problem.fit.z != NULL:
        top = max(top, problem.fit.lam[0], problem.fit.lam[1], problem.fit.theta)
    for p in range(size if problem.fit.z == NULL else 0):
        top = max(top, fabs(problem.forcing[p]) if isfinite(problem.forcing[p]) else 0)
    frexp(max(typical, 1e-25 * top) if typical else top, &exponent)
    return ldexp(1, -exponent)


cdef extern Status run_primal_dual(
    const Problem* problem, const PrimalDualSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef Index size = pixel_count(&problem.grid), p
    cdef float typical = typical_weight(size, problem.weight)
    if 1e-9 < typical < 1e9:
        return minimize(problem, settings[0], typical, u, history, executor)

    # The square of the dual field would leave the range of float32, so solve a scaled copy.
    cdef double scale = energy_scale(problem, typical)
    cdef float* weight = <float*>allocate(2 * size, sizeof(float))
    cdef Problem scaled = problem[0]
    if weight == NULL:
        return NO_MEMORY
    scaled.weight, scaled.forcing = weight, weight + size
    if scaled.fit.z != NULL:
        scaled.fit.lam[0] *= scale
        scaled.fit.lam[1] *= scale
        scaled.fit.theta *= scale
    for p in range(size):
        weight[p] = <float>(scale * problem.weight[p])
        scaled.forcing[p] = <float>(scale * problem.forcing[p]) if scaled.fit.z == NULL else ZERO
    cdef Status status = minimize(
        &scaled, settings[0], typical_weight(size, weight), u, history, executor
    )
    for p in range(size if scaled.fit.z != NULL else 0):
        problem.forcing[p] = <float>(scaled.forcing[p] / scale)
    history.gap /= scale
    release(weight)
    return status


def solve(problem, solver, float[:, :, ::1] u, PyExecutor py_executor):
    """Solve for u in place."""
    cdef Problem c_problem = as_problem(problem, u)
    cdef PrimalDualSettings settings = PrimalDualSettings(solver.tol, solver.max_iter, problem.warm)
    cdef History history = empty_history()
    cdef Executor* executor = py_executor.begin("solve")
    with nogil:
        status = run_primal_dual(&c_problem, &settings, &u[0, 0, 0], &history, executor)
    return py_executor.finish_solve(status, &history)
