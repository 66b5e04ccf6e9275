"""The primal-dual solver, which minimises Σ weight |∇u| + forcing u over u in [0, 1].

The problem is first solved roughly on coarser grids, each of which gives the next its start
(pyramid.pxd). Each grid is a level (level.pxd). On a level, the solver alternates between a round
of steps on the active tiles (iteration.pxd) and a measurement of the duality gap (duality_gap.pxd).
If that takes many rounds, it also restarts from the mean of its iterates (restart.pxd).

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
    # A round takes this many steps, and then the gap is measured.
    ROUND = 16
    # Iterates are averaged only after this many rounds.
    PLAIN_ROUNDS = 12
    # A restart needs the mean of MIN_AVERAGED rounds, and of one more for every
    # ROUNDS_PER_EXTRA_AVERAGED rounds so far.
    MIN_AVERAGED = 4
    ROUNDS_PER_EXTRA_AVERAGED = 8
    # A coarse level only gives a start, so it takes at most this many steps.
    COARSE_STEPS = 2000

cdef extern from *:
    # For the same reason, a coarse level stops at this relative gap.
    const double COARSE_TOL "0.01"
    # The inactive tiles may together hold IGNORED_SHARE_OF_TOL of the gap that the tolerance
    # allows, or IGNORED_SHARE_OF_GAP of the current gap, whichever is more.
    const double IGNORED_SHARE_OF_TOL "0.5"
    const double IGNORED_SHARE_OF_GAP "0.1"
    # While the fitting term's means c₁ and c₂ are still changing, each solve stops once the
    # relative gap is this share of what it was.
    const double REFIT_REDUCTION "0.1"
    # The dual step is proportional to each pixel's weight, capped at `max_weight`. After a start
    # from a coarser level, that cap is FIRST_MAX_WEIGHT times the result of `typical_weight`.
    # Whenever a component of p exceeds the cap, the cap is raised to MAX_WEIGHT_HEADROOM times that
    # component.
    const double FIRST_MAX_WEIGHT "0.01"
    const float MAX_WEIGHT_HEADROOM "4.0f"
    # With a typical weight outside these limits, |p|² could leave the range of float32.
    const double MIN_TYPICAL_WEIGHT "1e-9"
    const double MAX_TYPICAL_WEIGHT "1e9"
    # A problem is rescaled by dividing it by about its typical weight. The divisor is at least this
    # share of the problem's largest term, so that no term overflows.
    const double MIN_UNIT_SHARE "1e-25"


# This is the progress of the solver on one level.
ctypedef struct State:
    Sums sums
    # The residual is the relative gap.
    double residual
    double typical_weight
    Index steps
    Index rounds


cdef inline State new_state(double typical) noexcept nogil:
    return State(Sums(0, 0, 0, 0, 0), residual=0, typical_weight=typical, steps=0, rounds=0)


cdef float typical_weight(Index size, const float* weight) noexcept nogil:
    """Return roughly the geometric mean of the positive weights, which outliers hardly affect."""
    # A float's bits, read as an integer, are nearly a linear function of its logarithm.
    cdef Index summed = 0, count = 0, i
    cdef int32_t bits
    cdef float result
    for i in range(size):
        memcpy(&bits, weight + i, sizeof(float))
        summed += max(bits, 0)
        count += bits > 0
    bits = <int32_t>(summed // max(count, 1))
    memcpy(&result, &bits, sizeof(float))
    return result


cdef void pin_row(void* data, Index row, int worker) noexcept nogil:
    """Set the pinned pixels of a row to 0 or 1, and copy the row of u to `u_bar`."""
    cdef const Level* level = <const Level*>data
    cdef Index width = level.grid.n[2], i
    cdef float force, value
    for i in range(row * width, (row + 1) * width):
        force, value = level.forcing[i], level.u[i]
        value = ZERO if force == <float>INFINITY else ONE if force == -<float>INFINITY else value
        level.u[i] = level.u_bar[i] = value


cdef Status update_gap(Level* level, State* state, Executor* executor) noexcept nogil:
    """Measure the gap on the stale tiles, and update the residual."""
    cdef Status status = measure(level, &state.sums, executor)
    state.residual = relative_gap(state.sums, state.typical_weight)
    # A weight far above every |p| never limits p, so it should not set the dual step. The cap on
    # the weight therefore starts low, and rises with p.
    if state.sums.max_dual > level.max_weight:
        level.max_weight = MAX_WEIGHT_HEADROOM * state.sums.max_dual
    return OVERFLOWED if status == OK and not isfinite(state.residual) else status


cdef Status recompute_gap(Level* level, State* state, Executor* executor) noexcept nogil:
    """Measure the gap on every tile, after a change to the whole of u or of the forcing."""
    cdef Status status = parallel_for(
        executor, pin_row, level, row_count(&level.grid), level.grid.n[2]
    )
    cdef Index index
    for index in range(tile_count(level)):
        level.tiles[index].stale = True
    level.averaged = 0
    return update_gap(level, state, executor) if status == OK else status


cdef Status restart(Level* level, State* state, Executor* executor) noexcept nogil:
    """Continue from the mean of the last rounds, unless its gap is larger than the current one."""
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
    """Run rounds until the relative gap is at most `tol`. `history` is NULL on a coarse level."""
    cdef Status status = OK
    cdef Index steps, step, needed
    cdef double before, ignored_share
    while status == OK and state.residual > tol and state.steps < max_iter:
        before, steps = state.residual, min(ROUND, max_iter - state.steps)
        ignored_share = max(IGNORED_SHARE_OF_TOL * tol / before, IGNORED_SHARE_OF_GAP)
        activate_tiles(level, state.sums.gap * ignored_share, state.rounds)
        status = run_round(level, state.rounds, steps, executor)
        if status == OK:
            status = update_gap(level, state, executor)
        state.steps += steps
        state.rounds += 1
        if status == OK and state.rounds > PLAIN_ROUNDS and state.residual > tol:
            status = add_to_mean(level, executor)
            needed = MIN_AVERAGED + state.rounds // ROUNDS_PER_EXTRA_AVERAGED
            if status == OK and level.averaged >= needed:
                status = restart(level, state, executor)
        if status == OK and history != NULL:
            # The gap is known only after a round's last step. Earlier steps repeat the old value.
            for step in range(steps):
                if not record(history, before if step + 1 < steps else state.residual):
                    return NO_MEMORY
            status = end_iteration(executor, state.steps, state.residual)
    return status


cdef Status start_coarse(
    Level* fine, State* state, double tol, Index max_iter, Executor* executor
) noexcept nogil:
    """Start a level's u and p from the solution on coarser levels, and measure the gap."""
    cdef Level coarse
    cdef Grid grid
    cdef Transfer transfer
    fine.max_weight = <float>state.typical_weight
    if not coarsen_grid(&fine.grid, &grid, &transfer):
        return recompute_gap(fine, state, executor)

    cdef Index size = pixel_count(&grid)
    cdef float* arrays = <float*>allocate(3 * size, sizeof(float))
    if arrays == NULL:
        return NO_MEMORY
    transfer.fine, transfer.coarse = fine, &coarse
    cdef State coarse_state = new_state(transfer.scale * state.typical_weight)
    cdef Status status = allocate_level(&coarse, &grid, arrays, arrays + size, arrays + 2 * size)
    if status == OK:
        status = parallel_for(executor, coarsen_row, &transfer, row_count(&grid), 4 * grid.n[2])
    if status == OK:
        status = start_coarse(&coarse, &coarse_state, tol, max_iter, executor)
    if status == OK:
        status = iterate(&coarse, &coarse_state, max(tol, COARSE_TOL), max_iter, NULL, executor)
    if status == OK:
        status = parallel_for(
            executor, refine_row, &transfer, row_count(&fine.grid), fine.grid.n[2]
        )
    free_level(&coarse)
    release(arrays)
    fine.max_weight = <float>(FIRST_MAX_WEIGHT * state.typical_weight)
    return recompute_gap(fine, state, executor) if status == OK else status


