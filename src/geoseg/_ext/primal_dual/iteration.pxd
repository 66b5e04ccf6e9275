# One round of the primal-dual solver: the choice of the active tiles, and a few steps on them.
#
# The grid is divided into small tiles, and the active ones are those that hold most of the duality
# gap, and their neighbours. level.pxd describes the tiles and the arrays, such as `u_bar`.
#
# A step updates u and the dual field p, and is then over-relaxed:
#
#     u⁺ = clip(u + τ (div p − forcing)),   p⁺ = project(p + σ ∇(2u⁺ − u))
#
# The clip is to [0, 1], and the projection is onto |p| ≤ weight. σ is proportional to each pixel's
# weight, so that regions of high and low weight converge equally fast. τ is the largest step that
# is stable with that σ.
#
# Reference: T. Pock and A. Chambolle, "Diagonal preconditioning for first order primal-dual
# algorithms in convex optimization", International Conference on Computer Vision, 2011.

from libc.string cimport memcpy

from geoseg._ext.common.executor cimport OK, Executor, Status, parallel_for
from geoseg._ext.common.grid cimport stride
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, In, Index, Out, ceil_div
from geoseg._ext.primal_dual.level cimport TILE_WIDTH, Level, Run, Tile, tile_count
from geoseg._ext.primal_dual.pyramid cimport projection_factor

cdef enum:
    # One item of a parallel loop has this many runs. A run is a stretch of one row that lies in
    # active tiles (see level.pxd).
    RUNS = 32
    # A tile's neighbourhood is the six tiles across its faces, and the tile itself.
    NEIGHBOURHOOD = 7
    # A tile is activated if its gap is above a threshold. `activate_tiles` searches for that
    # threshold by multiplying it by this factor at a time.
    THRESHOLD_FACTOR = 4
    # A tile that is activated in round n stays active for n // ROUNDS_PER_EXTRA_ROUND extra rounds.
    ROUNDS_PER_EXTRA_ROUND = 3

cdef extern from *:
    # Over-relaxing by this factor nearly halves the number of steps. It must be below 2.
    const float OVER_RELAXATION "1.9f"
    # This keeps τ finite where the weight is 0.
    const float TAU_GUARD "1e-30f"


ctypedef struct Round:
    Level* level
    float relaxation
    # These are variables because gcc turns `min` and `max` with a constant into slower code.
    float zero, one


cdef inline double gap_below(const Level* level, double limit) noexcept nogil:
    """Return the total gap of the tiles whose own gap is at most `limit`."""
    cdef double summed = 0
    cdef Index index
    for index in range(tile_count(level)):
        summed += level.tiles[index].sums.gap if level.tiles[index].sums.gap <= limit else 0
    return summed


cdef inline void activate_tiles(Level* level, double ignored, Index now) noexcept nogil:
    """Activate the tiles that hold all but `ignored` of the gap, and their neighbours.

    `ignored` is an amount of gap, not a fraction. `now` is the number of this round. Tiles stay
    active for longer in later rounds, so a hard problem ends with most of its tiles active.
    """
    cdef Index until = now + 1 + now // ROUNDS_PER_EXTRA_ROUND, index
    # The gaps that are at most the threshold must add up to no more than `ignored`. That is certain
    # for this first threshold, and the loop raises it for as long as that stays true.
    cdef double threshold = ignored / tile_count(level)
    cdef int side
    while 0 < threshold < ignored and gap_below(level, THRESHOLD_FACTOR * threshold) <= ignored:
        threshold *= THRESHOLD_FACTOR
    for index in range(tile_count(level)):
        if level.tiles[index].sums.gap > threshold:
            for side in range(NEIGHBOURHOOD):
                level.tiles[neighbour(level, index, side)].active_until = until
    # Mark the gap as out of date in each active tile and in its neighbours, since a tile's gap also
    # depends on the pixels just across its faces.
    for index in range(tile_count(level)):
        if level.tiles[index].active_until > now:
            for side in range(NEIGHBOURHOOD):
                level.tiles[neighbour(level, index, side)].stale = True


