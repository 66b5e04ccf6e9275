# A round of over-relaxed primal-dual steps, on the tiles that are awake.
#
#     u⁺ = clip(u + τ (div p − forcing)),   p⁺ = project(p + σ ∇(2u⁺ − u))
#
# The steps are diagonal preconditioners. σ follows the weight, so dear and cheap regions settle at
# one pace, and τ is the largest that is stable beside it.

from libc.string cimport memcpy

from geoseg._ext.grid cimport stride
from geoseg._ext.host cimport OK, Host, Status, spread
from geoseg._ext.level cimport TILE_WIDTH, Level, Run, Tile, tile_count
from geoseg._ext.platform cimport HALF, In, Index, ONE, Out, ZERO, ceil_div
from geoseg._ext.pyramid cimport shrinkage

cdef enum:
    RUNS = 32  # in one item


ctypedef struct Round:
    Level* level
    float relaxation


cdef inline double gap_below(const Level* level, double limit) noexcept nogil:
    cdef double summed = 0
    cdef Index index
    for index in range(tile_count(level)):
        summed += level.tiles[index].tally.gap if level.tiles[index].tally.gap <= limit else 0
    return summed


cdef inline void wake(Level* level, double ignored, Index now) noexcept nogil:
    """Wake the tiles that hold all but `ignored` of the gap, and their neighbours.

    They stay awake longer as rounds go by, so a hard problem ends up as a plain iteration.
    """
    cdef Index until = now + 1 + now // 3, index
    cdef double hot = ignored / tile_count(level)
    cdef int side
    while 0 < hot < ignored and gap_below(level, 4 * hot) <= ignored:
        hot *= 4
    for index in range(tile_count(level)):
        if level.tiles[index].tally.gap > hot:
            for side in range(7):
                level.tiles[neighbour(level, index, side)].awake_until = until
    for index in range(tile_count(level)):
        if level.tiles[index].awake_until > now:
            for side in range(7):
                level.tiles[neighbour(level, index, side)].stale = True


cdef inline Index neighbour(const Level* level, Index index, int side) noexcept nogil:
    """The tile across one of six sides. The seventh, and a side at the border, give the tile."""
    cdef int axis = side // 2
    if axis == 3 or level.across[axis] == 1:
        return index
    cdef unsigned step = 1 if axis == 2 else level.across[2] * (1 if axis else level.across[1])
    cdef Index at = <unsigned>index // step % <unsigned>level.across[axis]
    if side & 1:
        return index + step if at + 1 < level.across[axis] else index
    return index - step if at > 0 else index


cdef inline Index list_runs(Level* level, Index now) noexcept nogil:
    """List the runs of the tiles that are awake, and return how many pixels they hold."""
    cdef const Index* n = &level.grid.n[0]
    cdef Index tiles = level.across[2], pixels = 0, z, y, x, first, column, count
    cdef const Tile* band
    level.run_count = 0
    for z in range(n[0]):
        for y in range(n[1]):
            band = level.tiles + tiles * (z // level.tile[0] * level.across[1] + y // level.tile[1])
            x = 0
            while x < tiles:
                first = x
                while x < tiles and band[x].awake_until > now:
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


cdef inline void size_steps(
    const Level* level, Index count, In w, In left, In behind, In below, Out tau
) noexcept nogil:
    cdef float s0 = level.r[0] * level.r[0] * (level.grid.n[0] > 1), s1 = level.r[1] * level.r[1]
    cdef float s2 = level.r[2] * level.r[2], cap = level.cap, gain = level.gain
    cdef Index x
    for x in range(count):
        tau[x] = ONE / (<float>1e-30 + gain * (
            (s0 + s1 + s2) * min(w[x], cap) + s2 * min(left[x], cap) + s1 * min(behind[x], cap)
            + s0 * min(below[x], cap)
        ))


cdef inline void open_runs(void* data, Index item, int worker) noexcept nogil:
    cdef const Level* level = (<Round*>data).level
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), k, at, back, down
    cdef const float* w
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        # Across a border any weight will do: one more term only makes τ smaller.
        at, w = level.runs[k].start, level.weight + level.runs[k].start
        back, down = row if at >= row else 0, plane if at >= plane else 0
        if at == 0:
            size_steps(level, 1, w, w, w, w, level.tau)
            size_steps(level, level.runs[k].count - 1, w + 1, w, w + 1, w + 1, level.tau + 1)
        else:
            size_steps(level, level.runs[k].count, w, w - 1, w - back, w - down, level.tau + at)


