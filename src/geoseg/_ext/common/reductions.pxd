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


cdef inline float dot(Index count, In a, In b) noexcept nogil:
    """The sum of the products of two arrays, in single precision."""
    cdef float sums[LANES]
    cdef float result = 0
    cdef Index block, lane
    for lane in range(LANES):
        sums[lane] = 0
    for block in range(count // LANES):
        for lane in range(LANES):
            sums[lane] += a[block * LANES + lane] * b[block * LANES + lane]
    for lane in range(count - count % LANES, count):
        result += a[lane] * b[lane]
    for lane in range(LANES):
        result += sums[lane]
    return result


cdef inline Index arg_max(Index count, In values) noexcept nogil:
    """Return the index of the first of the greatest values."""
    cdef Index best = 0, i
    for i in range(count):
        if values[i] > values[best]:
            best = i
    return best
