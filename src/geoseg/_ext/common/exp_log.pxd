# The exponential and the logarithm in float32, accurate to a few units in the last place.
#
# Unlike the C library's functions, these vectorise, and give the same bits on every system. Each
# splits a power of 2 off by using the layout of a float32, and sums a short series for the rest.

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from geoseg._ext.common.platform cimport HALF, ONE, TWO


cdef enum:
    # A float32 stores its exponent plus EXPONENT_BIAS, above a mantissa of MANTISSA_BITS bits.
    EXPONENT_BIAS = 127
    MANTISSA_BITS = 23
    # This is the bits of 1 minus the bits of √½. Adding it to the bits of a float carries into the
    # exponent if the float's significand is at least √2.
    CARRY_AT_ROOT_TWO = 0x004AFB0D

cdef extern from *:
    # Within this limit, exp(x) and exp(−x) are both normal float32 numbers.
    const float EXP_LIMIT "80.0f"
    const float LOG2_E "1.442695f"
    const float LN_2 "0.69314718f"
    # ln 2 = LN_2_HIGH − LN_2_EXCESS. LN_2_HIGH has so few bits that its multiples are exact.
    const float LN_2_HIGH "0.693359375f"
    const float LN_2_EXCESS "2.12194440e-4f"


cdef inline float exponential(float x) noexcept nogil:
    """Return exp(x), after clipping x to ±EXP_LIMIT.

    With n the integer nearest to x/ln 2, exp(x) = 2ⁿ exp(x − n ln 2). The second factor has an
    argument within ±(ln 2)/2, and comes from its Taylor series.
    """
    x = min(max(x, -EXP_LIMIT), EXP_LIMIT)
    cdef int32_t biased_exponent = <int32_t>(x * LOG2_E + <float>(EXPONENT_BIAS + 0.5))
    cdef int32_t bits = biased_exponent << MANTISSA_BITS
    cdef float n = <float>(biased_exponent - EXPONENT_BIAS), power
    memcpy(&power, &bits, sizeof(float))
    x = (x - n * LN_2_HIGH) + n * LN_2_EXCESS
    cdef float series = <float>(1 / 24.0) + x * (<float>(1 / 120.0) + x * <float>(1 / 720.0))
    return power * (ONE + x * (ONE + x * (HALF + x * (<float>(1 / 6.0) + x * series))))


cdef inline float logarithm(float x) noexcept nogil:
    """Return ln(x), for a positive x that is not subnormal.

    Write x = 2ⁿ m, with m between √½ and √2. Then ln(x) = n ln 2 + ln(m). With t = (m − 1)/(m + 1),
    ln(m) = 2 artanh(t) = 2 (t + t³/3 + t⁵/5 + t⁷/7 + …).
    """
    cdef int32_t bits
    cdef float m
    memcpy(&bits, &x, sizeof(float))
    cdef int32_t n = ((bits + CARRY_AT_ROOT_TWO) >> MANTISSA_BITS) - EXPONENT_BIAS
    bits -= n * <int32_t>(1 << MANTISSA_BITS)
    memcpy(&m, &bits, sizeof(float))
    cdef float t = (m - ONE) / (m + ONE), s = t * t
    cdef float series = ONE + s * (<float>(1 / 3.0) + s * (<float>0.2 + s * <float>(1 / 7.0)))
    return <float>n * LN_2 + TWO * t * series


cdef inline float sigmoid(float x) noexcept nogil:
    """Return the logistic function of x."""
    return ONE / (ONE + exponential(-x))