cdef inline void close_runs(void* data, Index item, int worker) noexcept nogil:
    cdef const Level* level = (<Round*>data).level
    cdef Index k, at
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        at = level.runs[k].start
        memcpy(level.lead + at, level.u + at, level.runs[k].count * sizeof(float))


cdef inline void descend(
    const Round* round, bint volume, Index item, In forcing, In tau, In p0, In p1, In p2, Out u,
    Out lead,
) noexcept nogil:
    cdef const Level* level = round.level
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), k, i, start
    cdef float r0 = level.r[0], r1 = level.r[1], r2 = level.r[2], push, new
    cdef float take = round.relaxation, keep = ONE - take
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        start = level.runs[k].start
        for i in range(start, start + level.runs[k].count):
            push = r2 * (p2[i] - p2[i - 1]) + r1 * (p1[i] - p1[i - row]) - forcing[i]
            if volume:
                push += r0 * (p0[i] - p0[i - plane])
            new = min(ONE, max(ZERO, u[i] + tau[i] * push))  # an infinite forcing pins
            lead[i] = new + (new - u[i])
            u[i] = take * new + keep * u[i]


cdef inline void ascend(
    const Round* round, bint volume, Index item, In weight, In lead, In along_row, Out p0, Out p1,
    Out p2,
) noexcept nogil:
    cdef const Level* level = round.level
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), k, i, shift
    cdef float take = round.relaxation, keep = ONE - take, cap = level.cap, gain = HALF * level.gain
    cdef float r0, r1, sigma, a = ZERO, b, c, shrink
    cdef Run run
    for k in range(item * RUNS, min((item + 1) * RUNS, level.run_count)):
        run = level.runs[k]
        r0, r1 = ZERO if run.last_plane else level.r[0], ZERO if run.last_row else level.r[1]
        shift = run.column - run.start
        for i in range(run.start, <Index>run.start + run.count):
            sigma = gain * min(cap, weight[i])
            c = p2[i] + sigma * along_row[i + shift] * (lead[i + 1] - lead[i])
            b = p1[i] + sigma * r1 * (lead[i + row] - lead[i])
            if volume:
                a = p0[i] + sigma * r0 * (lead[i + plane] - lead[i])
            shrink = take * shrinkage(weight[i], a * a + b * b + c * c if volume else b * b + c * c)
            p2[i], p1[i] = shrink * c + keep * p2[i], shrink * b + keep * p1[i]
            if volume:
                p0[i] = shrink * a + keep * p0[i]


cdef inline void primal_step(void* data, Index item, int worker) noexcept nogil:
    cdef const Round* round = <const Round*>data
    cdef Level v = round.level[0]
    if v.p[0] == NULL:
        descend(round, False, item, v.forcing, v.tau, v.p[0], v.p[1], v.p[2], v.u, v.lead)
    else:
        descend(round, True, item, v.forcing, v.tau, v.p[0], v.p[1], v.p[2], v.u, v.lead)


cdef inline void dual_step(void* data, Index item, int worker) noexcept nogil:
    cdef const Round* round = <const Round*>data
    cdef Level v = round.level[0]
    if v.p[0] == NULL:
        ascend(round, False, item, v.weight, v.lead, v.along_row, v.p[0], v.p[1], v.p[2])
    else:
        ascend(round, True, item, v.weight, v.lead, v.along_row, v.p[0], v.p[1], v.p[2])


cdef inline Status run_round(Level* level, Index now, Index steps, Host* host) noexcept nogil:
    cdef Index pixels = list_runs(level, now), items = ceil_div(level.run_count, RUNS), step
    cdef Index work = pixels // max(items, 1)
    cdef Round round = Round(level, 1)
    cdef Status status = spread(host, open_runs, &round, items, work)
    for step in range(steps):
        # Over-relaxation nearly doubles the pace. A plain last step leaves u and p feasible.
        round.relaxation = <float>1.9 if step + 1 < steps else ONE
        if status == OK:
            status = spread(host, primal_step, &round, items, work)
        if status == OK:
            status = spread(host, dual_step, &round, items, work)
    return spread(host, close_runs, &round, items, work) if status == OK else status
