"""The primal-dual solver: coarse to fine, on the tiles that can still change."""

from libc.math cimport INFINITY, fabs, frexp, isfinite, ldexp
from libc.stdint cimport int32_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from geoseg._ext.averaging cimport add_to_mean, rebalance, swap_with_mean
from geoseg._ext.duality cimport measure, relative_gap
from geoseg._ext.fit cimport as_fit, refit
from geoseg._ext.grid cimport pixel_count, row_count
from geoseg._ext.history cimport as_array, record
from geoseg._ext.host cimport NO_MEMORY, OK, OVERFLOWED, report, spread
from geoseg._ext.lanes cimport largest
from geoseg._ext.level cimport Level, Tally, close_level, open_level, tile_count
from geoseg._ext.platform cimport ONE, ZERO, allocate, release
from geoseg._ext.pyramid cimport Transfer, coarsen_grid, coarsen_row, refine_row
from geoseg._ext.rounds cimport run_round, wake
from geoseg._ext.runner cimport Runner, as_grid

cdef enum:
    ROUND = 16           # steps between measurements of the gap
    PLAIN_ROUNDS = 12    # before restarts begin
    COARSE_STEPS = 2000  # the most on a level that only gives a start


ctypedef struct State:
    Tally tally
    double residual  # the relative gap
    double typical   # weight
    Index steps
    Index rounds


cdef float typical_weight(Index size, const float* weight) noexcept nogil:
    """About the geometric mean of the positive weights, which a few huge ones cannot sway."""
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
        level.u[i] = level.lead[i] = value


cdef Status assess(Level* level, State* state, Host* host) noexcept nogil:
    cdef Status status = measure(level, &state.tally, host)
    state.residual = relative_gap(state.tally, state.typical)
    # The dual step need not follow a weight that is far above any flow.
    if state.tally.flow > level.cap:
        level.cap = 4 * state.tally.flow
    return OVERFLOWED if status == OK and not isfinite(state.residual) else status


cdef Status reassess(Level* level, State* state, Host* host) noexcept nogil:
    """Measure afresh, after a change to u or the forcing."""
    cdef Status status = spread(host, pin_row, level, row_count(&level.grid), level.grid.n[2])
    cdef Index index
    for index in range(tile_count(level)):
        level.tiles[index].stale = True
    level.averaged = 0
    return assess(level, state, host) if status == OK else status


cdef Status restart(Level* level, State* state, Host* host) noexcept nogil:
    """Go on from the mean of the last rounds, unless its gap is larger."""
    cdef double gap = state.tally.gap
    cdef Status status = swap_with_mean(level, host)
    rebalance(level)
    if status == OK:
        status = reassess(level, state, host)
    if status == OK and state.tally.gap > gap:
        status = swap_with_mean(level, host)
        if status == OK:
            status = reassess(level, state, host)
    return status


cdef Status iterate(
    Level* level, State* state, double tol, Index max_iter, History* history, Host* host
) noexcept nogil:
    """Run rounds until the gap is small. Only the finest level has a history."""
    cdef Status status = OK
    cdef Index steps, step
    cdef double before
    while status == OK and state.residual > tol and state.steps < max_iter:
        # The tiles left asleep hold at most half of the allowed gap, or a tenth of this one.
        before, steps = state.residual, min(ROUND, max_iter - state.steps)
        wake(level, state.tally.gap * max(0.5 * tol / before, 0.1), state.rounds)
        status = run_round(level, state.rounds, steps, host)
        if status == OK:
            status = assess(level, state, host)
        state.steps += steps
        state.rounds += 1
        if status == OK and state.rounds > PLAIN_ROUNDS and state.residual > tol:
            status = add_to_mean(level, host)
            if status == OK and level.averaged >= 4 + state.rounds // 8:
                status = restart(level, state, host)
        if status == OK and history != NULL:
            for step in range(steps):
                if not record(history, before if step + 1 < steps else state.residual):
                    return NO_MEMORY
            status = report(host, state.steps, state.residual)
    return status


cdef Status start_coarse(Level* fine, State* state, double tol, Host* host) noexcept nogil:
    """Set a level's u and p from the solution on coarser ones, and assess them."""
    cdef Level coarse
    cdef Grid grid
    cdef Transfer transfer
    cdef State below = State(Tally(0, 0, 0, 0, 0), 0, 0, 0, 0)
    fine.cap = <float>state.typical
    if not coarsen_grid(&fine.grid, &grid, &transfer):
        return reassess(fine, state, host)

    cdef Index size = pixel_count(&grid)
    cdef float* arrays = <float*>allocate(3 * size, sizeof(float))
    if arrays == NULL:
        return NO_MEMORY
    transfer.fine, transfer.coarse, below.typical = fine, &coarse, transfer.scale * state.typical
    cdef Status status = open_level(&coarse, &grid, arrays, arrays + size, arrays + 2 * size)
    if status == OK:
        status = spread(host, coarsen_row, &transfer, row_count(&grid), 4 * grid.n[2])
    if status == OK:
        status = start_coarse(&coarse, &below, tol, host)
    if status == OK:
        status = iterate(&coarse, &below, max(tol, 0.01), COARSE_STEPS, NULL, host)
    if status == OK:
        status = spread(host, refine_row, &transfer, row_count(&fine.grid), fine.grid.n[2])
    close_level(&coarse)
    release(arrays)
    fine.cap = <float>(0.01 * state.typical)
    return reassess(fine, state, host) if status == OK else status


