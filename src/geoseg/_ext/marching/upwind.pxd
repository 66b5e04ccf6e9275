# The first-order upwind update of a neighbour of the pixel that has just been accepted.
#
# Fast marching accepts a pixel when its distance is final. Let T₀ be that distance, and f be the
# neighbour's cost. Every distance T is scaled to (T − T₀)/f, so that no square can overflow.
#
# Axis a leads from the accepted pixel to the neighbour, and the other two axes are b and c. On axis
# b, there is a pixel on each side of the neighbour. The value b is the smaller of their two scaled
# distances, and the value c is defined likewise. The neighbour's own scaled distance x then solves
#
#     w_a x² + w_b max(x − b, 0)² + w_c max(x − c, 0)² = 1,  with w = 1/spacing² on each axis.
#
# To remove each max, b is first capped at the solution that the other axes give alone, and so is c.
# If the cap applies, x equals the capped value and that term is 0, as it should be. So one
# quadratic covers every case, with no branch.
#
# A cost of 0 or infinity can make b or c NaN. The order of the arguments of `min` and `max`
# therefore matters: if the second is NaN, they return the first.

from libc.math cimport fabs, fabsf, sqrt, sqrtf

from geoseg._ext.common.grid cimport Grid

ctypedef fused Real:
    float
    double

# A stencil holds the constants for one choice of the axis a. It is an array with these indices,
# because a struct cannot have fields of a fused type. H_A is the spacing on axis a, OVER_AB is
# 1/(w_a + w_b), and the other OVER_ entries are similar.
cdef enum:
    H_A, W_A, W_B, W_C, OVER_AB, OVER_AC, OVER_ABC, STENCIL_SIZE


cdef inline void fill_stencil(const Grid* grid, int a, int b, int c, Real* stencil) noexcept nogil:
    """Write the stencil for one order of the axes. a, b and c are indices of the grid's axes."""
    cdef double wa = 1 / (grid.h[a] * grid.h[a])
    cdef double wb = 1 / (grid.h[b] * grid.h[b])
    cdef double wc = 1 / (grid.h[c] * grid.h[c])
    stencil[H_A] = <Real>grid.h[a]
    stencil[W_A], stencil[W_B], stencil[W_C] = <Real>wa, <Real>wb, <Real>wc
    stencil[OVER_AB], stencil[OVER_AC] = <Real>(1 / (wa + wb)), <Real>(1 / (wa + wc))
    stencil[OVER_ABC] = <Real>(1 / (wa + wb + wc))


cdef inline Real root(Real x) noexcept nogil:
    """Return √|x|. The argument is negative only through rounding."""
    if Real is float:
        return sqrtf(fabsf(x))
    else:
        return sqrt(fabs(x))


cdef inline Real solve_two_axes(const Real* stencil, Real b, bint on_c) noexcept nogil:
    """Return x from axes a and b alone. If `on_c` is set, the second axis is c instead."""
    cdef Real wa = stencil[W_A], w = stencil[W_C if on_c else W_B]
    b = min(stencil[H_A], b)
    return (w * b + root(wa + w - wa * w * b * b)) * stencil[OVER_AC if on_c else OVER_AB]


cdef inline Real solve_three_axes(const Real* stencil, Real b, Real c) noexcept nogil:
    """Return x from all three axes."""
    cdef Real wa = stencil[W_A], wb = stencil[W_B], wc = stencil[W_C]
    cdef Real x = min(solve_two_axes(stencil, b, False), solve_two_axes(stencil, c, True))
    b, c = min(x, b), min(x, c)
    cdef Real differences = wa * (wb * b * b + wc * c * c) + wb * wc * (b - c) * (b - c)
    return (wb * b + wc * c + root(wa + wb + wc - differences)) * stencil[OVER_ABC]
