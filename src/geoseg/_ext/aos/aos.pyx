"""The damped AOS scheme of equation (22), and its stopping rules."""

from libc.math cimport INFINITY, fabsf, isfinite, sqrt, sqrtf

from geoseg._ext.aos.penalty cimport penalty_curvature, penalty_slopes
from geoseg._ext.aos.splitting cimport (
    Change, Splitting, allocate_splitting, free_splitting, take_step
)
from geoseg._ext.common.executor cimport NO_MEMORY, OK, OVERFLOWED, end_iteration
from geoseg._ext.common.grid cimport Grid, offset_after, pixel_count, squared_gradient
from geoseg._ext.common.history cimport empty_history, record
from geoseg._ext.common.platform cimport ONE, ZERO, In, Out, prefetch
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport max_abs
from geoseg._ext.energy.fit cimport update_fit
from geoseg._ext.energy.problem cimport as_problem


ctypedef struct Flow:
    const Grid* grid
    const float* weight
    const float* forcing
    const float* u
    float tau, zeta, epsilon, epsilon2
    float alpha   # α = max |forcing|, the weight of the penalty
    float damped  # 1/(1 + τ α b), which is (I + B)⁻¹ of equation (22) where u is near 0 or 1


cdef inline void build_coefficients(
    Index count, Flow flow, In u, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    """Turn |∇u|² in G into the diffusivity, and ν′ in `rhs` into the right side of (22)."""
    cdef Index x
    for x in range(count):
        G[x] = weight[x] / sqrtf(G[x] + flow.epsilon2)
        mobility[x] = flow.damped if min(fabsf(u[x]), fabsf(u[x] - ONE)) <= flow.zeta else ONE
        rhs[x] = u[x] - flow.tau * mobility[x] * (forcing[x] + flow.alpha * rhs[x])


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


cdef Status iterate(
    const Problem* problem, const AOSSettings* settings, Splitting* splitting, Flow* flow,
    History* history, Executor* executor,
) noexcept nogil:
    cdef Index steady_steps = 0
    cdef double b = penalty_curvature(settings.epsilon), residual, from_mask = 0
    cdef Change change = Change(0, 0, 0, 0, 0)
    cdef Status status = OK
    # Means that followed u from the first step would take a start on the background for the object.
    cdef bint fitting = problem.fit.z != NULL, holding = fitting and settings.patience > 0
    if fitting:
        status = update_fit(problem, problem.fit.hull if holding else flow.u, &flow.alpha, executor)
    else:
        flow.alpha = max_abs(pixel_count(flow.grid), flow.forcing)
    while status == OK and history.size < settings.max_iter and not history.converged:
        if fitting and not holding and change.phase_changes:
            status = update_fit(problem, flow.u, &flow.alpha, executor)
        flow.damped = <float>(1 / (1 + settings.tau * flow.alpha * b))
        if status == OK:
            status = take_step(splitting, &change, executor)
        if status != OK:
            return status
        if not isfinite(change.step_squared + change.u_squared):
            return OVERFLOWED
        if change.u_squared:
            residual = sqrt(change.step_squared / change.u_squared)
        else:
            residual = INFINITY if change.step_squared else 0
        if not record(history, residual):
            return NO_MEMORY
        history.converged = residual < settings.tol

        # In a faint object, u takes hundreds of steps to reach the threshold. So the mask has
        # settled only if no pixel has flipped, and u has not moved away from the mask either.
        steady_steps += 1
        if steady_steps == settings.patience and not change.flipped:
            history.converged |= change.from_mask < from_mask + 0.5
        if steady_steps == settings.patience or change.flipped or history.size == 1:
            steady_steps, from_mask = 0, change.from_mask
        if holding and (history.converged or 2 * history.size >= settings.max_iter):
            holding = history.converged = False
            steady_steps, from_mask, change.phase_changes = 0, change.from_mask, 1
        status = end_iteration(executor, history.size, residual)
    return status


cdef extern Status run_aos(
    const Problem* problem, const AOSSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef Flow flow = Flow(
        &problem.grid, problem.weight, problem.forcing, u, <float>settings.tau,
        <float>settings.zeta, <float>settings.epsilon, <float>settings.epsilon2, 0, 1,
    )
    cdef Splitting splitting
    cdef Index p
    splitting.grid, splitting.build_row, splitting.model = flow.grid, build_row, &flow
    splitting.u, splitting.threshold = u, <float>settings.threshold
    cdef Status status = allocate_splitting(&splitting, settings.tau, executor.workers)
    if status == OK:
        status = iterate(problem, settings, &splitting, &flow, history, executor)
    free_splitting(&splitting)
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
