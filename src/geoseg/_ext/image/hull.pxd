from libc.stdint cimport uint8_t

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status


# Write 1 on the convex hull of the nonzero pixels of each plane of `mask`, and 0 elsewhere.
cdef extern Status fill_hull(
    const Grid* grid, const uint8_t* mask, uint8_t* hull, Host* host
) noexcept nogil
