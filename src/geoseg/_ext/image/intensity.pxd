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

# The same types, for code that learns the type at run time.
cdef enum PixelType:
    UINT8, INT8, UINT16, INT16, UINT32, INT32, INT64, FLOAT32, FLOAT64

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


cdef inline double pixel_at(const void* pixels, PixelType type, int64_t index) noexcept nogil:
    if type == UINT8:
        return (<const uint8_t*>pixels)[index]
    if type == INT8:
        return (<const int8_t*>pixels)[index]
    if type == UINT16:
        return (<const uint16_t*>pixels)[index]
    if type == INT16:
        return (<const int16_t*>pixels)[index]
    if type == UINT32:
        return (<const uint32_t*>pixels)[index]
    if type == INT32:
        return (<const int32_t*>pixels)[index]
    if type == INT64:
        return <double>(<const int64_t*>pixels)[index]
    if type == FLOAT32:
        return (<const float*>pixels)[index]
    return (<const double*>pixels)[index]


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
