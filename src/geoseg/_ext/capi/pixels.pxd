# Preparing a C caller's image for the default model, in the image's own type.
#
# This mirrors what `_core/checks/arrays.py` does for Python's callers, so that both get the same
# mask. The pixels are copied only if their values must change, or if a copy is asked for.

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
    # `set_range` reads values in blocks of this many, and keeps a running minimum and maximum for
    # each position in a block, called a lane. The lanes are independent, so the loop vectorises.
    RANGE_LANES = 32
    # A double holds every integer below 2 to this power exactly.
    EXACT_INTEGER_BITS = 53
    # An image of tiny floats is multiplied by 2 to this power. Its values count as tiny if they are
    # all below that factor times the smallest normal number of their type, in magnitude.
    TINY_IMAGE_EXPONENT = 64


# An image's values, in any of the types that the kernels read.
ctypedef struct Pixels:
    const void* values
    PixelType type
    # This is the number of values in all the channels together.
    Index count
    # These are the intensities that are scaled to 0 and to 1.
    double low, high


cdef inline Index byte_count(const Pixels* pixels) noexcept nogil:
    """Return the size of the pixels' array in bytes."""
    if pixels.type == UINT8 or pixels.type == INT8:
        return pixels.count
    if pixels.type == UINT16 or pixels.type == INT16:
        return 2 * pixels.count
    if pixels.type == INT64 or pixels.type == FLOAT64:
        return 8 * pixels.count
    return 4 * pixels.count


cdef inline void set_range(const Pixel* values, Pixels* pixels) noexcept nogil:
    """Set `low` and `high` to the least and the greatest value. Any NaN makes `low` NaN."""
    cdef Pixel lows[RANGE_LANES]
    cdef Pixel highs[RANGE_LANES]
    cdef Pixel value
    cdef Index block_count = pixels.count // RANGE_LANES
    cdef Index block, i
    cdef int has_nan = 0
    # Initialise the lanes from the values left over after the last whole block, so that those need
    # no loop of their own. Any remaining lanes take the image's last value.
    for i in range(RANGE_LANES):
        lows[i] = highs[i] = values[min(block_count * RANGE_LANES + i, pixels.count - 1)]
        if Pixel is float or Pixel is double:
            has_nan |= lows[i] != lows[i]
    # This loop has no branch, so that it vectorises. Only NaN is unequal to itself.
    for block in range(block_count):
        for i in range(RANGE_LANES):
            value = values[block * RANGE_LANES + i]
            lows[i], highs[i] = min(lows[i], value), max(highs[i], value)
            if Pixel is float or Pixel is double:
                has_nan |= value != value
    for i in range(RANGE_LANES):
        lows[0], highs[0] = min(lows[0], lows[i]), max(highs[0], highs[i])
    pixels.low = NAN if has_nan else <double>lows[0]
    pixels.high = <double>highs[0]


cdef inline bint measure_range(Pixels* pixels) noexcept nogil:
    """Set `low` and `high` to the image's range, and tell whether every value is finite."""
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
    """Replace int64 pixels by their differences from the least one, as doubles.

    Converting large integers directly would round away the small differences between them.
    """
    cdef const int64_t* values = <const int64_t*>pixels.values
    cdef double* differences = <double*>take(work, pixels.count, sizeof(double))
    cdef int64_t least = values[0]
    cdef Index i
    if failed(work):
        return
    for i in range(pixels.count):
        least = min(least, values[i])
    pixels.values = differences
    pixels.type = FLOAT64
    pixels.low = pixels.high = 0
    for i in range(pixels.count):
        # The subtraction is unsigned, because the difference may not fit in an int64.
        differences[i] = <double>(<uint64_t>values[i] - <uint64_t>least)
        pixels.high = max(pixels.high, differences[i])


cdef inline void enlarge_tiny_values(Workspace* work, Pixels* pixels) noexcept nogil:
    """Replace float pixels by a copy that is clipped to [low, high] and multiplied by a power of 2.

    On Arm the kernels read subnormal numbers as 0, so an image of them would look blank.
    Multiplying by a power of 2 is exact, and clipping first keeps the product from overflowing.
    """
    cdef void* enlarged = take(work, byte_count(pixels), 1)
    cdef double value
    cdef Index i
    if failed(work):
        return
    for i in range(pixels.count):
        value = min(max(pixel_at(pixels.values, pixels.type, i), pixels.low), pixels.high)
        if pixels.type == FLOAT32:
            (<float*>enlarged)[i] = <float>ldexp(<float>value, TINY_IMAGE_EXPONENT)
        else:
            (<double*>enlarged)[i] = ldexp(value, TINY_IMAGE_EXPONENT)
    pixels.values = enlarged
    pixels.low = ldexp(pixels.low, TINY_IMAGE_EXPONENT)
    pixels.high = ldexp(pixels.high, TINY_IMAGE_EXPONENT)


cdef inline void prepare_pixels(
    Workspace* work, Pixels* pixels, double window_low, double window_high, bint always_copy
) noexcept nogil:
    """Make pixels ready for the kernels, after `measure_range` has set their range.

    If there is no window, both its ends are NaN. Without `always_copy`, `pixels.values` may still
    be the caller's array afterwards.
    """
    cdef bint has_window = not isnan(window_low)
    cdef void* copy
    if has_window:
        pixels.low, pixels.high = window_low, window_high
    cdef double magnitude = max(-pixels.low, pixels.high)
    cdef bint is_float = pixels.type == FLOAT32 or pixels.type == FLOAT64
    cdef double least_normal = FLT_MIN if pixels.type == FLOAT32 else DBL_MIN
    if pixels.type == INT64 and not has_window and magnitude >= ldexp(1, EXACT_INTEGER_BITS):
        subtract_least(work, pixels)
    elif is_float and 0 < magnitude < ldexp(least_normal, TINY_IMAGE_EXPONENT):
        enlarge_tiny_values(work, pixels)
    elif always_copy:
        copy = take(work, byte_count(pixels), 1)
        if not failed(work):
            pixels.values = memcpy(copy, pixels.values, byte_count(pixels))
