"""The damped additive operator splitting (AOS) of the paper's equation (22), and when it stops.

The forcing is either fixed or comes from a fit, which computes it from the means c₁ and c₂ inside
and outside the mask (energy/problem.pxd).

With a `patience` of 0, this is the paper's Algorithm 1: every step covers the whole image, a fit's
means follow u at every step, and only a small residual ends the flow. A positive `patience` makes
four additions.

1. The flow also ends when the mask has settled.
2. A forcing that would make the steps unstable is clipped.
3. Steps are taken in rounds. Each round covers only the active box, which holds the pixels where
   the mask can still change (active_box.pxd).
4. A fit is solved in two stages. The first holds the means of the markers' hull until the mask has
   nearly settled. In the second, the means follow u, and are updated between rounds.
"""

from libc.math cimport INFINITY, fabsf, isfinite, sqrt, sqrtf

from geoseg._ext.aos.active_box cimport (
    Box, Limits, active_box, copy_from_box, copy_to_box, enclosing_box, grid_of, whole_box
)
from geoseg._ext.aos.penalty cimport penalty_curvature, penalty_slopes
from geoseg._ext.aos.splitting cimport (
    Change, Splitting, allocate_splitting, free_splitting, take_step
)
from geoseg._ext.common.executor cimport NO_MEMORY, OK, OVERFLOWED, end_iteration
from geoseg._ext.common.grid cimport Grid, offset_after, outer_axis, pixel_count, squared_gradient
from geoseg._ext.common.history cimport empty_history, record
from geoseg._ext.common.platform cimport (
    LINE_FLOATS, ONE, ZERO, In, Out, allocate, ceil_div, pad_to_odd_lines, prefetch, release
)
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport max_abs
from geoseg._ext.energy.fit cimport update_fit
from geoseg._ext.energy.problem cimport as_problem

cdef enum:
    # A round takes this many steps, on one box and with one pair of means.
    ROUND = 32
    # The box of a narrow round surrounds the mask. That of a wide round also holds every pixel with
    # a negative forcing. Far from the mask, u seldom rises at such pixels, so most rounds are
    # narrow. The first FIRST_WIDE rounds are wide, and after them one round in every WIDE_PERIOD.
    FIRST_WIDE = 8
    WIDE_PERIOD = 16
    # A pixel is active if its u is above the threshold divided by this.
    ACTIVE_DIVISOR = 10
    # `build_row` computes the penalty for this many pixels between its bursts of prefetching.
    PREFETCH_PIXELS = 128

cdef extern from *:
    # The mask has settled if no pixel has crossed the threshold for `patience` steps, and the drift
    # in those steps is below this, which is half a pixel. The drift is how far u has moved away
    # from the mask, summed over the pixels.
    const double SETTLED_DRIFT "0.5"
    # The mask has nearly settled if less than this share of its area moves in `patience` steps.
    const double NEARLY_SETTLED_SHARE "0.02"
    # The explicit part of a step changes u by up to τ max|forcing|. If that exceeds the first of
    # these, the forcing is clipped to bring it down to the second, or as near to the second as is
    # possible without changing the minimiser.
    const double LONGEST_STABLE_STEP "0.5"
    const double CLIPPED_STEP "0.125"
    # A pixel has at most this many faces.
    const double FACES "6.0"


# This holds the arrays and constants from which `build_row` builds the linear system.
ctypedef struct Flow:
    const Grid* grid
    const float* weight
    const float* forcing
    float* u
    float tau, zeta, epsilon, epsilon2
    # α = max|forcing| is the weight of the penalty.
    float alpha
    # This is 1/(1 + τ α ν″(0)), for the penalty ν. It is the value of (I + B)⁻¹ in equation (22)
    # where u is near 0 or 1.
    float damped
    # The forcing is clipped to ±limit.
    float limit


