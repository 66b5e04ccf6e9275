# The scaling of a pixel to [0, 1], in each dtype that the kernels read without a copy.

from libc.math cimport frexp, isfinite, ldexp
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t

ctypedef fused Pixel:
    uint8_t
    int8_t
    uint16_t
    int16_t
    uint32_t
    int32_t
    int64_t
    float
    double

ctypedef fused NarrowInteger:  # those that fit an int32_t
    uint8_t
    int8_t
    uint16_t
    int16_t
    int32_t

ctypedef struct Scale:
    double low, high  # the values that become 0 and 1
    double factor     # a power of 2 that brings their difference within the range of a float
    double inverse    # of factor · (high − low)


cdef inline Scale scale_between(double low, double high) noexcept nogil:
    cdef int exponent = 1022
    if isfinite(high - low):
        frexp(high - low, &exponent)
    cdef double factor = ldexp(1, -min(max(exponent, -1022), 1022))
    return Scale(low, high, factor, 1 / (factor * high - factor * low) if high > low else 1)


cdef inline double shifted_value(Scale s, double value) noexcept nogil:
    """The scaled value, but for the factor `inverse`.

    NaN gives 0, since another thread may write to the caller's array after it has been checked.
    """
    return s.factor * min(value if value > s.low else s.low, s.high) - s.factor * s.low
