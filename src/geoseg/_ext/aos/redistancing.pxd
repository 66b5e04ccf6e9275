# Keeps a level-set function near to a signed distance, without moving its zeros.
#
# The function is stored as v = φ + ½, so that v > ½ is inside, as for a solver's u.
#
# Reference: M. Sussman, P. Smereka and S. Osher, Journal of Computational Physics 114(1), 1994.

from libc.math cimport fabsf

from geoseg._ext.common.grid cimport Grid, offset_after, offset_before
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, In, Index, Out
from geoseg._ext.marching.upwind cimport H_A, STENCIL_SIZE, fill_stencil, solve_three_axes

cdef enum:
    MAX_STEPS = 4  # the largest |φ|, in steps along the axis of the largest spacing


ctypedef struct Redistancing:
    const Grid* grid
    float stencil[STENCIL_SIZE]
    float max_phi
    float max_rise  # |φ| may rise by at most this much: 0 lets far pixels drift towards 0


cdef inline Redistancing redistancing(const Grid* grid) noexcept nogil:
    cdef Redistancing r
    r.grid, r.max_phi = grid, <float>(MAX_STEPS * max(grid.h[0], grid.h[1], grid.h[2]))
    r.max_rise = r.max_phi
    fill_stencil(grid, 2, 1, 0, r.stencil)
    return r


cdef inline float least_neighbour(float sign, float a, float b) noexcept nogil:
    """The lesser |φ| of two neighbours. It is not above 0 if either is across the contour."""
    return min(sign * (a - HALF), sign * (b - HALF))


cdef inline void redistance_run(
    Redistancing r, Index count, In v, Index left, Index right, const Index* steps, Out out
) noexcept nogil:
    # At the border, the neighbour on one side stands for both. An axis of length 1 has none.
    cdef Index up = steps[0] or steps[1], down = steps[1] or steps[0]
    cdef Index front = steps[2] or steps[3], back = steps[3] or steps[2], x
    cdef float none_b = ZERO if up else r.max_phi, none_c = ZERO if front else r.max_phi
    cdef float h0 = <float>r.grid.h[0], h1 = <float>r.grid.h[1], h2 = r.stencil[H_A]
    cdef float sign, size, a, b, c, crossing, bound
    for x in range(count):
        sign = ONE if v[x] > HALF else -ONE
        size = fabsf(v[x] - HALF)
        a = least_neighbour(sign, v[x + left], v[x + right])
        b = least_neighbour(sign, v[x + up], v[x + down]) + none_b
        c = least_neighbour(sign, v[x + front], v[x + back]) + none_c
        # The longest step that crosses the contour, or 0 away from it.
        crossing = max(ZERO if a > ZERO else h2, ZERO if b > ZERO else h1, ZERO if c > ZERO else h0)
        # A neighbour that is farther than another axis's answer must not count.
        bound = min(a + h2, b + h1, c + h0)
        a, b, c = min(a, bound), min(b, bound), min(c, bound)
        bound = min(a + solve_three_axes(r.stencil, b - a, c - a), r.max_phi, size + r.max_rise)
        out[x] = HALF + sign * (min(size, crossing) if crossing > ZERO else bound)


cdef inline void redistance_row(
    const Redistancing* r, const float* v, Index row, float* out
) noexcept nogil:
    """Write one row of a Jacobi step on |∇φ| = 1. Pixels beside the contour are only clamped."""
    cdef Index width = r.grid.n[2], last = width - 1
    cdef Index steps[4]
    steps[0], steps[1] = offset_before(r.grid, row, 1), offset_after(r.grid, row, 1)
    steps[2], steps[3] = offset_before(r.grid, row, 0), offset_after(r.grid, row, 0)
    v += row * width
    redistance_run(r[0], 1, v, min(last, 1), min(last, 1), steps, out)
    if last:
        redistance_run(r[0], width - 2, v + 1, -1, 1, steps, out + 1)
        redistance_run(r[0], 1, v + last, -1, -1, steps, out + last)
