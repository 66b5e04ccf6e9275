"""The damped AOS scheme of equation (22), and its stopping rules."""

from libc.math cimport INFINITY, fabsf, isfinite, sqrt, sqrtf

from geoseg._ext.aos.active_box cimport (
    Box, Limits, active_box, copy_box, grid_of, joined, whole_box
)
from geoseg._ext.aos.penalty cimport penalty_curvature, penalty_slopes
from geoseg._ext.aos.splitting cimport (
    Change, Splitting, allocate_splitting, free_splitting, take_step
)
from geoseg._ext.common.executor cimport NO_MEMORY, OK, OVERFLOWED, end_iteration
from geoseg._ext.common.grid cimport Grid, offset_after, pixel_count, squared_gradient
from geoseg._ext.common.history cimport empty_history, record
from geoseg._ext.common.platform cimport ONE, ZERO, In, Out, allocate, ceil_div, prefetch, release
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport max_abs
from geoseg._ext.energy.fit cimport update_fit
from geoseg._ext.energy.problem cimport as_problem

cdef enum:
    ROUND = 32        # steps on one box, with one pair of means
    # A wide round's box also holds every pixel with a negative forcing.
    FIRST_WIDE = 8    # rounds at the start that are wide
    WIDE_PERIOD = 16  # of the later ones


ctypedef struct Flow:
    const Grid* grid
    const float* weight
    const float* forcing
    float* u
    float tau, zeta, epsilon, epsilon2
    float alpha   # α = max |forcing|, the weight of the penalty
    float damped  # 1/(1 + τ α b), which is (I + B)⁻¹ of equation (22) where u is near 0 or 1
    float limit   # The forcing is clipped to ±limit.


ctypedef struct Stopping:
    Index steady_steps   # since a pixel last crossed the threshold, up to the patience
    double drift         # of u away from the mask, in those steps
    double moved         # the pixels that flipped plus the drift, in the last `patience` steps
    bint phases_changed  # since the means were found
    bint holding         # the means are still those of the markers' hull


