from libc.stdint cimport uint8_t

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status


# Write the exact Euclidean distance from the nonzero pixels of `sources`, or inf if there is none.
cdef extern Status euclidean_transform(
    const Grid* grid, const uint8_t* sources, float* distance, Host* host
) noexcept nogil
