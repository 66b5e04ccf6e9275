# The duality gap, tile by tile.
#
# For |p| ≤ weight, and with the slack s = forcing − div p, no u has less energy than Σ min(s, 0).
# The difference from the energy of our u is a sum of terms that are each at least 0:
#
#     (weight |∇u| − p·∇u) + (s u − min(s, 0))
#
# So each tile has its own share of the gap, which is measured again only when it changes.

from libc.math cimport INFINITY, fabs, fabsf, sqrtf

from geoseg._ext.grid cimport stride
from geoseg._ext.host cimport Host, Status, spread
from geoseg._ext.level cimport TILE_WIDTH, Level, Tally, tile_count
from geoseg._ext.platform cimport Index, ONE, ZERO


ctypedef struct Columns:
    double gap[TILE_WIDTH]
    double energy[TILE_WIDTH]
    double bulk[TILE_WIDTH]
    float haze[TILE_WIDTH]
    float flow[TILE_WIDTH]


cdef inline void measure_row(
    const Level* level, bint volume, Index at, Index column, Index count, float r0, float r1,
    Columns* sums,
) noexcept nogil:
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), x, i
    cdef const float* u = level.lead
    cdef const float* p0 = level.p[0]
    cdef const float* p1 = level.p[1]
    cdef const float* p2 = level.p[2]
    cdef float d0 = ZERO, d1, d2, length, paid, force, flow
    cdef float dearest = <float>1000 * level.cap  # so that a huge weight cannot blind the test
    cdef double slack, spare
    cdef bint free
    for x in range(count):
        i = at + x
        d2, d1 = level.along_row[column + x] * (u[i + 1] - u[i]), r1 * (u[i + row] - u[i])
        paid, flow = p2[i] * d2 + p1[i] * d1, max(fabsf(p2[i]), fabsf(p1[i]))
        force = level.forcing[i]
        free = fabsf(force) < <float>INFINITY
        force = force if free else ZERO
        # In float32, the rounding of a long flow's divergence would add up to a false bound.
        slack = force - (<double>p2[i] - p2[i - 1]) * level.r[2]
        slack -= (<double>p1[i] - p1[i - row]) * level.r[1]
        if volume:
            d0 = r0 * (u[i + plane] - u[i])
            paid, flow = paid + p0[i] * d0, max(flow, fabsf(p0[i]))
            slack -= (<double>p0[i] - p0[i - plane]) * level.r[0]
        length = level.weight[i] * sqrtf(d0 * d0 + d1 * d1 + d2 * d2)
        spare = slack * u[i] - min(slack, 0.0)
        sums.gap[x] += (length - paid) + spare * free
        sums.energy[x] += length + force * u[i]
        sums.bulk[x] += length + fabsf(force * u[i])
        sums.haze[x] += min(level.weight[i], dearest) * u[i] * (ONE - u[i])
        sums.flow[x] = max(sums.flow[x], flow)


cdef inline void measure_tile(void* data, Index index, int worker) noexcept nogil:
    cdef const Level* level = <const Level*>data
    if not level.tiles[index].stale:
        return
    cdef const Index* n = &level.grid.n[0]
    cdef Index band = index // level.across[2], column = index % level.across[2] * TILE_WIDTH
    cdef Index z0 = band // level.across[1] * level.tile[0]
    cdef Index y0 = band % level.across[1] * level.tile[1]
    cdef Index count = min(TILE_WIDTH, n[2] - column), z, y, x, at
    cdef Tally tally = Tally(0, 0, 0, 0, 0)
    cdef Columns sums
    cdef float r0, r1
    for x in range(TILE_WIDTH):
        sums.gap[x] = sums.energy[x] = sums.bulk[x] = 0
        sums.haze[x] = sums.flow[x] = ZERO
    for z in range(z0, min(z0 + level.tile[0], n[0])):
        for y in range(y0, min(y0 + level.tile[1], n[1])):
            r0, r1 = level.r[0] * (z + 1 < n[0]), level.r[1] * (y + 1 < n[1])
            at = (z * n[1] + y) * n[2] + column
            if n[0] > 1:
                measure_row(level, True, at, column, count, r0, r1, &sums)
            else:
                measure_row(level, False, at, column, count, r0, r1, &sums)
    for x in range(TILE_WIDTH):
        add(&tally, Tally(sums.gap[x], sums.energy[x], sums.bulk[x], sums.haze[x], sums.flow[x]))
    level.tiles[index].tally, level.tiles[index].stale = tally, False


cdef inline void add(Tally* whole, Tally part) noexcept nogil:
    whole.gap += part.gap
    whole.energy += part.energy
    whole.bulk += part.bulk
    whole.haze += part.haze
    whole.flow = max(whole.flow, part.flow)


cdef inline Status measure(Level* level, Tally* whole, Host* host) noexcept nogil:
    """Sum the tallies of all tiles, after bringing the stale ones up to date."""
    cdef Status status = spread(host, measure_tile, level, tile_count(level), 128)
    cdef Index index
    whole[0] = Tally(0, 0, 0, 0, 0)
    for index in range(tile_count(level)):
        add(whole, level.tiles[index].tally)
    whole.gap = max(whole.gap, 0.0) + 5e-7 * whole.bulk  # what float32 may have rounded away
    return status


cdef inline double relative_gap(Tally tally, double typical_weight) noexcept nogil:
    """The gap over the least size that the minimum can have, or over a floor if that is near 0."""
    cdef double bound = tally.energy - tally.gap
    cdef double least = min(fabs(tally.energy), fabs(bound))
    if tally.energy * bound <= 0:
        least = 0.004 * tally.haze  # a plateau of u between 0 and 1 is never quite flat
    return tally.gap / max(least, 0.01 * (tally.bulk + typical_weight)) if tally.gap else 0
