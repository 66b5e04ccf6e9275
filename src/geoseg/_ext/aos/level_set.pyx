"""The gradient flow of a level-set function φ, by additive operator splitting.

The flow descends on

    Σ weight |∇u| + forcing u + 2 gamma (Σ u − area)²/(the number of pixels),

where u = H(φ) = clip(φ + ½, 0, 1). The last term is the area term of the paper's equation (4). φ is
stored as v = φ + ½, so that the inside is v > ½, as it is for u. After each step, φ is redistanced,
which keeps it near to a signed distance from the contour.

References
----------
T. F. Chan and L. A. Vese, "Active contours without edges", IEEE Trans. Image Process. 10(2), 2001.
"""

from libc.math cimport fabsf, isfinite, sqrt, sqrtf
from libc.string cimport memcpy

from geoseg._ext.aos.redistancing cimport MAX_STEPS, Redistancing, redistance_row, redistancing
from geoseg._ext.aos.splitting cimport (
    Change, Splitting, allocate_splitting, free_splitting, take_step
)
from geoseg._ext.common.executor cimport (
    NO_MEMORY, OK, OVERFLOWED, Executor, Status, end_iteration, parallel_for
)
from geoseg._ext.common.grid cimport Grid, pixel_count, row_count, squared_gradient
from geoseg._ext.common.history cimport History, empty_history, record
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, In, Index, Out, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport total
from geoseg._ext.energy.fit cimport update_fit
from geoseg._ext.energy.problem cimport Problem, as_problem

cdef enum:
    # The time step is τ times this, so the default τ moves the contour by up to half a pixel.
    TIME_SCALE = 50
    # The contour has settled if (pixels that have moved) ≤ (pixels of the
    # contour)/CONTOUR_PIXELS_PER_MOVE. Some allowance is needed, because a few pixels can swap
    # sides for ever.
    CONTOUR_PIXELS_PER_MOVE = 200

cdef extern from *:
    # A pixel has moved if its φ has changed by more than this fraction of a pixel.
    const float MOVED_DISTANCE "0.2f"
    # These keep the denominators of the mobility and of the residual above 0.
    const double MOBILITY_GUARD "1e-20"
    const double RESIDUAL_GUARD "1e-30"


ctypedef struct LevelSetSettings:
    double tau
    # ε₂ is added under the root of |∇φ|, and is positive.
    double epsilon2
    # The flow has converged when the residual ‖φ⁺ − φ‖/‖φ‖ is below this.
    double tol
    Index max_iter
    # The flow checks whether the contour has settled once in this many steps, or never if it is 0.
    Index patience
    # These are the weight and the target of the area term.
    double gamma
    double area
    # If this is set, only the contour moves, so no new piece of the mask appears away from it.
    bint local


# These are sums over a row, or over the image.
ctypedef struct Sums:
    # These are Σ (φ⁺ − φ)², Σ φ² and Σ H(φ).
    double step_squared
    double phi_squared
    double area
    # This counts the pixels of the contour, which are those with |φ| < 1.
    double contour


ctypedef struct Flow:
    const Grid* grid
    const float* weight
    float* forcing
    float* v
    # These hold v as it was after the last step, and at the last call to `count_moved`.
    float* previous
    float* earlier
    # Each worker has two rows of scratch space.
    float* scratch
    Sums* rows
    Redistancing redistancing
    float time_step
    float epsilon2
    # These are the area term's part of the forcing, and the most that it changes in one step.
    float area_force
    float area_slope


cdef inline float heaviside(float v) noexcept nogil:
    return min(max(v, ZERO), ONE)