cdef inline Index neighbour(const Level* level, Index index, int side) noexcept nogil:
    """Return the index of the tile across one side of a tile.

    Sides 2a and 2a + 1 are the near and far sides on axis a. Side 6 gives the tile itself, and so
    does a side on the border.
    """
    cdef const Index* counts = &level.tile_counts[0]
    cdef int axis = side // 2
    if axis == 3 or counts[axis] == 1:
        return index
    # The arithmetic is in 32 bits, where division is faster.
    cdef unsigned step = 1
    if axis == 1:
        step = counts[2]
    elif axis == 0:
        step = counts[2] * counts[1]
    cdef Index at = <unsigned>index // step % <unsigned>counts[axis]
    if side & 1:
        return index + step if at + 1 < counts[axis] else index
    return index - step if at > 0 else index


cdef inline Index list_runs(Level* level, Index now) noexcept nogil:
    """List the runs of the tiles that are active in round `now`, and return their pixel count."""
    cdef const Index* n = &level.grid.n[0]
    cdef Index tile_rows = level.tile_counts[1], tiles = level.tile_counts[2]
    cdef Index pixels = 0, z, y, x, first, column, count
    cdef const Tile* tile_row
    level.run_count = 0
    for z in range(n[0]):
        for y in range(n[1]):
            tile_row = level.tiles + tiles * (z // level.tile[0] * tile_rows + y // level.tile[1])
            x = 0
            while x < tiles:
                first = x
                while x < tiles and tile_row[x].active_until > now:
                    x += 1
                if x > first:
                    column = first * TILE_WIDTH
                    count = min(x * TILE_WIDTH, n[2]) - column
                    level.runs[level.run_count] = Run(
                        (z * n[1] + y) * n[2] + column, count, column, y + 1 == n[1], z + 1 == n[0]
                    )
                    level.run_count += 1
                    pixels += count
                x += 1
    return pixels


cdef inline void fill_tau(
    const Level* level, Index count, In w, In left, In behind, In below, Out tau
) noexcept nogil:
    """Write τ for `count` pixels, from their weights w and their preceding neighbours' weights.

    `left`, `behind` and `below` are the weights in the previous column, row and plane.
    """
    cdef float s0 = level.r[0] * level.r[0] if level.grid.n[0] > 1 else ZERO
    cdef float s1 = level.r[1] * level.r[1]
    cdef float s2 = level.r[2] * level.r[2], cap = level.max_weight, ratio = level.step_ratio
    cdef Index x
    for x in range(count):
        tau[x] = ONE / (TAU_GUARD + ratio * (
            (s0 + s1 + s2) * min(w[x], cap) + s2 * min(left[x], cap) + s1 * min(behind[x], cap)
            + s0 * min(below[x], cap)
        ))


cdef inline void set_tau(void* data, Index item, int worker) noexcept nogil:
    """Write τ on one item's runs."""
    cdef const Level* level = (<Round*>data).level
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), k, at, back, down
    cdef const float* w
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        at, w = level.runs[k].start, level.weight + level.runs[k].start
        # At a border these offsets do not lead to true neighbours. That is safe, because an extra
        # term only makes τ smaller.
        back, down = row if at >= row else 0, plane if at >= plane else 0
        if at == 0:
            # Nothing lies before the first pixel, so it stands in for its own neighbours.
            fill_tau(level, 1, w, w, w, w, level.tau)
            fill_tau(level, level.runs[k].count - 1, w + 1, w, w + 1, w + 1, level.tau + 1)
        else:
            fill_tau(level, level.runs[k].count, w, w - 1, w - back, w - down, level.tau + at)


cdef inline void reset_u_bar(void* data, Index item, int worker) noexcept nogil:
    """Copy u to `u_bar` on one item's runs."""
    cdef const Level* level = (<Round*>data).level
    cdef Index k, at
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        at = level.runs[k].start
        memcpy(level.u_bar + at, level.u + at, level.runs[k].count * sizeof(float))