cdef Status minimize(
    const Grid* grid, double tol, Index max_iter, bint warm, float typical, const float* weight,
    float* forcing, const Fit* fit, float* u, double* gap, History* history, Host* host,
) noexcept nogil:
    cdef Index size = pixel_count(grid)
    cdef State state = State(Tally(0, 0, 0, 0, 0), 0, typical, 0, 0)
    cdef Level level
    cdef float peak
    cdef Status status = open_level(&level, grid, weight, forcing, u)
    if status == OK and fit != NULL:
        status = refit(fit, size, fit.hull, forcing, &peak, host)
    if status == OK and warm:
        level.cap = <float>state.typical
        status = reassess(&level, &state, host)
    elif status == OK:
        status = start_coarse(&level, &state, tol, host)
    if status == OK:
        status = iterate(&level, &state, tol, max_iter, history, host)

    # With a fit, that was the minimum for the hull's means, whatever the start. The means now
    # follow u, until it is near enough to the minimum for its own.
    while status == OK and fit != NULL:
        status = refit(fit, size, u, forcing, &peak, host)
        if status == OK:
            status = reassess(&level, &state, host)
        if status != OK or state.residual <= tol or state.steps >= max_iter:
            break
        state.rounds = 0
        status = iterate(&level, &state, max(tol, 0.1 * state.residual), max_iter, history, host)
    close_level(&level)
    gap[0], history.converged = state.tally.gap, state.residual <= tol
    return status


cdef double energy_scale(
    Index size, float typical, const float* weight, const float* forcing, const Fit* fit
) noexcept nogil:
    """A power of 2 that brings the typical weight near to 1, as far as the largest term allows."""
    cdef double top = largest(size, weight)
    cdef int exponent
    cdef Index p
    if fit != NULL:
        top = max(top, fit.lam[0], fit.lam[1], fit.theta)
    for p in range(size if fit == NULL else 0):
        top = max(top, fabs(forcing[p]) if isfinite(forcing[p]) else 0)
    frexp(max(typical, 1e-25 * top) if typical else top, &exponent)
    return ldexp(1, -exponent)


cdef extern Status run_primal_dual(
    const Grid* grid, double tol, Index max_iter, bint warm, const float* weight, float* forcing,
    const Fit* fit, float* u, double* gap, History* history, Host* host,
) noexcept nogil:
    cdef Index size = pixel_count(grid), p
    cdef float typical = typical_weight(size, weight)
    if 1e-9 < typical < 1e9:
        return minimize(
            grid, tol, max_iter, warm, typical, weight, forcing, fit, u, gap, history, host
        )

    # The square of the dual field would leave the range of float32, so solve a scaled copy.
    cdef double scale = energy_scale(size, typical, weight, forcing, fit)
    cdef float* scaled = <float*>allocate(2 * size, sizeof(float))
    cdef Fit terms
    if scaled == NULL:
        return NO_MEMORY
    if fit != NULL:
        terms = fit[0]
        terms.lam[0], terms.lam[1] = <float>(scale * fit.lam[0]), <float>(scale * fit.lam[1])
        terms.theta, fit = <float>(scale * fit.theta), &terms
    for p in range(size):
        scaled[p] = <float>(scale * weight[p])
        scaled[size + p] = <float>(scale * forcing[p]) if fit == NULL else ZERO
    cdef Status status = minimize(
        grid, tol, max_iter, warm, typical_weight(size, scaled), scaled, scaled + size, fit, u, gap,
        history, host,
    )
    for p in range(size if fit != NULL else 0):
        forcing[p] = <float>(scaled[size + p] / scale)
    gap[0] /= scale
    release(scaled)
    return status


def solve(
    layout, double tol, Index max_iter, bint warm, const float[:, :, ::1] weight,
    const float[:, :, ::1] forcing, fit, double[:, ::1] means, float[:, :, ::1] u, Runner runner,
):
    """Solve in place, and return the residuals, whether it converged, and the gap."""
    cdef Grid grid = as_grid(layout, (weight, forcing, u))
    cdef Fit terms
    cdef const Fit* fitted = as_fit(fit, means, &terms)
    cdef History history = History(NULL, 0, 0, False)
    cdef Host* host = runner.begin("solve")
    cdef Status status
    cdef double gap
    with nogil:
        status = run_primal_dual(
            &grid, tol, max_iter, warm, &weight[0, 0, 0], <float*>&forcing[0, 0, 0], fitted,
            &u[0, 0, 0], &gap, &history, host,
        )
    try:
        runner.finish(status)
        return as_array(&history), history.converged, gap
    finally:
        free(history.residuals)
