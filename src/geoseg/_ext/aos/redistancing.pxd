# Keeps a level-set function near to a signed distance, without moving its zeros.
#
# The function is stored as v = φ + ½, so that v > ½ is inside, as for a solver's u.

from libc.math cimport fabsf

from geoseg._ext.grid cimport Grid, step_back, step_on
from geoseg._ext.platform cimport HALF, In, Index, ONE, Out, ZERO
from geoseg._ext.upwind cimport H_A, STENCIL, fill_stencil, three_sided

cdef enum:
    FAR = 4  # |φ| stops here, in steps along the thickest axis


ctypedef struct Redistancing:
    const Grid* grid
    float stencil[STENCIL]
    float far
    float ceiling  # |φ| may rise by at most this much: 0 lets far pixels drift towards 0


cdef inline Redistancing redistancing(const Grid* grid) noexcept nogil:
    cdef Redistancing r
    r.grid, r.far = grid, <float>(FAR * max(grid.h[0], grid.h[1], grid.h[2]))
    r.ceiling = r.far
    fill_stencil(grid, 2, 1, 0, r.stencil)
    return r


cdef inline float nearer(float sign, float a, float b) noexcept nogil:
    """The lesser |φ| of two neighbours. It is not above 0 if either is across the contour."""
    return min(sign * (a - HALF), sign * (b - HALF))


cdef inline void redistance_run(
    Redistancing r, Index count, In v, Index left, Index right, const Index* steps, Out out
) noexcept nogil:
    # At the border, the neighbour on one side stands for both. An axis of length 1 has none.
    cdef Index up = steps[0] or steps[1], down = steps[1] or steps[0]
    cdef Index front = steps[2] or steps[3], back = steps[3] or steps[2], x
    cdef float none_b = ZERO if up else r.far, none_c = ZERO if front else r.far
    cdef float h0 = <float>r.grid.h[0], h1 = <float>r.grid.h[1], h2 = r.stencil[H_A]
    cdef float sign, size, a, b, c, beside, reach
    for x in range(count):
        sign = ONE if v[x] > HALF else -ONE
        size = fabsf(v[x] - HALF)
        a = nearer(sign, v[x + left], v[x + right])
        b = nearer(sign, v[x + up], v[x + down]) + none_b
        c = nearer(sign, v[x + front], v[x + back]) + none_c
        beside = max(ZERO if a > ZERO else h2, ZERO if b > ZERO else h1, ZERO if c > ZERO else h0)
        # A neighbour that is farther than another axis's answer must not count.
        reach = min(a + h2, b + h1, c + h0)
        a, b, c = min(a, reach), min(b, reach), min(c, reach)
        reach = min(a + three_sided(r.stencil, b - a, c - a), r.far, size + r.ceiling)
        out[x] = HALF + sign * (min(size, beside) if beside > ZERO else reach)


cdef inline void redistance_row(
    const Redistancing* r, const float* v, Index row, float* out
) noexcept nogil:
    """Write one row of a Jacobi step on |∇φ| = 1. Pixels beside the contour are only clamped."""
    cdef Index width = r.grid.n[2], last = width - 1
    cdef Index steps[4]
    steps[0], steps[1] = step_back(r.grid, row, 1), step_on(r.grid, row, 1)
    steps[2], steps[3] = step_back(r.grid, row, 0), step_on(r.grid, row, 0)
    v += row * width
    redistance_run(r[0], 1, v, min(last, 1), min(last, 1), steps, out)
    if last:
        redistance_run(r[0], width - 2, v + 1, -1, 1, steps, out + 1)
        redistance_run(r[0], 1, v + last, -1, -1, steps, out + last)
