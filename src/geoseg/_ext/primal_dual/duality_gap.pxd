# The duality gap, tile by tile.
#
# For |p| ≤ weight, and with the slack s = forcing − div p, no u has less energy than Σ min(s, 0).
# The difference from the energy of our u is a sum of terms that are each at least 0:
#
#     (weight |∇u| − p·∇u) + (s u − min(s, 0))
#
# So each tile has its own share of the gap, which is measured again only when it changes.

from libc.math cimport INFINITY, fabs, fabsf, sqrtf

from geoseg._ext.common.executor cimport Executor, Status, parallel_for
from geoseg._ext.common.grid cimport stride
from geoseg._ext.common.platform cimport ONE, ZERO, Index
from geoseg._ext.primal_dual.level cimport TILE_WIDTH, Level, Sums, tile_count


# The fields of `Sums` for each column of a tile, so that the loop over a row vectorises.
ctypedef struct ColumnSums:
    double gap[TILE_WIDTH]
    double energy[TILE_WIDTH]
    double abs_energy[TILE_WIDTH]
    float rounding_bound[TILE_WIDTH]
    float max_dual[TILE_WIDTH]


cdef inline void measure_row(
    const Level* level, bint volume, Index at, Index column, Index count, float r0, float r1,
    ColumnSums* sums,
) noexcept nogil:
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), x, i
    cdef const float* u = level.u_bar
    cdef const float* p0 = level.p[0]
    cdef const float* p1 = level.p[1]
    cdef const float* p2 = level.p[2]
    cdef float d0 = ZERO, d1, d2, length, p_dot_gradient, force, max_dual
    cdef float limit = <float>1000 * level.max_weight  # or a huge weight would excuse any gap
    cdef double slack, primal_gap
    cdef bint free
    for x in range(count):
        i = at + x
        d2, d1 = level.column_r[column + x] * (u[i + 1] - u[i]), r1 * (u[i + row] - u[i])
        p_dot_gradient, max_dual = p2[i] * d2 + p1[i] * d1, max(fabsf(p2[i]), fabsf(p1[i]))
        force = level.forcing[i]
        free = fabsf(force) < <float>INFINITY
        force = force if free else ZERO
        # In float32, rounding errors in div p would add up over the image to a false bound.
        slack = force - (<double>p2[i] - p2[i - 1]) * level.r[2]
        slack -= (<double>p1[i] - p1[i - row]) * level.r[1]
        if volume:
            d0 = r0 * (u[i + plane] - u[i])
            p_dot_gradient, max_dual = p_dot_gradient + p0[i] * d0, max(max_dual, fabsf(p0[i]))
            slack -= (<double>p0[i] - p0[i - plane]) * level.r[0]
        length = level.weight[i] * sqrtf(d0 * d0 + d1 * d1 + d2 * d2)
        primal_gap = slack * u[i] - min(slack, 0.0)
        sums.gap[x] += (length - p_dot_gradient) + primal_gap * free
        sums.energy[x] += length + force * u[i]
        sums.abs_energy[x] += length + fabsf(force * u[i])
        sums.rounding_bound[x] += min(level.weight[i], limit) * u[i] * (ONE - u[i])
        sums.max_dual[x] = max(sums.max_dual[x], max_dual)


cdef inline void measure_tile(void* data, Index index, int worker) noexcept nogil:
    cdef const Level* level = <const Level*>data
    if not level.tiles[index].stale:
        return
    cdef const Index* n = &level.grid.n[0]
    cdef Index band = index // level.tile_counts[2]
    cdef Index column = index % level.tile_counts[2] * TILE_WIDTH
    cdef Index z0 = band // level.tile_counts[1] * level.tile[0]
    cdef Index y0 = band % level.tile_counts[1] * level.tile[1]
    cdef Index count = min(TILE_WIDTH, n[2] - column), z, y, x, at
    cdef Sums tile = Sums(0, 0, 0, 0, 0)
    cdef ColumnSums sums
    cdef float r0, r1
    for x in range(TILE_WIDTH):
        sums.gap[x] = sums.energy[x] = sums.abs_energy[x] = 0
        sums.rounding_bound[x] = sums.max_dual[x] = ZERO
    for z in range(z0, min(z0 + level.tile[0], n[0])):
        for y in range(y0, min(y0 + level.tile[1], n[1])):
            r0, r1 = level.r[0] * (z + 1 < n[0]), level.r[1] * (y + 1 < n[1])
            at = (z * n[1] + y) * n[2] + column
            if n[0] > 1:
                measure_row(level, True, at, column, count, r0, r1, &sums)
            else:
                measure_row(level, False, at, column, count, r0, r1, &sums)
    for x in range(TILE_WIDTH):
        add(&tile, Sums(
            sums.gap[x], sums.energy[x], sums.abs_energy[x], sums.rounding_bound[x],
            sums.max_dual[x],
        ))
    level.tiles[index].sums, level.tiles[index].stale = tile, False


cdef inline void add(Sums* whole, Sums part) noexcept nogil:
    whole.gap += part.gap
    whole.energy += part.energy
    whole.abs_energy += part.abs_energy
    whole.rounding_bound += part.rounding_bound
    whole.max_dual = max(whole.max_dual, part.max_dual)


cdef inline Status measure(Level* level, Sums* whole, Executor* executor) noexcept nogil:
    """Add up the sums of all tiles, after bringing the stale ones up to date."""
    cdef Status status = parallel_for(executor, measure_tile, level, tile_count(level), 128)
    cdef Index index
    whole[0] = Sums(0, 0, 0, 0, 0)
    for index in range(tile_count(level)):
        add(whole, level.tiles[index].sums)
    whole.gap = max(whole.gap, 0.0) + 5e-7 * whole.abs_energy  # what float32 may have rounded away
    return status


cdef inline double relative_gap(Sums sums, double typical_weight) noexcept nogil:
    """The gap over the least |energy| that the minimum can have, or over a floor near 0."""
    cdef double bound = sums.energy - sums.gap
    cdef double least = min(fabs(sums.energy), fabs(bound))
    if sums.energy * bound <= 0:
        least = 0.004 * sums.rounding_bound  # where 0 < u < 1, rounding leaves some |∇u|
    return sums.gap / max(least, 0.01 * (sums.abs_energy + typical_weight)) if sums.gap else 0
