from libc.stdint cimport uint8_t

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status
from geoseg._ext.upwind cimport Real


# Solve |∇T| = cost, with T = 0 where `sources` is nonzero, by first-order upwind fast marching.
#
# The spacing is `unit * grid.h`. The cost is not negative or NaN, and inf is a wall. Pixels that
# cannot be reached within `limit` are left at inf.
cdef Status march(
    const Grid* grid, double unit, const Real* cost, const uint8_t* sources, double limit,
    Real* distance, Host* host,
) noexcept nogil
