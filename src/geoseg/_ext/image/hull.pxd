from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Write 1 on the convex hull of the nonzero pixels of each plane of `mask`, and 0 elsewhere.
cdef extern Status fill_hull(
    const Grid* grid, const uint8_t* mask, uint8_t* hull, Executor* executor
) noexcept nogil
