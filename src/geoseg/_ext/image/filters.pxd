# The weights that blur, shrink or enlarge one axis.

from libc.math cimport ceil, fabsf, floor

from geoseg._ext.common.exp_log cimport exponential
from geoseg._ext.common.platform cimport ONE, ZERO, Index, Out, allocate, release


# Where the outputs lie, in the input's pixels.
ctypedef struct Sampling:
    double start     # the first output
    double ratio     # from one output to the next
    Index count      # of outputs
    double sigma     # of a Gaussian, or 0 for a tent, which interpolates linearly
    Index low, high  # the input is part of an axis [low, high), and is 0 on the rest of it


# Each of `count` outputs is a weighted sum of `taps` consecutive inputs, all of which exist.
ctypedef struct Filter:
    Index count
    Index taps
    Index* first    # the first input of each output; it never falls
    float* weights  # `taps` for each output
    bint copies     # the outputs are consecutive inputs


cdef inline void fill_weights(
    const Sampling* s, float offset, float step, int count, Out weights
) noexcept nogil:
    """Write the weights at evenly spaced offsets from an output. The filter reaches to ±1."""
    cdef float x
    cdef int k
    if s.sigma:
        for k in range(count):
            x = offset + step * <float>k
            weights[k] = exponential(<float>-4.5 * x * x) * <float>(fabsf(x) <= <float>1.00001)
    else:
        for k in range(count):
            weights[k] = max(ONE - fabsf(offset + step * <float>k), ZERO)


cdef inline bint make_filter(const Sampling* s, Index length, Filter* f) noexcept nogil:
    """False means that memory ran out. Call `free_filter` either way."""
    cdef double reach = 3 * s.sigma if s.sigma else max(s.ratio, 1.0), centre, summed
    cdef Index taps = <Index>(floor(2 * reach) + 1 if s.sigma else ceil(2 * reach))
    cdef Index i, k, near, start, stop
    cdef float scale
    f.copies = (
        not s.sigma and s.ratio == 1 and s.start == floor(s.start)
        and 0 <= s.start <= length - s.count
    )
    f.count, f.taps = s.count, 1 if f.copies else min(taps, length)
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
        near = <Index>(ceil(centre - reach) if s.sigma else floor(centre - reach) + 1)
        f.first[i] = max(min(near, length - f.taps), 0)
        start, stop = max(near, s.low), min(near + taps, s.high)
        fill_weights(s, (start - centre) / reach, 1 / reach, <int>max(stop - start, 0), weights)
        for k in range(stop - start):
            summed += weights[k]
        scale = <float>(1 / summed)
        for k in range(max(start, 0), min(stop, length)):
            f.weights[i * f.taps + k - f.first[i]] = scale * weights[k - start]
    return True


cdef inline void free_filter(Filter* f) noexcept nogil:
    release(f.first)


cdef inline Index input_span(const Filter* f, Index first, Index count) noexcept nogil:
    """The number of inputs that some consecutive outputs read."""
    return f.first[first + count - 1] + f.taps - f.first[first]
