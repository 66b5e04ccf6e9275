# The types of pixel that the kernels read without a copy, and the scaling of a pixel to [0, 1].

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

# These name the same types as `Pixel`, for code that learns the type at run time.
cdef enum PixelType:
    UINT8, INT8, UINT16, INT16, UINT32, INT32, INT64, FLOAT32, FLOAT64

# Every value of these types fits in an int32_t.
ctypedef fused NarrowInteger:
    uint8_t
    int8_t
    uint16_t
    int16_t
    int32_t

cdef enum:
    # Both 2ⁿ and 2⁻ⁿ are normal doubles for every n up to this.
    MAX_EXPONENT = 1022


# A scale maps a value v in [low, high] to (v − low)/(high − low). Computed directly, high − low
# could overflow, and so could the inverse of a tiny difference. So it is computed from the fields
# below, as (factor · v − factor · low) · inverse.
ctypedef struct Scale:
    # These values become 0 and 1.
    double low, high
    # This power of 2 brings high − low near to 1. Multiplying by it is exact.
    double factor
    # This is 1/(factor · (high − low)), or 1 if low equals high.
    double inverse


cdef inline double pixel_at(const void* pixels, PixelType dtype, int64_t index) noexcept nogil:
    """Return one pixel of an array whose type is known only at run time."""
    if dtype == UINT8:
        return (<const uint8_t*>pixels)[index]
    if dtype == INT8:
        return (<const int8_t*>pixels)[index]
    if dtype == UINT16:
        return (<const uint16_t*>pixels)[index]
    if dtype == INT16:
        return (<const int16_t*>pixels)[index]
    if dtype == UINT32:
        return (<const uint32_t*>pixels)[index]
    if dtype == INT32:
        return (<const int32_t*>pixels)[index]
    if dtype == INT64:
        return <double>(<const int64_t*>pixels)[index]
    if dtype == FLOAT32:
        return (<const float*>pixels)[index]
    return (<const double*>pixels)[index]


cdef inline Scale scale_between(double low, double high) noexcept nogil:
    """Return the scale that takes `low` to 0 and `high` to 1."""
    cdef int exponent = MAX_EXPONENT
    if isfinite(high - low):
        frexp(high - low, &exponent)
    cdef int limit = MAX_EXPONENT
    cdef double factor = ldexp(1, -min(max(exponent, -limit), limit))
    return Scale(low, high, factor, 1 / (factor * high - factor * low) if high > low else 1)


cdef inline double shifted_value(Scale s, double value) noexcept nogil:
    """Clip a value and scale it, except for the final multiplication by `s.inverse`.

    NaN gives 0. geoseg refuses an image with a NaN, but another thread may write one after that
    check.
    """
    return s.factor * min(value if value > s.low else s.low, s.high) - s.factor * s.low
