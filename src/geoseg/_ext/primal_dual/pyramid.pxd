# The transfers between two levels of the primal-dual solver's coarse-to-fine pyramid.
#
# A problem is coarsened by merging blocks of up to 2×2×2 pixels. The solution of the coarse problem
# is then refined, to give the fine level its first u and its first dual field p.

from libc.math cimport INFINITY, sqrtf

from geoseg._ext.common.grid cimport Grid, stride
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, In, Index, Out
from geoseg._ext.primal_dual.level cimport Level

cdef enum:
    # A grid is coarsened only if one of its sides has more pixels than this.
    COARSEST_SIDE = 16

cdef extern from *:
    # An axis is halved only if its spacing is below this multiple of the finest spacing among
    # the axes longer than COARSEST_SIDE. So an anisotropic grid becomes more nearly isotropic.
    const double SIMILAR_SPACING "1.5"
    # p is projected onto |p| ≤ this times the weight, so that rounding cannot leave |p| above the
    # weight itself.
    const float PROJECTION_MARGIN "0.999999f"
    # This keeps the projection of p = 0 from dividing by 0.
    const float PROJECTION_GUARD "1e-36f"


ctypedef struct Transfer:
    Level* fine
    Level* coarse
    # This is 1 on the axes where two fine pixels make one coarse pixel, and 0 on the others.
    int halved[3]
    # The weight and p are multiplied by this on the coarse level, to keep the energy the same. It
    # is the number of fine pixels in a block, divided by the coarse level's smallest spacing as
    # measured in the fine level's units.
    float scale


cdef inline bint coarsen_grid(const Grid* fine, Grid* coarse, Transfer* transfer) noexcept nogil:
    """Write the next coarser grid, and the `halved` and `scale` of the transfer to it.

    Return False, and write nothing, if the fine grid is small enough already.
    """
    cdef double finest = INFINITY, unit = INFINITY
    cdef int axis
    for axis in range(3):
        if fine.n[axis] > COARSEST_SIDE:
            finest = min(finest, fine.h[axis])
    if finest == INFINITY:
        return False
    transfer.scale = 1
    for axis in range(3):
        transfer.halved[axis] = fine.n[axis] > 2 and fine.h[axis] < SIMILAR_SPACING * finest
        coarse.n[axis] = (fine.n[axis] + transfer.halved[axis]) >> transfer.halved[axis]
        coarse.h[axis] = fine.h[axis] * (1 + transfer.halved[axis])
        transfer.scale *= 1 + transfer.halved[axis]
        if coarse.n[axis] > 1:
            unit = min(unit, coarse.h[axis])
    for axis in range(3):
        coarse.h[axis] = max(coarse.h[axis] / unit, 1.0)
    transfer.scale /= <float>unit
    return True


cdef inline float add_forcings(float a, float b) noexcept nogil:
    """Add two forcings. A block with pixels pinned to both 0 and 1 is pinned to 1."""
    cdef float both = a + b
    # The sum is NaN, and so unequal to itself, only if the two are opposite infinities.
    return both if both == both else -<float>INFINITY


cdef inline void coarsen_weights(
    Index count, Index stride_x, Index right, Index down, Index up, float scale, In w, Out out
) noexcept nogil:
    """Write the weights of `count` blocks, whose first pixels are `stride_x` apart in w.

    The weight is averaged over the four pixels on each of a block's six sides, and the block gets
    `scale` times the smallest of those means. The mean of the whole block would hide a thin line of
    low weight. `right`, `down` and `up` are the offsets to the next column, row and plane of a
    block, or 0 if the block has only one.
    """
    cdef float a, b, c, d, e, f, g, h
    cdef Index x, i
    for x in range(count):
        i = stride_x * x
        a, b, c, d = w[i], w[i + right], w[i + down], w[i + down + right]
        e, f, g, h = w[i + up], w[i + up + right], w[i + up + down], w[i + up + down + right]
        out[x] = <float>0.25 * scale * min(
            min((a + b) + (c + d), (e + f) + (g + h)), min((a + b) + (e + f), (c + d) + (g + h)),
            min((a + c) + (e + g), (b + d) + (f + h)),
        )