cdef Status minimise(
    const Problem* problem, PrimalDualSettings s, float typical, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    """Do the work of `run_primal_dual`, for a problem whose scale suits float32."""
    cdef State state = new_state(typical)
    cdef Level level
    cdef float max_forcing
    cdef Status status = allocate_level(&level, &problem.grid, problem.weight, problem.forcing, u)
    if status == OK and problem.fit.z != NULL:
        status = update_fit(problem, problem.fit.hull, &max_forcing, executor)
    if status == OK and s.warm:
        level.max_weight = <float>state.typical_weight
        status = recompute_gap(&level, &state, executor)
    elif status == OK:
        status = start_coarse(&level, &state, s.tol, min(s.max_iter, COARSE_STEPS), executor)
    if status == OK:
        status = iterate(&level, &state, s.tol, s.max_iter, history, executor)

    # If the forcing has a fitting term, u is so far the minimiser for the c₁ and c₂ of the markers'
    # hull. Alternate between updating those means and solving, until u is within the tolerance for
    # its own means.
    while status == OK and problem.fit.z != NULL:
        status = update_fit(problem, u, &max_forcing, executor)
        if status == OK:
            status = recompute_gap(&level, &state, executor)
        if status != OK or state.residual <= s.tol or state.steps >= s.max_iter:
            break
        state.rounds = 0
        status = iterate(
            &level, &state, max(s.tol, REFIT_REDUCTION * state.residual), s.max_iter, history,
            executor,
        )
    free_level(&level)
    history.gap, history.converged = state.sums.gap, state.residual <= s.tol
    return status


cdef double energy_scale(const Problem* problem, float typical) noexcept nogil:
    """Return a power of 2 that brings the typical weight near to 1, without risking overflow."""
    cdef Index size = pixel_count(&problem.grid), p
    cdef double largest = max_abs(size, problem.weight)
    cdef int exponent
    if problem.fit.z != NULL:
        largest = max(largest, problem.fit.lam[0], problem.fit.lam[1], problem.fit.theta)
    else:
        for p in range(size):
            if isfinite(problem.forcing[p]):
                largest = max(largest, fabs(problem.forcing[p]))
    frexp(max(typical, MIN_UNIT_SHARE * largest) if typical != 0 else largest, &exponent)
    return ldexp(1, -exponent)


cdef extern Status run_primal_dual(
    const Problem* problem, const PrimalDualSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef Index size = pixel_count(&problem.grid), p
    cdef float typical = typical_weight(size, problem.weight)
    if MIN_TYPICAL_WEIGHT < typical < MAX_TYPICAL_WEIGHT:
        return minimise(problem, settings[0], typical, u, history, executor)

    # Solve a scaled copy instead. Scaling the whole energy does not change its minimiser.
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
    cdef Status status = minimise(
        &scaled, settings[0], typical_weight(size, weight), u, history, executor
    )
    if scaled.fit.z != NULL:
        for p in range(size):
            problem.forcing[p] = <float>(scaled.forcing[p] / scale)
    history.gap /= scale
    release(weight)
    return status


def solve(problem, solver, float[:, :, ::1] u, PyExecutor py_executor):
    """Solve for u in place, and return how it converged."""
    cdef Problem c_problem = as_problem(problem, u)
    cdef PrimalDualSettings settings = PrimalDualSettings(solver.tol, solver.max_iter, problem.warm)
    cdef History history = empty_history()
    cdef Executor* executor = py_executor.begin("solve")
    with nogil:
        status = run_primal_dual(&c_problem, &settings, &u[0, 0, 0], &history, executor)
    return py_executor.finish_solve(status, &history)
