# The filter that blurs, shrinks or enlarges one axis of an array.
#
# A `Sampling` says where the outputs lie. `make_filter` turns that into a `Filter`, which lists the
# weights of the inputs for each output. The inputs that one output reads are its taps.

from libc.math cimport ceil, fabsf, floor

from geoseg._ext.common.exp_log cimport exponential
from geoseg._ext.common.platform cimport ONE, ZERO, Index, Out, allocate, release

cdef extern from *:
    # A Gaussian is cut off at this many standard deviations, which is its radius.
    const double GAUSSIAN_RADIUS "3.0"
    # With x in units of that radius, the Gaussian is exp(−3² x²/2).
    const float GAUSSIAN_EXPONENT "(-4.5f)"
    # This is a little over 1, so that rounding cannot drop a tap that lies exactly at the radius.
    const float GAUSSIAN_CUTOFF "1.00001f"


# Positions and lengths are in pixels of the input, whose first pixel is at 0.
ctypedef struct Sampling:
    # Output i lies at start + i · ratio, and there are `count` outputs.
    double start
    double ratio
    Index count
    # This is the standard deviation of a Gaussian filter. If it is 0, the filter is a triangle,
    # which interpolates linearly, and is widened to `ratio` when the axis shrinks.
    double sigma
    # The input may be only a part of a longer axis, as a patch is a part of its image. That whole
    # axis covers the positions [low, high), and its pixels outside the input count as 0.
    Index low, high


# Each of `count` outputs is a weighted sum of `taps` consecutive inputs, all within the input.
ctypedef struct Filter:
    Index count
    Index taps
    # This gives the index of each output's first tap. It never decreases.
    Index* first
    # This has the shape (count, taps).
    float* weights
    # This is set if the outputs are merely a copy of consecutive inputs.
    bint copies


cdef inline void fill_weights(
    const Sampling* s, float offset, float step, int count, Out weights
) noexcept nogil:
    """Write the unnormalised weights of `count` taps.

    Tap k lies at offset + k · step from the output, in units of the filter's radius.
    """
    cdef float x
    cdef int k
    if s.sigma:
        for k in range(count):
            x = offset + step * <float>k
            # Multiplying by the comparison, with no branch, lets the loop vectorise.
            weights[k] = (
                exponential(GAUSSIAN_EXPONENT * x * x) * <float>(fabsf(x) <= GAUSSIAN_CUTOFF)
            )
    else:
        for k in range(count):
            weights[k] = max(ONE - fabsf(offset + step * <float>k), ZERO)


cdef inline bint make_filter(const Sampling* s, Index length, Filter* f) noexcept nogil:
    """Build the filter for an input of `length` pixels. Return False if memory ran out.

    Call `free_filter` in either case.
    """
    cdef double radius, centre, summed
    cdef Index taps
    # A Gaussian includes the taps that lie exactly at its radius. A triangle leaves them out,
    # because its weight there is 0.
    if s.sigma:
        radius = GAUSSIAN_RADIUS * s.sigma
        taps = <Index>(floor(2 * radius) + 1)
    else:
        radius = max(s.ratio, 1.0)
        taps = <Index>ceil(2 * radius)
    cdef Index i, k, first_tap, start, stop
    cdef float scale
    f.copies = (
        not s.sigma and s.ratio == 1 and s.start == floor(s.start)
        and 0 <= s.start <= length - s.count
    )
    f.count, f.taps = s.count, 1 if f.copies else min(taps, length)

    # One allocation holds `first`, then `weights`, and then scratch space for one output's weights.
    cdef Index scratch = min(taps, s.high - s.low)
    f.first = <Index*>allocate(
        f.count * sizeof(Index) + (f.count * f.taps + scratch) * sizeof(float), 1
    )
    if f.first == NULL:
        return False
    f.weights = <float*>(f.first + f.count)
    cdef float* weights = f.weights + f.count * f.taps
    for i in range(f.count):
        # An output beyond an end of the axis repeats the value at that end.
        centre, summed = min(max(s.start + s.ratio * i, <double>s.low), <double>(s.high - 1)), 0
        if f.copies:
            f.first[i], f.weights[i] = <Index>centre, ONE
            continue
        first_tap = <Index>(ceil(centre - radius) if s.sigma else floor(centre - radius) + 1)
        f.first[i] = max(min(first_tap, length - f.taps), 0)
        # The weights are normalised over the taps on the whole axis, but only those within the
        # input are stored.
        start, stop = max(first_tap, s.low), min(first_tap + taps, s.high)
        fill_weights(s, (start - centre) / radius, 1 / radius, <int>max(stop - start, 0), weights)
        for k in range(stop - start):
            summed += weights[k]
        scale = <float>(1 / summed)
        for k in range(max(start, 0), min(stop, length)):
            f.weights[i * f.taps + k - f.first[i]] = scale * weights[k - start]
    return True


cdef inline void free_filter(Filter* f) noexcept nogil:
    release(f.first)


cdef inline Index input_span(const Filter* f, Index first, Index count) noexcept nogil:
    """Return the number of inputs that the outputs [first, first + count) read."""
    return f.first[first + count - 1] + f.taps - f.first[first]
