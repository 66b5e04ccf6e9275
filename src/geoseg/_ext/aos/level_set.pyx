"""The gradient flow of a level-set function φ, by additive operator splitting."""

from libc.math cimport fabsf, isfinite, sqrt, sqrtf
from libc.stdlib cimport free
from libc.string cimport memcpy

from geoseg._ext.fit cimport as_fit, refit
from geoseg._ext.grid cimport pixel_count, row_count, squared_gradient
from geoseg._ext.history cimport as_array, record
from geoseg._ext.host cimport NO_MEMORY, OK, OVERFLOWED, report, spread
from geoseg._ext.lanes cimport total
from geoseg._ext.platform cimport HALF, In, ONE, Out, ZERO, allocate, release
from geoseg._ext.redistancing cimport FAR, Redistancing, redistance_row, redistancing
from geoseg._ext.runner cimport Runner, as_grid
from geoseg._ext.splitting cimport Change, Splitting, dismantle, prepare, take_step

cdef enum:
    PACE = 50  # the time step over τ: the default τ moves the contour by up to half a pixel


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
    float* v         # φ + ½
    float* settled   # v after the last redistancing
    float* earlier   # v, up to `patience` steps ago
    float* scratch   # two rows for each worker
    Sums* rows
    Redistancing redistancing
    float step
    float epsilon2
    float squeeze    # the area term's share of the forcing
    float stiffness  # how fast that share can change


cdef inline float heaviside(float v) noexcept nogil:
    return min(max(v, ZERO), ONE)


cdef inline void linearise(
    Index count, Flow flow, In v, In weight, In forcing, Out G, Out mobility, Out rhs
) noexcept nogil:
    # Any positive mobility descends. This one is δ(φ) over the size of the forces, so the contour
    # moves at one pace on faint images and strong ones.
    cdef float phi, force
    cdef Index x
    for x in range(count):
        phi, force = v[x] - HALF, forcing[x] + flow.squeeze
        G[x] = weight[x] / sqrtf(G[x] + flow.epsilon2)
        mobility[x] = ONE / ((ONE + phi * phi) * (weight[x] + fabsf(force) + flow.stiffness))
        rhs[x] = v[x] - flow.step * mobility[x] * force


cdef void set_up(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil:
    cdef const Flow* flow = <const Flow*>model
    cdef Index width = flow.grid.n[2], at = row * width
    squared_gradient(flow.grid, flow.v, 1, row, G)
    linearise(width, flow[0], flow.v + at, flow.weight + at, flow.forcing + at, G, mobility, rhs)


cdef void settle_row(void* data, Index row, int worker) noexcept nogil:
    cdef Flow* flow = <Flow*>data
    cdef Index width = flow.grid.n[2], x
    cdef float* old = flow.settled + row * width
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


cdef Status settle(Flow* flow, Sums* sums, Host* host) noexcept nogil:
    """Redistance v, and measure it."""
    cdef Index rows = row_count(flow.grid), row
    cdef Status status = spread(host, settle_row, flow, rows, 4 * flow.grid.n[2])
    memcpy(flow.v, flow.settled, pixel_count(flow.grid) * sizeof(float))
    sums[0] = Sums(0, 0, 0, 0)
    for row in range(rows):
        sums.step += flow.rows[row].step
        sums.size += flow.rows[row].size
        sums.area += flow.rows[row].area
        sums.contour += flow.rows[row].contour
    return OVERFLOWED if status == OK and not isfinite(sums.step + sums.size) else status


cdef Index count_restless(Flow* flow) noexcept nogil:
    """Count the pixels where φ has moved by a fifth of a pixel since the last count."""
    cdef Index size = pixel_count(flow.grid), restless = 0, p
    for p in range(size):
        restless += fabsf(flow.v[p] - flow.earlier[p]) > <float>0.2
    memcpy(flow.earlier, flow.v, size * sizeof(float))
    return restless


cdef Status iterate(
    Splitting* splitting, Flow* flow, const Evolution* settings, const Fit* fit, History* history,
    Host* host,
) noexcept nogil:
    cdef Index size = pixel_count(flow.grid), _
    cdef double spring = 4 * settings.gamma / size, residual
    cdef Change change = Change(0, 0, 0, 0, 1)
    cdef Status status = OK
    cdef Sums sums = Sums(0, 0, 0, 0)
    cdef float peak
    for _ in range(FAR):
        if status == OK:
            status = settle(flow, &sums, host)
    count_restless(flow)
    if not settings.local:
        flow.redistancing.ceiling = ZERO
    while status == OK and history.size < settings.max_iter and not history.converged:
        if fit != NULL and change.moved:
            status = refit(fit, size, flow.v, flow.forcing, &peak, host)
        flow.squeeze = <float>(spring * (sums.area - settings.area))
        flow.stiffness = <float>(spring * sums.contour * flow.step + 1e-20)
        if status == OK:
            status = take_step(splitting, &change, host)
        if status == OK:
            status = settle(flow, &sums, host)
        if status != OK:
            return status
        residual = sqrt(sums.step / (sums.size + 1e-30))
        if not record(history, residual):
            return NO_MEMORY
        history.converged = residual < settings.tol
        if settings.patience and history.size % settings.patience == 0:
            # A few pixels can swap sides for ever.
            history.converged |= 200 * count_restless(flow) <= sums.contour
        status = report(host, history.size, residual)
    return status


cdef Status evolve(
    const Grid* grid, const Evolution* settings, const float* weight, float* forcing,
    const Fit* fit, float* u, History* history, Host* host,
) noexcept nogil:
    cdef Index size = pixel_count(grid), p
    cdef Flow flow
    flow.grid, flow.weight, flow.forcing, flow.v = grid, weight, forcing, u
    flow.step, flow.epsilon2 = <float>(PACE * settings.tau), <float>settings.epsilon2
    flow.redistancing = redistancing(grid)
    flow.settled = <float*>allocate(2 * size + 2 * host.workers * grid.n[2], sizeof(float))
    flow.rows = <Sums*>allocate(row_count(grid), sizeof(Sums))

    cdef Splitting splitting
    splitting.grid, splitting.set_up, splitting.model = grid, set_up, &flow
    splitting.u, splitting.threshold = u, HALF
    cdef Status status = prepare(&splitting, flow.step, host.workers)
    if flow.settled == NULL or flow.rows == NULL:
        status = NO_MEMORY
    if status == OK:
        flow.earlier, flow.scratch = flow.settled + size, flow.settled + 2 * size
        status = iterate(&splitting, &flow, settings, fit, history, host)
    dismantle(&splitting)
    release(flow.settled)
    release(flow.rows)
    for p in range(size if status == OK else 0):
        u[p] = heaviside(u[p])
    return status


def solve(
    layout, Evolution settings, const float[:, :, ::1] weight, const float[:, :, ::1] forcing, fit,
    double[:, ::1] means, float[:, :, ::1] u, Runner runner,
):
    """Evolve u in place, and return the residuals and whether it converged."""
    cdef Grid grid = as_grid(layout, (weight, forcing, u))
    cdef Fit terms
    cdef const Fit* fitted = as_fit(fit, means, &terms)
    cdef History history = History(NULL, 0, 0, False)
    cdef Host* host = runner.begin("solve")
    cdef Status status
    with nogil:
        status = evolve(
            &grid, &settings, &weight[0, 0, 0], <float*>&forcing[0, 0, 0], fitted, &u[0, 0, 0],
            &history, host,
        )
    try:
        runner.finish(status)
        return as_array(&history), history.converged
    finally:
        free(history.residuals)
