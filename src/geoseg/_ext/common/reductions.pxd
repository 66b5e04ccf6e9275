# A sum and a maximum that vectorise. The sum keeps a fixed number of partial sums, one for each
# vector lane, so every instruction set adds in the same order and gives the same bits.

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from geoseg._ext.common.platform cimport In, Index

cdef enum:
    LANES = 16


cdef inline double total(Index count, In values) noexcept nogil:
    cdef double sums[LANES]
    cdef double result = 0
    cdef Index block, lane
    for lane in range(LANES):
        sums[lane] = 0
    for block in range(count // LANES):
        for lane in range(LANES):
            sums[lane] += values[block * LANES + lane]
    for lane in range(count - count % LANES, count):
        result += values[lane]
    for lane in range(LANES):
        result += sums[lane]
    return result


cdef inline float max_abs(Index count, In values) noexcept nogil:
    """The largest magnitude, or NaN if any value is. It compares the floats' bits as integers."""
    cdef int32_t bits, top = 0
    cdef float result
    cdef Index x
    for x in range(count):
        memcpy(&bits, values + x, 4)
        top = max(top, bits & 0x7FFFFFFF)
    memcpy(&result, &top, 4)
    return result
