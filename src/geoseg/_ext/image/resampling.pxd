from libc.stdint cimport int64_t

from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


# Each of `count` outputs is a weighted sum of `taps` consecutive inputs, all of which exist.
ctypedef struct Filter:
    Index count
    Index taps
    const int64_t* first  # input of each output
    const float* weights  # `taps` for each output


# Filter the middle axis of an array of shape (outer, length, inner).
cdef Status filter_axis(
    const Filter* bank, Index outer, Index length, Index inner, const float* source, float* target,
    Host* host,
) noexcept nogil