# This holds what one stage of the flow remembers from step to step. A pixel flips when it crosses
# the threshold, and `Change` in splitting.pxd defines the drift.
ctypedef struct Progress:
    # This is set in the first stage of a fit, whose means are those of the markers' hull.
    bint means_held
    # This is set if a pixel has crossed ½ since the means were computed.
    bint phases_changed
    # This is set when a stopping rule is met, which ends the round.
    bint settled
    # These count the steps since a pixel last flipped, up to `patience`, and the drift in them.
    Index steady_steps
    double drift
    # This adds up the flips and the positive drift, over `patience` steps at a time.
    double moved


# This holds what the choice of a box remembers from round to round.
ctypedef struct Rounds:
    Index count
    # This is the active box that was found for the last round.
    Box box


cdef inline Progress new_stage(bint means_held, bint phases_changed) noexcept nogil:
    return Progress(means_held, phases_changed, settled=False, steady_steps=0, drift=0, moved=0)


cdef inline void build_coefficients(
    Index count, Flow flow, In u, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    """Write one row of the system that thomas.pxd describes.

    On entry, G holds |∇u|² and `rhs` holds ν′(u). On return, they hold the diffusivity and the
    right-hand side of equation (22).
    """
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
    """Build one row of the system. splitting.pxd calls this, with a `Flow` as the `model`."""
    cdef const Flow* flow = <const Flow*>model
    cdef Index width = flow.grid.n[2], at = row * width, burst, start, count, line, x
    cdef const float* next_slab = flow.u + at + offset_after(flow.grid, row, outer_axis(flow.grid))
    # The penalty is slow to compute and reads only u, so the other arrays are prefetched meanwhile.
    # G and `mobility` serve as its scratch space.
    for burst in range(ceil_div(width, PREFETCH_PIXELS)):
        start = burst * PREFETCH_PIXELS
        count = min(PREFETCH_PIXELS, width - start)
        for line in range(ceil_div(count, LINE_FLOATS)):
            x = start + line * LINE_FLOATS
            prefetch(next_slab + x)
            prefetch(flow.weight + at + x)
            prefetch(flow.forcing + at + x)
        penalty_slopes(count, flow.u + at + start, flow.epsilon, rhs + start, G, mobility)
    squared_gradient(flow.grid, flow.u, 1, row, G)
    build_coefficients(
        width, flow[0], flow.u + at, flow.weight + at, flow.forcing + at, G, mobility, rhs
    )


cdef Status apply_stopping_rules(
    const AOSSettings* settings, Change change, Progress* progress, History* history
) noexcept nogil:
    """Record a step's residual, and set `progress.settled` if the step meets a stopping rule."""
    cdef double residual = INFINITY if change.step_squared != 0 else 0
    if not isfinite(change.step_squared + change.u_squared):
        return OVERFLOWED
    if change.u_squared != 0:
        residual = sqrt(change.step_squared / change.u_squared)
    if not record(history, residual):
        return NO_MEMORY
    if change.phase_changes > 0:
        progress.phases_changed = True

    # The paper's rule is a small residual.
    if residual < settings.tol:
        progress.settled = True

    # The second rule is a settled mask. In a faint object, u takes hundreds of steps to reach the
    # threshold. So it is not enough that no pixel has flipped: u must not be drifting either.
    progress.steady_steps += 1
    progress.drift += change.drift
    cdef bint patience_ended = progress.steady_steps == settings.patience
    if patience_ended and change.flipped == 0 and progress.drift < SETTLED_DRIFT:
        progress.settled = True
    if patience_ended or change.flipped > 0 or history.size == 1:
        progress.steady_steps, progress.drift = 0, 0

    # The third rule is a nearly settled mask, and ends only the stage with held means. The means
    # hardly depend on the last few pixels. Σ u² stands for the mask's area.
    progress.moved += change.flipped + max(change.drift, 0.0)
    if progress.means_held and history.size % settings.patience == 0:
        if progress.moved < NEARLY_SETTLED_SHARE * change.u_squared:
            progress.settled = True
        progress.moved = 0
    return OK


cdef void clip_forcing_if_unstable(const AOSSettings* settings, Flow* flow) noexcept nogil:
    """Clip a forcing so strong that each explicit step would throw u far out of [0, 1].

    The boundary term pulls on a pixel by at most the weight, across each face. If the forcing is
    stronger than all those pulls together, its sign alone decides whether the pixel is in the mask.
    So the limit is never below the sum of those pulls, and the minimiser stays the same.
    """
    if settings.tau * flow.alpha > LONGEST_STABLE_STEP:
        flow.limit = <float>max(
            CLIPPED_STEP / settings.tau, FACES * max_abs(pixel_count(flow.grid), flow.weight)
        )
        flow.alpha = min(flow.alpha, flow.limit)


cdef Status refresh_means(
    const Problem* problem, Flow* flow, Progress* progress, Executor* executor
) noexcept nogil:
    """Update a fit's means and forcing, if they follow u and are out of date.

    The flow must cover the whole image.
    """
    if problem.fit.z == NULL or progress.means_held or not progress.phases_changed:
        return OK
    progress.phases_changed = False
    return update_fit(problem, flow.u, &flow.alpha, executor)


cdef Status run_steps(
    const Problem* problem, const AOSSettings* settings, Flow flow, Index last_step,
    Progress* progress, History* history, Executor* executor,
) noexcept nogil:
    """Take steps until a stopping rule is met, or the history has `last_step` steps."""
    cdef double b = penalty_curvature(settings.epsilon)
    cdef Change change
    cdef Splitting splitting
    splitting.grid, splitting.build_row, splitting.model = flow.grid, build_row, &flow
    splitting.u, splitting.threshold = flow.u, <float>settings.threshold
    if settings.patience > 0:
        clip_forcing_if_unstable(settings, &flow)
    cdef Status status = allocate_splitting(&splitting, settings.tau, executor.workers)
    while status == OK and history.size < last_step and not progress.settled:
        if settings.patience == 0:
            status = refresh_means(problem, &flow, progress, executor)
        flow.damped = <float>(1 / (1 + settings.tau * flow.alpha * b))
        if status == OK:
            status = take_step(&splitting, &change, executor)
        if status == OK:
            status = apply_stopping_rules(settings, change, progress, history)
        if status == OK:
            status = end_iteration(executor, history.size, history.residuals[history.size - 1])
    free_splitting(&splitting)
    return status


cdef Status run_steps_on_box(
    const Problem* problem, const AOSSettings* settings, Flow flow, Box box, Index last_step,
    Progress* progress, History* history, Executor* executor,
) noexcept nogil:
    """Call `run_steps` on a copy of one box of the flow's arrays, and copy u back."""
    cdef Grid grid = grid_of(flow.grid, box)
    cdef Index size = pixel_count(&grid), span = pad_to_odd_lines(size)
    # A copy of more than two thirds of the image would cost memory, and save little time.
    if 3 * size > 2 * pixel_count(flow.grid):
        return run_steps(problem, settings, flow, last_step, progress, history, executor)
    cdef float* arrays = <float*>allocate(3 * span, sizeof(float))
    if arrays == NULL:
        return NO_MEMORY
    cdef Flow part = flow
    part.grid, part.u, part.weight, part.forcing = &grid, arrays, arrays + span, arrays + 2 * span
    copy_from_box(flow.grid, box, flow.u, arrays)
    copy_from_box(flow.grid, box, flow.weight, arrays + span)
    copy_from_box(flow.grid, box, flow.forcing, arrays + 2 * span)
    cdef Status status = run_steps(problem, settings, part, last_step, progress, history, executor)
    copy_to_box(flow.grid, box, part.u, flow.u)
    release(arrays)
    return status


cdef Box choose_box(
    const AOSSettings* settings, const Flow* flow, bint wide, Rounds* rounds
) noexcept nogil:
    """Return the box for the next round, and count that round."""
    cdef Limits limits = Limits(
        forcing=0 if wide else -INFINITY, u=<float>(settings.threshold / <double>ACTIVE_DIVISOR)
    )
    cdef Box previous = rounds.box
    rounds.box = active_box(flow.grid, flow.forcing, flow.u, limits)
    rounds.count += 1
    # Pixels that have just left the active box get one more round, in which they come to rest.
    return enclosing_box(rounds.box, previous)


cdef Status run_stage(
    const Problem* problem, const AOSSettings* settings, Flow* flow, Index last_step,
    Rounds* rounds, Progress* progress, History* history, Executor* executor,
) noexcept nogil:
    """Run rounds until the stage has settled, or the history has `last_step` steps."""
    cdef bint wide, confirming = False
    cdef Status status = OK
    cdef Box box
    while status == OK and history.size < last_step and not progress.settled:
        status = refresh_means(problem, flow, progress, executor)
        if status != OK:
            return status
        # Once the mask has been steady for half of `patience`, the flow is likely to end soon. So
        # those rounds are wide too.
        wide = (
            rounds.count < FIRST_WIDE or rounds.count % WIDE_PERIOD == 0 or confirming
            or 2 * progress.steady_steps >= settings.patience
        )
        box = choose_box(settings, flow, wide, rounds)
        status = run_steps_on_box(
            problem, settings, flow[0], box, min(last_step, history.size + ROUND), progress,
            history, executor,
        )
        # A narrow round would miss a part of the object where u is rising outside its box. So if
        # the last stage settles in a narrow round, a wide round follows to confirm that.
        confirming = progress.settled and not wide and not progress.means_held
        if confirming:
            progress.settled = False
    return status


cdef Status run_with_patience(
    const Problem* problem, const AOSSettings* settings, Flow* flow, Progress* progress,
    History* history, Executor* executor,
) noexcept nogil:
    """Run the two stages of a fit, or the single stage of a fixed forcing."""
    cdef Rounds rounds
    cdef Status status
    rounds.count, rounds.box = 0, whole_box(flow.grid)
    if progress.means_held:
        # This stage gets at most half of the steps, so that the means have time to follow u.
        status = run_stage(
            problem, settings, flow, ceil_div(settings.max_iter, 2), &rounds, progress, history,
            executor,
        )
        if status != OK:
            return status
        progress[0] = new_stage(means_held=False, phases_changed=True)
    return run_stage(
        problem, settings, flow, settings.max_iter, &rounds, progress, history, executor
    )


cdef extern Status run_aos(
    const Problem* problem, const AOSSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef Flow flow = Flow(
        grid=&problem.grid, weight=problem.weight, forcing=problem.forcing, u=u,
        tau=<float>settings.tau, zeta=<float>settings.zeta, epsilon=<float>settings.epsilon,
        epsilon2=<float>settings.epsilon2, alpha=0, damped=1, limit=INFINITY,
    )
    cdef Index size = pixel_count(flow.grid), p
    # If the means followed u from the first step, a start on the background would make the
    # background the object.
    cdef bint means_held = problem.fit.z != NULL and settings.patience > 0
    cdef Progress progress = new_stage(means_held, phases_changed=False)
    cdef Status status = OK
    if problem.fit.z == NULL:
        flow.alpha = max_abs(size, flow.forcing)
    else:
        status = update_fit(problem, problem.fit.hull if means_held else u, &flow.alpha, executor)
    if status != OK:
        return status

    if settings.patience > 0:
        status = run_with_patience(problem, settings, &flow, &progress, history, executor)
    else:
        status = run_steps(problem, settings, flow, settings.max_iter, &progress, history, executor)
    if status != OK:
        return status
    history.converged = progress.settled
    for p in range(size):
        u[p] = min(max(u[p], ZERO), ONE)
    return OK


def solve(problem, solver, float[:, :, ::1] u, PyExecutor py_executor):
    """Run AOS on u in place, and return how it converged."""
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
