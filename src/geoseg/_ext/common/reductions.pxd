# Sums and maxima of arrays of floats.
#
# A compiler may not reorder a floating-point sum, so a plain loop would not vectorise. The sums
# here keep a fixed number of partial sums, whatever the width of a vector. Every instruction set
# then adds in the same order, and gives the same bits.

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from geoseg._ext.common.platform cimport In, Index

cdef enum:
    # A sum is split into this many partial sums, one for each lane of the widest vector.
    LANES = 16
    # This mask clears the sign bit of a float32.
    MAGNITUDE_BITS = 0x7FFFFFFF


cdef inline double total(Index count, In values) noexcept nogil:
    """Return the sum of an array, accumulated in double precision."""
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
    """Return the largest magnitude in an array, or NaN if any value is NaN.

    With the sign bit cleared, floats have the same order as their bits do when read as integers,
    and NaN comes above infinity. Comparing those integers lets the loop vectorise.
    """
    cdef int32_t bits, largest = 0
    cdef float result
    cdef Index x
    for x in range(count):
        memcpy(&bits, values + x, sizeof(float))
        largest = max(largest, bits & <int32_t>MAGNITUDE_BITS)
    memcpy(&result, &largest, sizeof(float))
    return result


cdef inline float dot(Index count, In a, In b) noexcept nogil:
    """Return the dot product of two arrays, accumulated in single precision."""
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
    """Return the index of the largest value. In a tie, return the first such index."""
    cdef Index best = 0, i
    for i in range(count):
        if values[i] > values[best]:
            best = i
    return best
