# The duality gap, which bounds how far the energy of u lies above the minimum.
#
# Take any dual field with |p| ≤ weight, and define the slack s = forcing − div p. No u in [0, 1]
# has less energy than Σ min(s, 0). The gap is the energy of the current u minus this lower bound:
#
#     gap = Σ (weight |∇u| − p·∇u) + Σ (s u − min(s, 0))
#
# Both brackets are at least 0 at every pixel. So each tile of the grid (see level.pxd) has its own
# share of the gap, which is measured again only when that tile or a neighbour has changed.

from libc.math cimport INFINITY, fabs, fabsf, sqrtf

from geoseg._ext.common.executor cimport Executor, Status, parallel_for
from geoseg._ext.common.grid cimport stride
from geoseg._ext.common.platform cimport ONE, ZERO, Index
from geoseg._ext.primal_dual.level cimport TILE_WIDTH, Level, Sums, tile_count

cdef enum:
    # This estimates the work of measuring one tile, for `parallel_for`. executor.pxd defines the
    # unit.
    TILE_WORK = 128

cdef extern from *:
    # `Sums.rounding_bound` is Σ weight · u (1 − u), which indicates how much energy float32's
    # rounding errors in u can add. `relative_gap` may divide by that sum, so one huge weight could
    # make any gap look small. Each weight in the sum is therefore capped at WEIGHT_CAP times
    # `Level.max_weight`. Despite its name, that field is not the largest weight. It is the weight
    # above which a pixel's dual step size stops growing.
    const float WEIGHT_CAP "1000.0f"
    # `Sums.abs_energy` is the sum of the magnitudes of the energy's terms. This share of it is
    # added to the gap, to allow for rounding in float32.
    const double ROUNDING_ALLOWANCE "5e-7"
    # The relative gap divides by the minimum energy, which may be 0. If the bounds on that minimum
    # enclose 0, the denominator is this share of `rounding_bound` instead.
    const double ROUNDING_FLOOR "0.004"
    # The denominator is never less than ENERGY_FLOOR × (`abs_energy` + `typical_weight`). The
    # typical weight is roughly the geometric mean of the positive weights.
    const double ENERGY_FLOOR "0.01"


# This keeps the fields of `Sums` for each column of a tile, so that the loop over a row vectorises.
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
    """Add the terms of one row of a tile to the sums of its columns.

    The row has `count` pixels, starting at the flat index `at`, which lies in `column`. r0 and r1
    are 1/h, where h is the spacing between planes and between rows. r0 is 0 in the last plane, and
    r1 in the last row, where the forward difference is 0.
    """
    cdef Index row = stride(&level.grid, 1), plane = stride(&level.grid, 0), x, i
    cdef const float* u = level.u_bar
    cdef const float* p0 = level.p[0]
    cdef const float* p1 = level.p[1]
    cdef const float* p2 = level.p[2]
    cdef float d0 = ZERO, d1, d2, variation, p_dot_gradient, force, max_dual
    cdef float limit = WEIGHT_CAP * level.max_weight
    cdef double slack, primal_gap
    cdef bint unpinned
    for x in range(count):
        i = at + x
        d2, d1 = level.column_r[column + x] * (u[i + 1] - u[i]), r1 * (u[i + row] - u[i])
        p_dot_gradient, max_dual = p2[i] * d2 + p1[i] * d1, max(fabsf(p2[i]), fabsf(p1[i]))
        force = level.forcing[i]
        # An infinite forcing pins its pixel, so the energy leaves out that pixel's forcing · u. The
        # gap also leaves out its term s u − min(s, 0), which is `primal_gap` below.
        unpinned = fabsf(force) < <float>INFINITY
        force = force if unpinned else ZERO
        # The slack is a double. In float32, rounding errors in div p would add up over the image to
        # a false bound.
        slack = force - (<double>p2[i] - p2[i - 1]) * level.r[2]
        slack -= (<double>p1[i] - p1[i - row]) * level.r[1]
        if volume:
            d0 = r0 * (u[i + plane] - u[i])
            p_dot_gradient, max_dual = p_dot_gradient + p0[i] * d0, max(max_dual, fabsf(p0[i]))
            slack -= (<double>p0[i] - p0[i - plane]) * level.r[0]
        variation = level.weight[i] * sqrtf(d0 * d0 + d1 * d1 + d2 * d2)
        primal_gap = slack * u[i] - min(slack, 0.0)
        sums.gap[x] += (variation - p_dot_gradient) + primal_gap * unpinned
        sums.energy[x] += variation + force * u[i]
        sums.abs_energy[x] += variation + fabsf(force * u[i])
        sums.rounding_bound[x] += min(level.weight[i], limit) * u[i] * (ONE - u[i])
        sums.max_dual[x] = max(sums.max_dual[x], max_dual)


cdef inline void measure_tile(void* data, Index index, int worker) noexcept nogil:
    """Bring one tile's sums up to date, if they are stale."""
    cdef const Level* level = <const Level*>data
    if not level.tiles[index].stale:
        return
    cdef const Index* n = &level.grid.n[0]
    cdef Index tile_row = index // level.tile_counts[2]
    cdef Index column = index % level.tile_counts[2] * TILE_WIDTH
    cdef Index z0 = tile_row // level.tile_counts[1] * level.tile[0]
    cdef Index y0 = tile_row % level.tile_counts[1] * level.tile[1]
    cdef Index count = min(TILE_WIDTH, n[2] - column), z, y, x, at
    cdef Sums tile = Sums(0, 0, 0, 0, 0)
    cdef ColumnSums sums
    cdef float r0, r1
    for x in range(TILE_WIDTH):
        sums.gap[x] = sums.energy[x] = sums.abs_energy[x] = 0
        sums.rounding_bound[x] = sums.max_dual[x] = ZERO
    for z in range(z0, min(z0 + level.tile[0], n[0])):
        for y in range(y0, min(y0 + level.tile[1], n[1])):
            r0 = level.r[0] if z + 1 < n[0] else ZERO
            r1 = level.r[1] if y + 1 < n[1] else ZERO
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
    cdef Status status = parallel_for(executor, measure_tile, level, tile_count(level), TILE_WORK)
    cdef Index index
    whole[0] = Sums(0, 0, 0, 0, 0)
    for index in range(tile_count(level)):
        add(whole, level.tiles[index].sums)
    whole.gap = max(whole.gap, 0.0) + ROUNDING_ALLOWANCE * whole.abs_energy
    return status


cdef inline double relative_gap(Sums sums, double typical_weight) noexcept nogil:
    """Return the gap divided by the smallest magnitude that the minimum energy can have."""
    if sums.gap == 0:
        return 0
    cdef double lower_bound = sums.energy - sums.gap
    cdef double least = min(fabs(sums.energy), fabs(lower_bound))
    if sums.energy * lower_bound <= 0:
        # The two bounds on the minimum enclose 0.
        least = ROUNDING_FLOOR * sums.rounding_bound
    return sums.gap / max(least, ENERGY_FLOOR * (sums.abs_energy + typical_weight))
