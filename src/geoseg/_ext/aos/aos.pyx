"""The paper's gradient flow, damped where u is near 0 or 1, and its stopping rules."""

from libc.math cimport INFINITY, fabsf, isfinite, sqrt, sqrtf
from libc.stdlib cimport free

from geoseg._ext.fit cimport as_fit, refit
from geoseg._ext.grid cimport pixel_count, squared_gradient, step_on
from geoseg._ext.history cimport as_array, record
from geoseg._ext.host cimport NO_MEMORY, OK, OVERFLOWED, report
from geoseg._ext.lanes cimport largest
from geoseg._ext.penalty cimport penalty_curvature, penalty_slopes
from geoseg._ext.platform cimport In, ONE, Out, ZERO, prefetch
from geoseg._ext.runner cimport Runner, as_grid
from geoseg._ext.splitting cimport Change, Splitting, dismantle, prepare, take_step


ctypedef struct Flow:
    const Grid* grid
    const float* weight
    float* forcing
    const float* u
    float tau
    float zeta
    float epsilon
    float epsilon2
    float alpha
    float damped  # 1/(1 + τ α b)


cdef inline void linearise(
    Index count, Flow flow, In u, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    """Turn |∇u|² in G into the diffusivity, and ν′ in `rhs` into the explicit part of the step."""
    cdef Index x
    for x in range(count):
        G[x] = weight[x] / sqrtf(G[x] + flow.epsilon2)
        mobility[x] = flow.damped if min(fabsf(u[x]), fabsf(u[x] - ONE)) <= flow.zeta else ONE
        rhs[x] = u[x] - flow.tau * mobility[x] * (forcing[x] + flow.alpha * rhs[x])


cdef void set_up(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil:
    cdef const Flow* flow = <const Flow*>model
    cdef Index width = flow.grid.n[2], at = row * width, start, x
    cdef const float* below = flow.u + at + step_on(flow.grid, row, 0 if flow.grid.n[0] > 1 else 1)
    # The penalty is all arithmetic, so the memory can meanwhile fetch what comes next.
    for start in range(0, width, 128):
        for x in range(start, min(start + 128, width), 16):
            prefetch(below + x)
            prefetch(flow.weight + at + x)
            prefetch(flow.forcing + at + x)
        penalty_slopes(
            min(128, width - start), flow.u + at + start, flow.epsilon, rhs + start, G, mobility
        )
    squared_gradient(flow.grid, flow.u, 1, row, G)
    linearise(width, flow[0], flow.u + at, flow.weight + at, flow.forcing + at, G, mobility, rhs)


cdef Status iterate(
    Splitting* splitting, Flow* flow, const Settings* settings, const Fit* fit, History* history,
    Host* host,
) noexcept nogil:
    cdef Index size = pixel_count(flow.grid), calm = 0
    cdef double b = penalty_curvature(settings.epsilon), residual, doubt = 0
    cdef Change change = Change(0, 0, 0, 0, 0)
    cdef Status status = OK
    # Means that followed u from the first step would take a start on the background for the object.
    cdef bint holding = fit != NULL and settings.patience > 0
    if fit == NULL:
        flow.alpha = largest(size, flow.forcing)
    else:
        status = refit(fit, size, fit.hull if holding else flow.u, flow.forcing, &flow.alpha, host)
    while status == OK and history.size < settings.max_iter and not history.converged:
        if fit != NULL and not holding and change.moved:
            status = refit(fit, size, flow.u, flow.forcing, &flow.alpha, host)
        flow.damped = <float>(1 / (1 + settings.tau * flow.alpha * b))
        if status == OK:
            status = take_step(splitting, &change, host)
        if status != OK:
            return status
        if not isfinite(change.step + change.size):
            return OVERFLOWED
        if change.size:
            residual = sqrt(change.step / change.size)
        else:
            residual = INFINITY if change.step else 0
        if not record(history, residual):
            return NO_MEMORY
        history.converged = residual < settings.tol

        # A faint object takes hundreds of steps to reach the threshold. Its mask is not settled
        # while u drifts away from it, even though no pixel has flipped yet.
        calm += 1
        if calm == settings.patience and not change.flipped and change.doubt < doubt + 0.5:
            history.converged = True
        elif calm == settings.patience or change.flipped or history.size == 1:
            calm, doubt = 0, change.doubt
        if holding and (history.converged or 2 * history.size >= settings.max_iter):
            holding = history.converged = False
            calm, doubt, change.moved = 0, change.doubt, 1
        status = report(host, history.size, residual)
    return status


cdef extern Status run_aos(
    const Grid* grid, const Settings* settings, const float* weight, float* forcing,
    const Fit* fit, float* u, History* history, Host* host,
) noexcept nogil:
    cdef Flow flow = Flow(
        grid, weight, forcing, u, <float>settings.tau, <float>settings.zeta,
        <float>settings.epsilon, <float>settings.epsilon2, 0, 1,
    )
    cdef Splitting splitting
    cdef Index p
    splitting.grid, splitting.set_up, splitting.model = grid, set_up, &flow
    splitting.u, splitting.threshold = u, <float>settings.threshold
    cdef Status status = prepare(&splitting, settings.tau, host.workers)
    if status == OK:
        status = iterate(&splitting, &flow, settings, fit, history, host)
    dismantle(&splitting)
    for p in range(pixel_count(grid) if status == OK else 0):
        u[p] = min(max(u[p], ZERO), ONE)
    return status


def solve(
    layout, Settings settings, const float[:, :, ::1] weight, const float[:, :, ::1] forcing, fit,
    double[:, ::1] means, float[:, :, ::1] u, Runner runner,
):
    """Run AOS on u in place, and return the residuals and whether it converged."""
    cdef Grid grid = as_grid(layout, (weight, forcing, u))
    cdef Fit terms
    cdef const Fit* fitted = as_fit(fit, means, &terms)
    cdef History history = History(NULL, 0, 0, False)
    cdef Host* host = runner.begin("solve")
    cdef Status status
    with nogil:
        status = run_aos(
            &grid, &settings, &weight[0, 0, 0], <float*>&forcing[0, 0, 0], fitted, &u[0, 0, 0],
            &history, host,
        )
    try:
        runner.finish(status)
        return as_array(&history), history.converged
    finally:
        free(history.residuals)
