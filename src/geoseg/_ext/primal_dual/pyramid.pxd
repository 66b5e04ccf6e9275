# Passing a problem down to a coarser level, and its solution back up as a start.

from libc.math cimport INFINITY, sqrtf

from geoseg._ext.common.grid cimport Grid, stride
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, In, Index, Out
from geoseg._ext.primal_dual.level cimport Level


ctypedef struct Transfer:
    Level* fine
    Level* coarse
    int halved[3]  # 1 on the axes where two fine pixels make a coarse one
    float scale    # of the weight and p, from fine to coarse


cdef inline bint coarsen_grid(const Grid* fine, Grid* coarse, Transfer* transfer) noexcept nogil:
    """Halve the finest axes, unless the grid is small enough already."""
    cdef double finest = INFINITY, unit = INFINITY
    cdef int axis
    for axis in range(3):
        if fine.n[axis] > 16:
            finest = min(finest, fine.h[axis])
    if finest == INFINITY:
        return False
    transfer.scale = 1
    for axis in range(3):
        transfer.halved[axis] = fine.n[axis] > 2 and fine.h[axis] < 1.5 * finest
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
    return both if both == both else -<float>INFINITY


cdef inline void coarsen_weights(
    Index count, Index stride_x, Index right, Index down, Index up, float scale, In w, Out out
) noexcept nogil:
    """Take the least of each block's six faces. A mean would hide a thin line of low weight."""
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
    cdef const Transfer* transfer = <const Transfer*>data
    cdef const Level* fine = transfer.fine
    cdef const Index* n = &fine.grid.n[0]
    cdef Index width = transfer.coarse.grid.n[2], pairs = n[2] - width, x, k, at
    cdef Index z = row // transfer.coarse.grid.n[1] << transfer.halved[0]
    cdef Index y = row % transfer.coarse.grid.n[1] << transfer.halved[1]
    cdef Index start = (z * n[1] + y) * n[2]
    cdef Index up = n[1] * n[2] if transfer.halved[0] and z + 1 < n[0] else 0
    cdef Index down = n[2] if transfer.halved[1] and y + 1 < n[1] else 0
    cdef float* weight = <float*>transfer.coarse.weight + row * width
    cdef float* forcing = <float*>transfer.coarse.forcing + row * width
    cdef float* u = transfer.coarse.u + row * width

    # The row is `pairs` pairs of pixels, and then single ones.
    coarsen_weights(pairs, 2, 1, down, up, transfer.scale, fine.weight + start, weight)
    coarsen_weights(
        width - pairs, 1, 0, down, up, transfer.scale, fine.weight + start + 2 * pairs,
        weight + pairs,
    )
    for k in range(4):
        if (k & 1 and not down) or (k & 2 and not up):
            continue
        at = start + (k & 1) * down + (k >> 1) * up
        for x in range(pairs):
            forcing[x] = add_forcings(
                forcing[x], add_forcings(fine.forcing[at + 2 * x], fine.forcing[at + 2 * x + 1])
            )
        for x in range(pairs, width):
            forcing[x] = add_forcings(forcing[x], fine.forcing[at + pairs + x])
    for x in range(width):
        u[x] = fine.u[start + x + min(x, pairs)]


cdef inline void upsample_row(
    Index width, Index pairs, In a, In b, In c, In d, float scale, Out out
) noexcept nogil:
    """Write a fine row: from a and b for the first of each pair, and from c and d for the rest."""
    cdef Index x
    for x in range(pairs):
        out[2 * x], out[2 * x + 1] = HALF * scale * (a[x] + b[x]), HALF * scale * (c[x] + d[x])
    for x in range(pairs, width - pairs):
        out[pairs + x] = HALF * scale * (c[x] + d[x])


cdef inline float projection_factor(float weight, float square, float one) noexcept nogil:
    """The factor that brings a vector within the weight, by a margin that covers rounding."""
    return min(one, <float>0.999999 * weight / sqrtf(square + <float>1e-36))


cdef inline void refine_row(void* data, Index row, int worker) noexcept nogil:
    """Copy u to the finer level, and interpolate p so that it keeps its divergence."""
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
    cdef int axis
    upsample_row(width, pairs, own, own, own, own, ONE, fine.u + start)
    own = coarse.p[2] + at
    upsample_row(width, pairs, own - 1, own, own, own, scale, fine.p[2] + start)
    for axis in range(fine.p[0] == NULL, 2):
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
