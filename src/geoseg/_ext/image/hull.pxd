# The declaration of the kernel in hull.pyx.

from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Fill the convex hull of each plane of a mask. Both arrays have the grid's shape.
#
#     mask  in   The hull is that of the centres of the nonzero pixels.
#     hull  out  This is 1 on the hull, including its boundary, and 0 elsewhere.
cdef extern Status fill_hull(
    const Grid* grid, const uint8_t* mask, uint8_t* hull, Executor* executor
) noexcept nogil
