# The scaling of a pixel to [0, 1], in each dtype that the kernels read without a copy.

from libc.math cimport ldexp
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

ctypedef struct Scale:
    double low, high  # the values that become 0 and 1
    double factor     # a power of 2, which keeps the range and its inverse within a double
    double inverse    # of factor · (high − low)


cdef inline Scale scale_between(double low, double high) noexcept nogil:
    cdef double factor = ldexp(1, -200 if high - low > 1e200 else 200 * (0 < high - low < 1e-200))
    return Scale(low, high, factor, 1 / (factor * high - factor * low) if high > low else 1)


cdef inline float scaled_value(Scale s, double value) noexcept nogil:
    return <float>((s.factor * min(max(value, s.low), s.high) - s.factor * s.low) * s.inverse)