cdef inline void primal_descent(
    const Round* job, bint volume, Index item, In forcing, In tau, In p0, In p1, In p2, Out u,
    Out u_bar,
) noexcept nogil:
    """Update u and `u_bar` on one item's runs."""
    cdef const Level* level = job.level
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), k, i, start
    cdef float r0 = level.r[0], r1 = level.r[1], r2 = level.r[2], descent, new
    cdef float relaxation = job.relaxation, rest = ONE - relaxation
    cdef float zero = job.zero, one = job.one
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        start = level.runs[k].start
        for i in range(start, start + level.runs[k].count):
            descent = r2 * (p2[i] - p2[i - 1]) + r1 * (p1[i] - p1[i - row]) - forcing[i]
            if volume:
                descent += r0 * (p0[i] - p0[i - plane])
            # An infinite forcing pins the pixel, since the clip turns ±inf into 1 or 0.
            new = min(one, max(zero, u[i] + tau[i] * descent))
            u_bar[i] = new + (new - u[i])
            u[i] = relaxation * new + rest * u[i]


cdef inline void dual_ascent(
    const Round* job, bint volume, Index item, In weight, In u_bar, In column_r, Out p0, Out p1,
    Out p2,
) noexcept nogil:
    """Update p on one item's runs."""
    cdef const Level* level = job.level
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), k, i, shift
    cdef float relaxation = job.relaxation, rest = ONE - relaxation
    cdef float max_weight = level.max_weight, step_ratio = HALF * level.step_ratio
    cdef float r0, r1, sigma, a = ZERO, b, c, square, factor, one = job.one
    cdef Run run
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        run = level.runs[k]
        r0, r1 = ZERO if run.last_plane else level.r[0], ZERO if run.last_row else level.r[1]
        shift = run.column - run.start
        for i in range(run.start, <Index>run.start + run.count):
            sigma = step_ratio * min(max_weight, weight[i])
            c = p2[i] + sigma * column_r[i + shift] * (u_bar[i + 1] - u_bar[i])
            b = p1[i] + sigma * r1 * (u_bar[i + row] - u_bar[i])
            if volume:
                a = p0[i] + sigma * r0 * (u_bar[i + plane] - u_bar[i])
            square = a * a + b * b + c * c if volume else b * b + c * c
            factor = relaxation * projection_factor(weight[i], square, one)
            p2[i], p1[i] = factor * c + rest * p2[i], factor * b + rest * p1[i]
            if volume:
                p0[i] = factor * a + rest * p0[i]


# The next two tasks pass `volume` as a constant, and the arrays as `restrict` pointers. That gives
# slices and volumes their own vectorised loops.
cdef inline void primal_step(void* data, Index item, int worker) noexcept nogil:
    cdef const Round* job = <const Round*>data
    cdef Level v = job.level[0]
    if v.p[0] == NULL:
        primal_descent(job, False, item, v.forcing, v.tau, v.p[0], v.p[1], v.p[2], v.u, v.u_bar)
    else:
        primal_descent(job, True, item, v.forcing, v.tau, v.p[0], v.p[1], v.p[2], v.u, v.u_bar)


cdef inline void dual_step(void* data, Index item, int worker) noexcept nogil:
    cdef const Round* job = <const Round*>data
    cdef Level v = job.level[0]
    if v.p[0] == NULL:
        dual_ascent(job, False, item, v.weight, v.u_bar, v.column_r, v.p[0], v.p[1], v.p[2])
    else:
        dual_ascent(job, True, item, v.weight, v.u_bar, v.column_r, v.p[0], v.p[1], v.p[2])


cdef inline Status run_round(
    Level* level, Index now, Index steps, Executor* executor
) noexcept nogil:
    """Take some steps on the tiles that are active in round `now`."""
    cdef Index pixels = list_runs(level, now), items = ceil_div(level.run_count, RUNS), step
    cdef Index work = pixels // max(items, 1)
    cdef Round job = Round(level, ONE, ZERO, ONE)
    cdef Status status = parallel_for(executor, set_tau, &job, items, work)
    for step in range(steps):
        # The last step is not over-relaxed, so that it leaves u and p within their bounds.
        job.relaxation = OVER_RELAXATION if step + 1 < steps else ONE
        if status == OK:
            status = parallel_for(executor, primal_step, &job, items, work)
        if status == OK:
            status = parallel_for(executor, dual_step, &job, items, work)
    if status == OK:
        status = parallel_for(executor, reset_u_bar, &job, items, work)
    return status
