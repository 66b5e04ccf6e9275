# Redistancing, which keeps a level-set function φ near to a signed distance. No pixel changes sign.
#
# The function is stored as v = φ + ½, so that the inside is v > ½, as it is for a solver's u.
#
# Reference: M. Sussman, P. Smereka and S. Osher, "A level set approach for computing solutions to
# incompressible two-phase flow", Journal of Computational Physics 114(1), 1994.

from libc.math cimport fabsf

from geoseg._ext.common.grid cimport Grid, Offsets, offset_after, offset_before
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, In, Index, Out
from geoseg._ext.marching.upwind cimport H_A, STENCIL_SIZE, fill_stencil, solve_three_axes

cdef enum:
    # |φ| is capped at this many times the largest spacing.
    MAX_STEPS = 4


ctypedef struct Redistancing:
    const Grid* grid
    float stencil[STENCIL_SIZE]
    float max_phi
    # One redistancing step raises a pixel's |φ| by at most this. With a `max_rise` of 0, it never
    # undoes the progress that the flow (level_set.pyx) has made towards φ = 0. The flow can then
    # change the sign of a pixel far from the contour, and so start a new piece of the mask.
    float max_rise


cdef inline Redistancing redistancing(const Grid* grid) noexcept nogil:
    cdef Redistancing r
    r.grid, r.max_phi = grid, <float>(MAX_STEPS * max(grid.h[0], grid.h[1], grid.h[2]))
    r.max_rise = r.max_phi
    # The stencil's axes a, b and c (upwind.pxd) are the columns, the rows and the planes.
    fill_stencil(grid, 2, 1, 0, r.stencil)
    return r


cdef inline float least_neighbour(float sign, float a, float b) noexcept nogil:
    """Return the smaller |φ| of two neighbours, whose values of v are a and b.

    `sign` is that of the pixel's own φ. The result is at most 0 if either lies across the contour.
    """
    return min(sign * (a - HALF), sign * (b - HALF))


cdef inline void redistance_run(
    Redistancing r, Index count, In v, Index left, Index right, Offsets rows, Offsets planes,
    Out out,
) noexcept nogil:
    """Redistance `count` consecutive pixels of a row.

    `left` and `right` are the offsets to their neighbours in the row. `rows` and `planes` hold the
    offsets to their neighbours on the other axes, which are 0 at the border.
    """
    # A pixel at the border has only one neighbour on that axis, which is then used for both sides.
    cdef Index up = rows.before or rows.after, down = rows.after or rows.before
    cdef Index front = planes.before or planes.after, back = planes.after or planes.before, x
    # On an axis of length 1, the pixel reads itself. Adding `max_phi` makes that too far to count.
    cdef float none_b = ZERO if up else r.max_phi, none_c = ZERO if front else r.max_phi
    cdef float h0 = <float>r.grid.h[0], h1 = <float>r.grid.h[1], h2 = r.stencil[H_A]
    cdef float sign, magnitude, a, b, c, crossing, bound
    for x in range(count):
        sign = ONE if v[x] > HALF else -ONE
        magnitude = fabsf(v[x] - HALF)
        a = least_neighbour(sign, v[x + left], v[x + right])
        b = least_neighbour(sign, v[x + up], v[x + down]) + none_b
        c = least_neighbour(sign, v[x + front], v[x + back]) + none_c
        # This is the longest step to a neighbour across the contour, or 0 if there is none.
        crossing = max(ZERO if a > ZERO else h2, ZERO if b > ZERO else h1, ZERO if c > ZERO else h0)
        # Solve |∇φ| = 1 by the upwind formula. The solution is at most `bound`, which is the
        # distance through the best single neighbour. A neighbour whose |φ| is larger than that is
        # not upwind, and lowering it to `bound` removes its term from the formula.
        bound = min(a + h2, b + h1, c + h0)
        a, b, c = min(a, bound), min(b, bound), min(c, bound)
        bound = min(
            a + solve_three_axes(r.stencil, b - a, c - a), r.max_phi, magnitude + r.max_rise
        )
        out[x] = HALF + sign * (min(magnitude, crossing) if crossing > ZERO else bound)


cdef inline void redistance_row(
    const Redistancing* r, const float* v, Index row, float* out
) noexcept nogil:
    """Write one row of a Jacobi step on |∇φ| = 1.

    A pixel with a neighbour across the contour keeps its value, except that its |φ| is limited to
    the distance to the farthest such neighbour.
    """
    cdef Index width = r.grid.n[2], last = width - 1
    cdef Offsets rows = Offsets(offset_before(r.grid, row, 1), offset_after(r.grid, row, 1))
    cdef Offsets planes = Offsets(offset_before(r.grid, row, 0), offset_after(r.grid, row, 0))
    v += row * width
    redistance_run(r[0], 1, v, min(last, 1), min(last, 1), rows, planes, out)
    if last > 0:
        redistance_run(r[0], width - 2, v + 1, -1, 1, rows, planes, out + 1)
        redistance_run(r[0], 1, v + last, -1, -1, rows, planes, out + last)