cdef inline void coarsen_row(void* data, Index row, int worker) noexcept nogil:
    """Write one row of the coarse level's weight, forcing and u. The forcing must be 0 on entry."""
    cdef const Transfer* transfer = <const Transfer*>data
    cdef const Level* fine = transfer.fine
    cdef const Index* n = &fine.grid.n[0]
    cdef Index width = transfer.coarse.grid.n[2], pairs = n[2] - width, x, k, at
    cdef Index next_row, next_plane
    cdef Index z = row // transfer.coarse.grid.n[1] << transfer.halved[0]
    cdef Index y = row % transfer.coarse.grid.n[1] << transfer.halved[1]
    cdef Index start = (z * n[1] + y) * n[2]
    cdef Index up = n[1] * n[2] if transfer.halved[0] and z + 1 < n[0] else 0
    cdef Index down = n[2] if transfer.halved[1] and y + 1 < n[1] else 0
    cdef float* weight = <float*>transfer.coarse.weight + row * width
    cdef float* forcing = <float*>transfer.coarse.forcing + row * width
    cdef float* u = transfer.coarse.u + row * width

    # The first `pairs` blocks are two columns wide, and any others are one column wide.
    coarsen_weights(pairs, 2, 1, down, up, transfer.scale, fine.weight + start, weight)
    coarsen_weights(
        width - pairs, 1, 0, down, up, transfer.scale, fine.weight + start + 2 * pairs,
        weight + pairs,
    )
    # A block's forcing is the sum over its pixels, which lie in up to four fine rows.
    for k in range(4):
        next_row, next_plane = k % 2, k // 2
        if (next_row and down == 0) or (next_plane and up == 0):
            continue
        at = start + next_row * down + next_plane * up
        for x in range(pairs):
            forcing[x] = add_forcings(
                forcing[x], add_forcings(fine.forcing[at + 2 * x], fine.forcing[at + 2 * x + 1])
            )
        for x in range(pairs, width):
            forcing[x] = add_forcings(forcing[x], fine.forcing[at + pairs + x])
    # A block's u is that of its first pixel.
    for x in range(width):
        u[x] = fine.u[start + x + min(x, pairs)]


cdef inline void upsample_row(
    Index width, Index pairs, In a, In b, In c, In d, float scale, Out out
) noexcept nogil:
    """Write a fine row of `width` pixels, each of which is `scale` times a mean of coarse values.

    a, b, c and d are coarse rows, with one value for each block. The first `pairs` blocks are two
    pixels wide, and any others are one pixel wide. The first pixel of a wide block uses the mean of
    a and b. Every other pixel uses the mean of c and d. To copy a row instead of interpolating,
    pass it as both rows of a mean.
    """
    cdef Index x
    for x in range(pairs):
        out[2 * x], out[2 * x + 1] = HALF * scale * (a[x] + b[x]), HALF * scale * (c[x] + d[x])
    for x in range(pairs, width - pairs):
        out[pairs + x] = HALF * scale * (c[x] + d[x])


cdef inline float projection_factor(float weight, float square, float one) noexcept nogil:
    """Return the factor that projects a vector of squared length `square` onto |p| ≤ weight.

    `one` is always 1. It is a parameter because gcc turns `min` with a constant into slower code.
    """
    return min(one, PROJECTION_MARGIN * weight / sqrtf(square + PROJECTION_GUARD))


cdef inline void refine_row(void* data, Index row, int worker) noexcept nogil:
    """Write one row of the fine level's u and p.

    u is copied from its block. Each component of p is a flux through a pixel's far face, so it is
    interpolated linearly along its own axis, which keeps the divergence. p is then projected.
    """
    cdef const Transfer* transfer = <const Transfer*>data
    cdef const Level* fine = transfer.fine
    cdef const Level* coarse = transfer.coarse
    cdef Index width = fine.grid.n[2], pairs = width - coarse.grid.n[2], start = row * width, x
    cdef Index position[2]
    position[0], position[1] = row // fine.grid.n[1], row % fine.grid.n[1]
    cdef Index at = coarse.grid.n[2] * (
        (position[0] >> transfer.halved[0]) * coarse.grid.n[1] + (position[1] >> transfer.halved[1])
    )
    cdef const float* own = coarse.u + at
    cdef const float* before
    cdef float scale = ONE / transfer.scale, factor
    cdef int first_axis = 1 if fine.p[0] == NULL else 0, axis
    upsample_row(width, pairs, own, own, own, own, ONE, fine.u + start)
    own = coarse.p[2] + at
    upsample_row(width, pairs, own - 1, own, own, own, scale, fine.p[2] + start)
    for axis in range(first_axis, 2):
        own = before = coarse.p[axis] + at
        if transfer.halved[axis] and position[axis] % 2 == 0:
            before = own - stride(&coarse.grid, axis)
        upsample_row(
            width, pairs, before, own, before, own,
            scale if position[axis] + 1 < fine.grid.n[axis] else ZERO, fine.p[axis] + start,
        )

    cdef float* p0 = fine.p[0]
    cdef float* p1 = fine.p[1]
    cdef float* p2 = fine.p[2]
    if p0 == NULL:
        for x in range(start, start + width):
            factor = projection_factor(fine.weight[x], p1[x] * p1[x] + p2[x] * p2[x], ONE)
            p1[x], p2[x] = factor * p1[x], factor * p2[x]
    else:
        for x in range(start, start + width):
            factor = projection_factor(
                fine.weight[x], p0[x] * p0[x] + p1[x] * p1[x] + p2[x] * p2[x], ONE
            )
            p0[x], p1[x], p2[x] = factor * p0[x], factor * p1[x], factor * p2[x]
