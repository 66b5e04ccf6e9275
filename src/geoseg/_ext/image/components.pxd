from libc.stdint cimport uint8_t

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status


# Set `reached`, which starts as zeros, to 1 on the pieces of a region that hold a seed. Pixels are
# joined across faces, and with `corners` across edges and corners too.
cdef Status flood(
    const Grid* grid, const uint8_t* region, const uint8_t* seeds, bint corners, uint8_t* reached,
    Host* host,
) noexcept nogil
