from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Solve |∇T| = cost, with T = 0 where `sources` is nonzero, by first-order upwind fast marching.
#
# The spacing is `unit * grid.h`. The cost is not negative or NaN, and inf is a wall. Pixels that
# cannot be reached within `limit` are left at inf.
cdef extern Status march_floats(
    const Grid* grid, double unit, const float* cost, const uint8_t* sources, double limit,
    float* distance, Executor* executor,
) noexcept nogil

cdef extern Status march_doubles(
    const Grid* grid, double unit, const double* cost, const uint8_t* sources, double limit,
    double* distance, Executor* executor,
) noexcept nogil