cdef inline void build_coefficients(
    Index count, Flow flow, In v, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    """Write one row of the system that thomas.pxd describes. On entry, G holds |∇φ|².

    The flow lowers the energy with any positive mobility. This one is a smoothed δ(φ) divided by
    the size of the forces, so that the contour moves equally fast in faint and strong images.
    """
    cdef float phi, force
    cdef Index x
    for x in range(count):
        phi, force = v[x] - HALF, forcing[x] + flow.area_force
        G[x] = weight[x] / sqrtf(G[x] + flow.epsilon2)
        mobility[x] = ONE / ((ONE + phi * phi) * (weight[x] + fabsf(force) + flow.area_slope))
        rhs[x] = v[x] - flow.time_step * mobility[x] * force


cdef void build_row(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil:
    """Build one row of the system for a `Flow`. This is a `BuildRow`."""
    cdef const Flow* flow = <const Flow*>model
    cdef Index width = flow.grid.n[2], at = row * width
    squared_gradient(flow.grid, flow.v, 1, row, G)
    build_coefficients(
        width, flow[0], flow.v + at, flow.weight + at, flow.forcing + at, G, mobility, rhs
    )


cdef void redistance_and_sum_row(void* data, Index row, int worker) noexcept nogil:
    """Redistance one row of v into `previous`, and write that row's sums."""
    cdef Flow* flow = <Flow*>data
    cdef Index width = flow.grid.n[2], x
    cdef float* old = flow.previous + row * width
    cdef float* new = flow.scratch + 2 * worker * width
    cdef float* terms = new + width
    cdef int contour = 0
    redistance_row(&flow.redistancing, flow.v, row, new)
    for x in range(width):
        terms[x] = (new[x] - old[x]) * (new[x] - old[x])
    flow.rows[row].step_squared = total(width, terms)
    for x in range(width):
        terms[x] = (new[x] - HALF) * (new[x] - HALF)
        contour += terms[x] < ONE
    flow.rows[row].phi_squared, flow.rows[row].contour = total(width, terms), contour
    for x in range(width):
        terms[x] = heaviside(new[x])
    flow.rows[row].area = total(width, terms)
    memcpy(old, new, width * sizeof(float))


cdef Status redistance(Flow* flow, Sums* sums, Executor* executor) noexcept nogil:
    """Redistance v, and write its sums over the image."""
    cdef Index rows = row_count(flow.grid), row
    cdef Status status = parallel_for(
        executor, redistance_and_sum_row, flow, rows, 4 * flow.grid.n[2]
    )
    memcpy(flow.v, flow.previous, pixel_count(flow.grid) * sizeof(float))
    sums[0] = Sums(0, 0, 0, 0)
    for row in range(rows):
        sums.step_squared += flow.rows[row].step_squared
        sums.phi_squared += flow.rows[row].phi_squared
        sums.area += flow.rows[row].area
        sums.contour += flow.rows[row].contour
    if status == OK and not isfinite(sums.step_squared + sums.phi_squared):
        return OVERFLOWED
    return status


cdef Index count_moved(Flow* flow) noexcept nogil:
    """Count the pixels that have moved since the last call, and remember v for the next call."""
    cdef Index size = pixel_count(flow.grid), moved = 0, p
    for p in range(size):
        moved += fabsf(flow.v[p] - flow.earlier[p]) > MOVED_DISTANCE
    memcpy(flow.earlier, flow.v, size * sizeof(float))
    return moved


cdef Status iterate(
    const Problem* problem, const LevelSetSettings* settings, Splitting* splitting, Flow* flow,
    History* history, Executor* executor,
) noexcept nogil:
    """Turn the start into a signed distance, and then take steps until the flow converges."""
    cdef Index size = pixel_count(flow.grid), _
    # The area term adds area_gain · (Σ u − area) to the forcing.
    cdef double area_gain = 4 * settings.gamma / size, residual
    # The means are updated only after some pixel has crossed ½. Setting `phase_changes` to 1 makes
    # the first step compute them too.
    cdef Change change = Change(step_squared=0, u_squared=0, drift=0, flipped=0, phase_changes=1)
    cdef Status status = OK
    cdef Sums sums = Sums(0, 0, 0, 0)
    cdef float max_forcing
    # Each call to `redistance` makes φ a signed distance for one more pixel from the contour.
    for _ in range(MAX_STEPS):
        if status == OK:
            status = redistance(flow, &sums, executor)
    count_moved(flow)
    if not settings.local:
        # If redistancing never raises |φ|, the flow can start a new piece far from the contour.
        flow.redistancing.max_rise = ZERO
    while status == OK and history.size < settings.max_iter and not history.converged:
        if problem.fit.z != NULL and change.phase_changes:
            status = update_fit(problem, flow.v, &max_forcing, executor)
        flow.area_force = <float>(area_gain * (sums.area - settings.area))
        flow.area_slope = <float>(area_gain * sums.contour * flow.time_step + MOBILITY_GUARD)
        if status == OK:
            status = take_step(splitting, &change, executor)
        if status == OK:
            status = redistance(flow, &sums, executor)
        if status != OK:
            return status
        residual = sqrt(sums.step_squared / (sums.phi_squared + RESIDUAL_GUARD))
        if not record(history, residual):
            return NO_MEMORY
        history.converged = residual < settings.tol
        if settings.patience > 0 and history.size % settings.patience == 0:
            if CONTOUR_PIXELS_PER_MOVE * count_moved(flow) <= sums.contour:
                history.converged = True
        status = end_iteration(executor, history.size, residual)
    return status


# Run the flow.
#
#     problem  in       If it has a fitting term, its means and its forcing are updated from u,
#                       starting at the first step.
#     u        in, out  This has the grid's shape, and lies in [0, 1]. It is the start on entry, and
#                       the solution on return. In between, it holds v.
#     history  in, out  This is empty on entry, and receives the residual of each step.
cdef Status evolve(
    const Problem* problem, const LevelSetSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef const Grid* grid = &problem.grid
    cdef Index size = pixel_count(grid), p
    cdef Flow flow
    flow.grid, flow.weight, flow.forcing, flow.v = grid, problem.weight, problem.forcing, u
    flow.time_step = <float>(TIME_SCALE * settings.tau)
    flow.epsilon2 = <float>settings.epsilon2
    flow.redistancing = redistancing(grid)
    flow.previous = <float*>allocate(2 * size + 2 * executor.workers * grid.n[2], sizeof(float))
    flow.rows = <Sums*>allocate(row_count(grid), sizeof(Sums))

    cdef Splitting splitting
    splitting.grid, splitting.build_row, splitting.model = grid, build_row, &flow
    splitting.u, splitting.threshold = u, HALF
    cdef Status status = allocate_splitting(&splitting, flow.time_step, executor.workers)
    if flow.previous == NULL or flow.rows == NULL:
        status = NO_MEMORY
    if status == OK:
        flow.earlier, flow.scratch = flow.previous + size, flow.previous + 2 * size
        status = iterate(problem, settings, &splitting, &flow, history, executor)
    free_splitting(&splitting)
    release(flow.previous)
    release(flow.rows)
    if status == OK:
        for p in range(size):
            u[p] = heaviside(u[p])
    return status


def solve(problem, flow, float[:, :, ::1] u, PyExecutor py_executor):
    """Evolve u in place, and return how it converged. `flow` has the `LevelSetSettings` fields."""
    cdef Problem c_problem = as_problem(problem, u)
    cdef LevelSetSettings settings = LevelSetSettings(
        tau=flow.tau, epsilon2=flow.epsilon2, tol=flow.tol, max_iter=flow.max_iter,
        patience=flow.patience, gamma=flow.gamma, area=flow.area, local=flow.local,
    )
    cdef History history = empty_history()
    cdef Executor* executor = py_executor.begin("solve")
    with nogil:
        status = evolve(&c_problem, &settings, &u[0, 0, 0], &history, executor)
    return py_executor.finish_solve(status, &history)