cdef inline void build_coefficients(
    Index count, Flow flow, In u, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    """Turn |∇u|² in G into the diffusivity, and ν′ in `rhs` into the right side of (22)."""
    cdef float force, least = -flow.limit
    cdef Index x
    for x in range(count):
        force = min(max(forcing[x], least), flow.limit)
        G[x] = weight[x] / sqrtf(G[x] + flow.epsilon2)
        mobility[x] = flow.damped if min(fabsf(u[x]), fabsf(u[x] - ONE)) <= flow.zeta else ONE
        rhs[x] = u[x] - flow.tau * mobility[x] * (force + flow.alpha * rhs[x])


cdef void build_row(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil:
    cdef const Flow* flow = <const Flow*>model
    cdef Index width = flow.grid.n[2], at = row * width, start, x
    cdef const float* below = flow.u + at + offset_after(flow.grid, row, flow.grid.n[0] == 1)
    # The penalty takes long and reads only u, so the other arrays are prefetched meanwhile.
    for start in range(0, width, 128):
        for x in range(start, min(start + 128, width), 16):
            prefetch(below + x)
            prefetch(flow.weight + at + x)
            prefetch(flow.forcing + at + x)
        penalty_slopes(
            min(128, width - start), flow.u + at + start, flow.epsilon, rhs + start, G, mobility
        )
    squared_gradient(flow.grid, flow.u, 1, row, G)
    build_coefficients(
        width, flow[0], flow.u + at, flow.weight + at, flow.forcing + at, G, mobility, rhs
    )


cdef Status judge_step(
    const AOSSettings* settings, Change change, Stopping* stopping, History* history
) noexcept nogil:
    """Record a step's residual, and whether the flow has converged."""
    cdef double residual = INFINITY if change.step_squared else 0
    if not isfinite(change.step_squared + change.u_squared):
        return OVERFLOWED
    if change.u_squared:
        residual = sqrt(change.step_squared / change.u_squared)
    if not record(history, residual):
        return NO_MEMORY
    history.converged = residual < settings.tol
    stopping.phases_changed |= change.phase_changes > 0

    # In a faint object, u takes hundreds of steps to reach the threshold. So the mask has settled
    # only if no pixel has flipped, and u has not moved away from the mask either.
    stopping.steady_steps += 1
    stopping.drift += change.drift
    if stopping.steady_steps == settings.patience and not change.flipped:
        history.converged |= stopping.drift < 0.5
    if stopping.steady_steps == settings.patience or change.flipped or history.size == 1:
        stopping.steady_steps, stopping.drift = 0, 0

    # The means hardly depend on the last few pixels, so they need not wait for those.
    stopping.moved += change.flipped + max(change.drift, 0.0)
    if stopping.holding and history.size % settings.patience == 0:
        history.converged |= stopping.moved < 0.02 * change.u_squared
        stopping.moved = 0
    return OK


cdef void clip_forcing_if_unstable(const AOSSettings* settings, Flow* flow) noexcept nogil:
    """Clip a forcing so strong that each explicit step would throw u far out of [0, 1].

    The boundary pulls on a pixel by at most its weight across each of six faces. Any forcing beyond
    that sets the pixel by itself, so clipping there leaves the minimiser as it is.
    """
    cdef double longest_stable_step = 0.5, clipped_step = 0.125
    if settings.tau * flow.alpha > longest_stable_step:
        flow.limit = <float>max(
            clipped_step / settings.tau, 6.0 * max_abs(pixel_count(flow.grid), flow.weight)
        )
        flow.alpha = min(flow.alpha, flow.limit)


cdef Status run_round(
    const Problem* problem, const AOSSettings* settings, Flow flow, Index last_step,
    Stopping* stopping, History* history, Executor* executor,
) noexcept nogil:
    """Take steps on the flow's arrays. With no patience, the means follow u at each one."""
    cdef double b = penalty_curvature(settings.epsilon)
    cdef Change change
    cdef Splitting splitting
    splitting.grid, splitting.build_row, splitting.model = flow.grid, build_row, &flow
    splitting.u, splitting.threshold = flow.u, <float>settings.threshold
    if settings.patience:
        clip_forcing_if_unstable(settings, &flow)
    cdef Status status = allocate_splitting(&splitting, settings.tau, executor.workers)
    while status == OK and history.size < last_step and not history.converged:
        if problem.fit.z != NULL and stopping.phases_changed and not settings.patience:
            status = update_fit(problem, flow.u, &flow.alpha, executor)
            stopping.phases_changed = False
        flow.damped = <float>(1 / (1 + settings.tau * flow.alpha * b))
        if status == OK:
            status = take_step(&splitting, &change, executor)
        if status == OK:
            status = judge_step(settings, change, stopping, history)
        if status == OK:
            status = end_iteration(executor, history.size, history.residuals[history.size - 1])
    free_splitting(&splitting)
    return status


cdef Status run_round_on_box(
    const Problem* problem, const AOSSettings* settings, Flow flow, Box box, Index last_step,
    Stopping* stopping, History* history, Executor* executor,
) noexcept nogil:
    cdef Grid grid = grid_of(flow.grid, box)
    # Arrays that start an odd number of cache lines apart do not evict each other.
    cdef Index size = pixel_count(&grid), span = 16 * (ceil_div(size, 16) | 1)
    if 3 * size > 2 * pixel_count(flow.grid):  # copies would cost memory, and save little time
        return run_round(problem, settings, flow, last_step, stopping, history, executor)
    cdef float* arrays = <float*>allocate(3 * span, sizeof(float))
    if arrays == NULL:
        return NO_MEMORY
    cdef Flow part = flow
    part.grid, part.u, part.weight, part.forcing = &grid, arrays, arrays + span, arrays + 2 * span
    copy_box(flow.grid, box, flow.u, arrays, False)
    copy_box(flow.grid, box, <float*>flow.weight, arrays + span, False)
    copy_box(flow.grid, box, <float*>flow.forcing, arrays + 2 * span, False)
    cdef Status status = run_round(problem, settings, part, last_step, stopping, history, executor)
    copy_box(flow.grid, box, flow.u, arrays, True)
    release(arrays)
    return status


cdef extern Status run_aos(
    const Problem* problem, const AOSSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef Flow flow = Flow(
        &problem.grid, problem.weight, problem.forcing, u, <float>settings.tau,
        <float>settings.zeta, <float>settings.epsilon, <float>settings.epsilon2, 0, 1, INFINITY,
    )
    cdef bint fitting = problem.fit.z != NULL
    # Means that followed u from the first step would take a start on the background for the object.
    cdef Stopping stopping = Stopping(0, 0, 0, False, fitting and settings.patience > 0)
    cdef Box box = whole_box(flow.grid), before
    cdef Index rounds = 0, last_step, p
    cdef bint wide = True, unconfirmed = False
    cdef float least_u = <float>(settings.threshold / 10)
    cdef Status status = OK
    if fitting:
        status = update_fit(
            problem, problem.fit.hull if stopping.holding else u, &flow.alpha, executor
        )
    else:
        flow.alpha = max_abs(pixel_count(flow.grid), flow.forcing)
    while status == OK and history.size < settings.max_iter and not history.converged:
        if fitting and stopping.phases_changed and not stopping.holding:
            status, stopping.phases_changed = update_fit(problem, u, &flow.alpha, executor), False
            if status != OK:
                return status
        before, last_step = box, ceil_div(settings.max_iter, 1 + stopping.holding)
        if settings.patience:
            last_step = min(last_step, history.size + ROUND)
            # A negative forcing away from the mask seldom raises u, so it only gets a few rounds:
            # the first, some later ones, and those in which the flow may end.
            wide = (
                rounds < FIRST_WIDE or rounds % WIDE_PERIOD == 0 or unconfirmed
                or 2 * stopping.steady_steps >= settings.patience
            )
            box = active_box(flow.grid, flow.forcing, u, Limits(0 if wide else -INFINITY, least_u))
        # Pixels that have just left the box get one more round, in which they come to rest.
        status = run_round_on_box(
            problem, settings, flow, joined(box, before), last_step, &stopping, history, executor
        )
        # Only a wide round may end the flow.
        rounds, unconfirmed = rounds + 1, history.converged and not wide and not stopping.holding
        history.converged &= not unconfirmed
        if stopping.holding and (history.converged or 2 * history.size >= settings.max_iter):
            history.converged, stopping = False, Stopping(0, 0, 0, True, False)
    for p in range(pixel_count(flow.grid) if status == OK else 0):
        u[p] = min(max(u[p], ZERO), ONE)
    return status


def solve(problem, solver, float[:, :, ::1] u, PyExecutor py_executor):
    """Run AOS on u in place."""
    cdef Problem c_problem = as_problem(problem, u)
    cdef AOSSettings settings = AOSSettings(
        tau=solver.tau, zeta=solver.zeta, epsilon=solver.epsilon, epsilon2=solver.epsilon2,
        tol=solver.tol, threshold=solver.threshold, max_iter=solver.max_iter,
        patience=solver.patience or 0,
    )
    cdef History history = empty_history()
    cdef Executor* executor = py_executor.begin("solve")
    with nogil:
        status = run_aos(&c_problem, &settings, &u[0, 0, 0], &history, executor)
    return py_executor.finish_solve(status, &history)
