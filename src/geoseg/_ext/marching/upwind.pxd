# The first-order upwind update of a neighbour of the pixel that has just been accepted.
#
# The neighbour lies along axis a. Scale a distance T as (T − accepted T)/(the neighbour's cost).
# With b and c the least scaled distances beside it on the other two axes, its own, x, solves
#
#     w_a x² + w_b max(x − b, 0)² + w_c max(x − c, 0)² = 1,  with w = 1/h².
#
# In these units no square overflows. Lowering b to the x that the other axes give makes its term 0
# with no branch. A cost of 0 or inf can make b or c NaN, so the order of the arguments of min and
# max matters: given a NaN second, they return the first.

from libc.math cimport fabs, fabsf, sqrt, sqrtf

from geoseg._ext.common.grid cimport Grid

ctypedef fused Real:
    float
    double

# The constants of one axis a, in the marching's precision, are an array with these entries.
# OVER_AB is 1/(w_a + w_b).
cdef enum:
    H_A, W_A, W_B, W_C, OVER_AB, OVER_AC, OVER_ABC, STENCIL_SIZE


cdef inline void fill_stencil(const Grid* grid, int a, int b, int c, Real* stencil) noexcept nogil:
    cdef double wa = 1 / (grid.h[a] * grid.h[a])
    cdef double wb = 1 / (grid.h[b] * grid.h[b])
    cdef double wc = 1 / (grid.h[c] * grid.h[c])
    stencil[H_A] = <Real>grid.h[a]
    stencil[W_A], stencil[W_B], stencil[W_C] = <Real>wa, <Real>wb, <Real>wc
    stencil[OVER_AB], stencil[OVER_AC] = <Real>(1 / (wa + wb)), <Real>(1 / (wa + wc))
    stencil[OVER_ABC] = <Real>(1 / (wa + wb + wc))


cdef inline Real root(Real x) noexcept nogil:
    """√x for an x that only rounding makes negative."""
    if Real is float:
        return sqrtf(fabsf(x))
    else:
        return sqrt(fabs(x))


cdef inline Real solve_two_axes(const Real* stencil, Real b, bint on_c) noexcept nogil:
    cdef Real wa = stencil[W_A], w = stencil[W_C if on_c else W_B]
    b = min(stencil[H_A], b)
    return (w * b + root(wa + w - wa * w * b * b)) * stencil[OVER_AC if on_c else OVER_AB]


cdef inline Real solve_three_axes(const Real* stencil, Real b, Real c) noexcept nogil:
    cdef Real wa = stencil[W_A], wb = stencil[W_B], wc = stencil[W_C]
    cdef Real x = min(solve_two_axes(stencil, b, False), solve_two_axes(stencil, c, True))
    b, c = min(x, b), min(x, c)
    cdef Real differences = wa * (wb * b * b + wc * c * c) + wb * wc * (b - c) * (b - c)
    return (wb * b + wc * c + root(wa + wb + wc - differences)) * stencil[OVER_ABC]
