# The declaration of the kernel in components.pyx.

from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Find the connected components of a region that contain a marker. All three masks have the grid's
# shape, and hold only 0 and 1.
#
#     region   in       This is the mask whose components are found.
#     markers  in       A marker outside the region is ignored.
#     corners  in       Pixels that share a face are always connected. If this is set, so are pixels
#                       that share only an edge or a corner.
#     reached  in, out  This must be 0 on entry. It is set to 1 on the marked components.
cdef extern Status flood(
    const Grid* grid, const uint8_t* region, const uint8_t* markers, bint corners, uint8_t* reached,
    Executor* executor,
) noexcept nogil
