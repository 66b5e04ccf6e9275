from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Set `reached`, which starts as zeros, to 1 on the components of a region that hold a marker.
# Pixels are joined across faces, and with `corners` across edges and corners too. The masks hold
# only 0 and 1.
cdef extern Status flood(
    const Grid* grid, const uint8_t* region, const uint8_t* markers, bint corners, uint8_t* reached,
    Executor* executor,
) noexcept nogil
