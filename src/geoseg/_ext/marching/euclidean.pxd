# The declaration of the kernel in euclidean.pyx.

from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Compute the exact Euclidean distance to the nearest source. Both arrays have the grid's shape.
#
#     sources   in   The nonzero pixels are the sources.
#     distance  out  This is in the units of `grid.h`. It is infinite if there is no source.
cdef extern Status euclidean_transform(
    const Grid* grid, const uint8_t* sources, float* distance, Executor* executor
) noexcept nogil
