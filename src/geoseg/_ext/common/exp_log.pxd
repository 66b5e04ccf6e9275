# exp and log in float32, good to a few units in the last place. Unlike the C library's, they
# vectorise, and give the same bits on every system.

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from geoseg._ext.common.platform cimport HALF, ONE, TWO


cdef inline float exponential(float x) noexcept nogil:
    """exp(x), with x held within ±80."""
    x = min(max(x, <float>-80), <float>80)
    cdef int32_t exponent = <int32_t>(x * <float>1.442695 + <float>127.5), bits = exponent << 23
    cdef float twos = <float>(exponent - 127), power
    memcpy(&power, &bits, 4)
    x = (x - twos * <float>0.693359375) + twos * <float>2.12194440e-4  # ln 2, in two parts
    cdef float series = <float>(1 / 24.0) + x * (<float>(1 / 120.0) + x * <float>(1 / 720.0))
    return power * (ONE + x * (ONE + x * (HALF + x * (<float>(1 / 6.0) + x * series))))


cdef inline float logarithm(float x) noexcept nogil:
    """ln(x), for a positive x that is not subnormal."""
    cdef int32_t bits
    memcpy(&bits, &x, 4)
    cdef int32_t twos = ((bits + 0x004AFB0D) >> 23) - 127  # leaves x between √½ and √2
    bits -= twos * 0x00800000
    memcpy(&x, &bits, 4)
    cdef float t = (x - ONE) / (x + ONE), s = t * t
    cdef float series = ONE + s * (<float>(1 / 3.0) + s * (<float>0.2 + s * <float>(1 / 7.0)))
    return <float>twos * <float>0.69314718 + TWO * t * series


cdef inline float sigmoid(float x) noexcept nogil:
    return ONE / (ONE + exponential(-x))
