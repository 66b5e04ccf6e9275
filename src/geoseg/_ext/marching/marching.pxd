# The declarations of the kernels in marching.pyx.

from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Solve |∇T| = cost by first-order upwind fast marching. The arrays have the grid's shape.
#
#     unit      in   The spacing is `unit` times `grid.h`.
#     cost      in   No cost is negative or NaN. A pixel of infinite cost cannot be entered.
#     sources   in   T is 0 on the nonzero pixels.
#     limit     in   Marching stops at this distance, which may be infinite.
#     distance  out  This is T. It is infinite on the pixels that are not reached within `limit`.
cdef extern Status march_floats(
    const Grid* grid, double unit, const float* cost, const uint8_t* sources, double limit,
    float* distance, Executor* executor,
) noexcept nogil

# This is `march_floats` in double precision.
cdef extern Status march_doubles(
    const Grid* grid, double unit, const double* cost, const uint8_t* sources, double limit,
    double* distance, Executor* executor,
) noexcept nogil
