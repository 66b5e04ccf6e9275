from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Write the exact Euclidean distance from the nonzero pixels of `sources`, or inf if there is none.
cdef extern Status euclidean_transform(
    const Grid* grid, const uint8_t* sources, float* distance, Executor* executor
) noexcept nogil
