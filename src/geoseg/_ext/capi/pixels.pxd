# A caller's image in its own type, made ready for the default model as `Image.pixels` does.

from libc.float cimport DBL_MIN, FLT_MIN
from libc.math cimport NAN, isfinite, isnan, ldexp
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace, failed, take
from geoseg._ext.image.intensity cimport (
    FLOAT32, FLOAT64, INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, Pixel, PixelType, pixel_at
)

cdef enum:
    RANGE_LANES = 32  # The number of partial results that are kept, so that a loop vectorises.


ctypedef struct Pixels:
    const void* values
    PixelType type
    Index count       # Of all channels together.
    double low, high  # The values that become 0 and 1.


cdef inline Index byte_count(const Pixels* pixels) noexcept nogil:
    if pixels.type == UINT8 or pixels.type == INT8:
        return pixels.count
    if pixels.type == UINT16 or pixels.type == INT16:
        return 2 * pixels.count
    if pixels.type == INT64 or pixels.type == FLOAT64:
        return 8 * pixels.count
    return 4 * pixels.count


cdef inline void set_range(const Pixel* values, Pixels* pixels) noexcept nogil:
    """Set the least and the greatest value, or make one of them NaN if any value is."""
    cdef Pixel lows[RANGE_LANES]
    cdef Pixel highs[RANGE_LANES]
    cdef Pixel value
    cdef Index whole = pixels.count - pixels.count % RANGE_LANES, block, i
    cdef int has_nan = 0
    for i in range(RANGE_LANES):
        lows[i] = highs[i] = values[min(whole + i, pixels.count - 1)]
        if Pixel is float or Pixel is double:
            has_nan |= lows[i] != lows[i]
    for block in range(whole // RANGE_LANES):
        for i in range(RANGE_LANES):
            value = values[block * RANGE_LANES + i]
            lows[i], highs[i] = min(lows[i], value), max(highs[i], value)
            if Pixel is float or Pixel is double:
                has_nan |= value != value
    for i in range(RANGE_LANES):
        lows[0], highs[0] = min(lows[0], lows[i]), max(highs[0], highs[i])
    pixels.low, pixels.high = NAN if has_nan else <double>lows[0], <double>highs[0]


cdef inline bint measure_range(Pixels* pixels) noexcept nogil:
    """Set the least and the greatest value, and tell whether every value is finite."""
    if pixels.type == UINT8:
        set_range(<const uint8_t*>pixels.values, pixels)
    elif pixels.type == INT8:
        set_range(<const int8_t*>pixels.values, pixels)
    elif pixels.type == UINT16:
        set_range(<const uint16_t*>pixels.values, pixels)
    elif pixels.type == INT16:
        set_range(<const int16_t*>pixels.values, pixels)
    elif pixels.type == UINT32:
        set_range(<const uint32_t*>pixels.values, pixels)
    elif pixels.type == INT32:
        set_range(<const int32_t*>pixels.values, pixels)
    elif pixels.type == INT64:
        set_range(<const int64_t*>pixels.values, pixels)
    elif pixels.type == FLOAT32:
        set_range(<const float*>pixels.values, pixels)
    else:
        set_range(<const double*>pixels.values, pixels)
    return isfinite(pixels.low) and isfinite(pixels.high)


cdef inline void subtract_least(Workspace* work, Pixels* pixels) noexcept nogil:
    """Replace large integers by doubles from 0, which keep the small differences between them."""
    cdef const int64_t* values = <const int64_t*>pixels.values
    cdef double* differences = <double*>take(work, pixels.count, sizeof(double))
    cdef int64_t least = values[0]
    cdef Index i
    if failed(work):
        return
    for i in range(pixels.count):
        least = min(least, values[i])
    pixels.values, pixels.type, pixels.low, pixels.high = differences, FLOAT64, 0, 0
    for i in range(pixels.count):
        differences[i] = <double>(<uint64_t>values[i] - <uint64_t>least)
        pixels.high = max(pixels.high, differences[i])


cdef inline void enlarge(Workspace* work, Pixels* pixels) noexcept nogil:
    """Multiply tiny numbers by a power of 2, since on Arm the kernels read subnormal ones as 0."""
    cdef void* enlarged = take(work, byte_count(pixels), 1)
    cdef double value
    cdef Index i
    if failed(work):
        return
    for i in range(pixels.count):
        value = min(max(pixel_at(pixels.values, pixels.type, i), pixels.low), pixels.high)
        if pixels.type == FLOAT32:
            (<float*>enlarged)[i] = <float>ldexp(<float>value, 64)
        else:
            (<double*>enlarged)[i] = ldexp(value, 64)
    pixels.values = enlarged
    pixels.low, pixels.high = ldexp(pixels.low, 64), ldexp(pixels.high, 64)


cdef inline void prepare_pixels(
    Workspace* work, Pixels* pixels, double window_low, double window_high, bint private
) noexcept nogil:
    """Apply a window unless it is NaN, and copy the pixels if they must change or be `private`."""
    cdef bint has_window = not isnan(window_low)
    cdef void* copy
    if has_window:
        pixels.low, pixels.high = window_low, window_high
    cdef double magnitude = max(-pixels.low, pixels.high)
    cdef double tiny = ldexp(FLT_MIN if pixels.type == FLOAT32 else DBL_MIN, 64)
    if pixels.type == INT64 and not has_window and magnitude >= ldexp(1, 53):
        subtract_least(work, pixels)
    elif (pixels.type == FLOAT32 or pixels.type == FLOAT64) and 0 < magnitude < tiny:
        enlarge(work, pixels)
    elif private:
        copy = take(work, byte_count(pixels), 1)
        if not failed(work):
            pixels.values = memcpy(copy, pixels.values, byte_count(pixels))
