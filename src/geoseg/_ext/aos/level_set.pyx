"""The gradient flow of a level-set function φ, by additive operator splitting.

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
    TIME_SCALE = 50  # the time step over τ: the default τ moves the contour by up to half a pixel


ctypedef struct LevelSetSettings:
    double tau
    double epsilon2  # under the root of |∇φ|; positive
    double tol
    Index max_iter
    Index patience   # the steps between checks of whether φ has settled; 0 for none
    double gamma     # the weight of the area term of (4), which is 2 gamma (Σ u − area)²/pixels
    double area
    bint local       # only the contour moves, so no new piece appears away from it


# Sums over a row, or over the image.
ctypedef struct Sums:
    double step     # (φ⁺ − φ)²
    double size     # φ²
    double area     # H(φ)
    double contour  # pixels with |φ| < 1


ctypedef struct Flow:
    const Grid* grid
    const float* weight
    float* forcing
    float* v          # φ + ½
    float* previous   # v after the last step
    float* earlier    # v, up to `patience` steps ago
    float* scratch    # two rows for each worker
    Sums* rows
    Redistancing redistancing
    float step        # in time
    float epsilon2
    float area_force  # the area term's part of the forcing
    float area_slope  # how much that part can change in one step


cdef inline float heaviside(float v) noexcept nogil:
    return min(max(v, ZERO), ONE)


cdef inline void build_coefficients(
    Index count, Flow flow, In v, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    # Any positive factor on the flow lowers the energy. This one is δ(φ) over the size of the
    # forces, so the contour moves at one speed on faint images and strong ones.
    cdef float phi, force
    cdef Index x
    for x in range(count):
        phi, force = v[x] - HALF, forcing[x] + flow.area_force
        G[x] = weight[x] / sqrtf(G[x] + flow.epsilon2)
        mobility[x] = ONE / ((ONE + phi * phi) * (weight[x] + fabsf(force) + flow.area_slope))
        rhs[x] = v[x] - flow.step * mobility[x] * force


cdef void build_row(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil:
    cdef const Flow* flow = <const Flow*>model
    cdef Index width = flow.grid.n[2], at = row * width
    squared_gradient(flow.grid, flow.v, 1, row, G)
    build_coefficients(
        width, flow[0], flow.v + at, flow.weight + at, flow.forcing + at, G, mobility, rhs
    )


cdef void redistance_and_sum_row(void* data, Index row, int worker) noexcept nogil:
    cdef Flow* flow = <Flow*>data
    cdef Index width = flow.grid.n[2], x
    cdef float* old = flow.previous + row * width
    cdef float* new = flow.scratch + 2 * worker * width
    cdef float* terms = new + width
    cdef int contour = 0
    redistance_row(&flow.redistancing, flow.v, row, new)
    for x in range(width):
        terms[x] = (new[x] - old[x]) * (new[x] - old[x])
    flow.rows[row].step = total(width, terms)
    for x in range(width):
        terms[x] = (new[x] - HALF) * (new[x] - HALF)
        contour += terms[x] < ONE
    flow.rows[row].size, flow.rows[row].contour = total(width, terms), contour
    for x in range(width):
        terms[x] = heaviside(new[x])
    flow.rows[row].area = total(width, terms)
    memcpy(old, new, width * sizeof(float))


cdef Status redistance(Flow* flow, Sums* sums, Executor* executor) noexcept nogil:
    """Redistance v, and measure it."""
    cdef Index rows = row_count(flow.grid), row
    cdef Status status = parallel_for(
        executor, redistance_and_sum_row, flow, rows, 4 * flow.grid.n[2]
    )
    memcpy(flow.v, flow.previous, pixel_count(flow.grid) * sizeof(float))
    sums[0] = Sums(0, 0, 0, 0)
    for row in range(rows):
        sums.step += flow.rows[row].step
        sums.size += flow.rows[row].size
        sums.area += flow.rows[row].area
        sums.contour += flow.rows[row].contour
    return OVERFLOWED if status == OK and not isfinite(sums.step + sums.size) else status


cdef Index count_moved(Flow* flow) noexcept nogil:
    """Count the pixels where φ has moved by a fifth of a pixel since the last count."""
    cdef Index size = pixel_count(flow.grid), moved = 0, p
    for p in range(size):
        moved += fabsf(flow.v[p] - flow.earlier[p]) > <float>0.2
    memcpy(flow.earlier, flow.v, size * sizeof(float))
    return moved


cdef Status iterate(
    const Problem* problem, const LevelSetSettings* settings, Splitting* splitting, Flow* flow,
    History* history, Executor* executor,
) noexcept nogil:
    cdef Index size = pixel_count(flow.grid), _
    cdef double area_gain = 4 * settings.gamma / size, residual
    cdef Change change = Change(0, 0, 0, 0, 1)
    cdef Status status = OK
    cdef Sums sums = Sums(0, 0, 0, 0)
    cdef float max_forcing
    for _ in range(MAX_STEPS):
        if status == OK:
            status = redistance(flow, &sums, executor)
    count_moved(flow)
    if not settings.local:
        flow.redistancing.max_rise = ZERO
    while status == OK and history.size < settings.max_iter and not history.converged:
        if problem.fit.z != NULL and change.phase_changes:
            status = update_fit(problem, flow.v, &max_forcing, executor)
        flow.area_force = <float>(area_gain * (sums.area - settings.area))
        flow.area_slope = <float>(area_gain * sums.contour * flow.step + 1e-20)
        if status == OK:
            status = take_step(splitting, &change, executor)
        if status == OK:
            status = redistance(flow, &sums, executor)
        if status != OK:
            return status
        residual = sqrt(sums.step / (sums.size + 1e-30))
        if not record(history, residual):
            return NO_MEMORY
        history.converged = residual < settings.tol
        if settings.patience and history.size % settings.patience == 0:
            # Allow one in 200, since a few pixels can swap sides for ever.
            history.converged |= 200 * count_moved(flow) <= sums.contour
        status = end_iteration(executor, history.size, residual)
    return status


# Descend on Σ weight |∇u| + forcing u + the area term, where u = H(φ) = clip(φ + ½, 0, 1).
# u holds the start, in [0, 1], and ends as the solution. A fit's means follow u from the start.
cdef Status evolve(
    const Problem* problem, const LevelSetSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil:
    cdef const Grid* grid = &problem.grid
    cdef Index size = pixel_count(grid), p
    cdef Flow flow
    flow.grid, flow.weight, flow.forcing, flow.v = grid, problem.weight, problem.forcing, u
    flow.step, flow.epsilon2 = <float>(TIME_SCALE * settings.tau), <float>settings.epsilon2
    flow.redistancing = redistancing(grid)
    flow.previous = <float*>allocate(2 * size + 2 * executor.workers * grid.n[2], sizeof(float))
    flow.rows = <Sums*>allocate(row_count(grid), sizeof(Sums))

    cdef Splitting splitting
    splitting.grid, splitting.build_row, splitting.model = grid, build_row, &flow
    splitting.u, splitting.threshold = u, HALF
    cdef Status status = allocate_splitting(&splitting, flow.step, executor.workers)
    if flow.previous == NULL or flow.rows == NULL:
        status = NO_MEMORY
    if status == OK:
        flow.earlier, flow.scratch = flow.previous + size, flow.previous + 2 * size
        status = iterate(problem, settings, &splitting, &flow, history, executor)
    free_splitting(&splitting)
    release(flow.previous)
    release(flow.rows)
    for p in range(size if status == OK else 0):
        u[p] = heaviside(u[p])
    return status


def solve(problem, flow, float[:, :, ::1] u, PyExecutor py_executor):
    """Evolve u in place."""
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
