"""Blurring, shrinking and enlarging, by a filter on each axis.

The result is made in blocks of a few rows, so no array of the input's size is allocated. Each block
is filtered across planes (z) as its input is read, then across rows (y), and then along rows (x).
"""

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from geoseg._ext.common.executor cimport NO_MEMORY, OK, Executor, Status, checkpoint, parallel_for
from geoseg._ext.common.platform cimport (
    ONE, In, Index, Out, allocate, ceil_div, pad_to_lines, release
)
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport total
from geoseg._ext.common.transpose cimport transpose
from geoseg._ext.image.filters cimport Filter, Sampling, free_filter, input_span, make_filter
from geoseg._ext.image.intensity cimport (
    FLOAT32, INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, NarrowInteger, Pixel, Scale,
    scale_between, shifted_value,
)

import numpy as np

cdef enum:
    # A block has this many rows of the result. Each block is one item of the parallel loop.
    ROWS = 32
    # `scaled_sum` keeps PARTIAL_SUMS sums in float32. It adds PIXELS_PER_SUM pixels to each, and
    # then moves their total to a double. Sums that short lose little to rounding.
    PARTIAL_SUMS = 512
    PIXELS_PER_SUM = 32

cdef extern from *:
    # Two integers below this magnitude have a difference that fits in an int32_t.
    const double SMALL_INTEGER "1e9"

# An `AddRow` reads `count` pixels from index `start`, applies `scale` to their intensities, and
# adds `weight` times the results to `out`.
ctypedef void (*AddRow)(
    const void* source, Index start, Index count, float weight, Scale scale, Out out
) noexcept nogil


ctypedef struct Job:
    Source source
    AddRow add_row
    Filter filters[3]
    float* target
    # One block reads this many columns of the input, and at most this many rows.
    Index width
    Index rows
    # Each worker has `scratch_size` floats.
    float* scratch
    Index scratch_size


cdef void add_unscaled(
    const void* source, Index start, Index count, float weight, Scale scale, Out out
) noexcept nogil:
    """Add a row of floats as they are. This is an `AddRow`."""
    cdef Index x
    for x in range(count):
        out[x] += weight * (<const float*>source)[start + x]


cdef inline bint is_small_integer(double value) noexcept nogil:
    return -SMALL_INTEGER < value < SMALL_INTEGER and value == <int32_t>value


cdef void add_pixels(
    const Pixel* source, Index start, Index count, float weight, Scale scale, Out out
) noexcept nogil:
    """Add a row of pixels, after scaling them to [0, 1]. This is an `AddRow`."""
    cdef Index x
    cdef int32_t low, high
    if Pixel in NarrowInteger:
        if is_small_integer(scale.low) and is_small_integer(scale.high):
            # This gives exactly the general case's result, with twice as many pixels in a vector.
            low, high = <int32_t>scale.low, <int32_t>scale.high
            weight *= <float>(scale.inverse * scale.factor)
            for x in range(count):
                out[x] += weight * <float>(min(max(<int32_t>source[start + x], low), high) - low)
            return
    weight *= <float>scale.inverse
    for x in range(count):
        out[x] += weight * <float>shifted_value(scale, <double>source[start + x])


cdef inline void weighted_sum(Index width, Index taps, In weights, In rows, Out out) noexcept nogil:
    """Write the weighted sum of `rows`, which has the shape (taps, width), to `out`."""
    cdef Index tap, x
    for x in range(width):
        out[x] = weights[0] * rows[x]
    for tap in range(1, taps):
        for x in range(width):
            out[x] += weights[tap] * rows[tap * width + x]


cdef void filter_along_rows(
    const Filter* f, Index count, Index width, const float* rows, float* scratch, float* target
) noexcept nogil:
    """Filter `rows`, of shape (count, width), into `target`, of shape (count, f.count).

    There are at most ROWS rows. They are transposed, so that each takes one vector lane.
    """
    cdef float* filtered = scratch + ROWS * width
    cdef Index i
    transpose(count, width, rows, width, scratch, ROWS)
    for i in range(f.count):
        weighted_sum(
            ROWS, f.taps, f.weights + i * f.taps, scratch + (f.first[i] - f.first[0]) * ROWS,
            filtered + i * ROWS,
        )
    transpose(f.count, count, filtered, ROWS, target, f.count)


cdef void filter_block(void* data, Index item, int worker) noexcept nogil:
    """Write one block of the result. `item` is a flat index into (channels, planes, blocks)."""
    cdef const Job* job = <const Job*>data
    cdef Filter z = job.filters[0], y = job.filters[1], x = job.filters[2]
    cdef Index blocks = ceil_div(y.count, ROWS), first = item % blocks * ROWS, width = job.width
    cdef Index count = min(ROWS, y.count - first), span = input_span(&y, first, count)
    cdef Index plane = item // blocks % z.count, channel = item // blocks // z.count, row, tap, at
    cdef float* target = job.target + (item // blocks * y.count + first) * x.count
    cdef float* after_z = job.scratch + worker * job.scratch_size
    cdef float* after_y = target if x.copies else after_z + job.rows * width
    cdef const Index* n = &job.source.n[0]
    cdef Scale scale = job.source.scales[channel] if job.source.scales else Scale(0, 1, 1, 1)
    cdef float weight
    # A filter that only copies is skipped, and the previous stage writes directly to where the copy
    # would have gone.
    if y.copies:
        after_z = after_y
    memset(after_z, 0, span * width * sizeof(float))
    for row in range(span):
        for tap in range(z.taps):
            at = (channel * n[0] + z.first[plane] + tap) * n[1] + y.first[first] + row
            weight = z.weights[plane * z.taps + tap]
            if weight != 0:
                job.add_row(
                    job.source.values, at * n[2] + x.first[0], width, weight, scale,
                    after_z + row * width,
                )
    if not y.copies:
        for row in range(count):
            weighted_sum(
                width, y.taps, y.weights + (first + row) * y.taps,
                after_z + (y.first[first + row] - y.first[first]) * width, after_y + row * width,
            )
    if not x.copies:
        filter_along_rows(&x, count, width, after_y, after_y + ROWS * width, target)


cdef Status filter_axes(Job* job, Executor* executor) noexcept nogil:
    """Allocate the workers' scratch space, and write every block."""
    cdef Filter z = job.filters[0], y = job.filters[1], x = job.filters[2]
    cdef Index blocks = ceil_div(y.count, ROWS), block
    job.width, job.rows = input_span(&x, 0, x.count), 0
    for block in range(blocks):
        job.rows = max(job.rows, input_span(&y, block * ROWS, min(ROWS, y.count - block * ROWS)))
    # A worker's scratch space holds a block at four stages: filtered along z, filtered along y,
    # transposed, and filtered along x.
    job.scratch_size = pad_to_lines((job.rows + 2 * ROWS) * job.width + ROWS * x.count)
    job.scratch = <float*>allocate(executor.workers * job.scratch_size, sizeof(float))
    if job.scratch == NULL:
        return NO_MEMORY
    cdef Status status = parallel_for(
        executor, filter_block, job, job.source.channels * z.count * blocks,
        z.taps * job.scratch_size // 4,
    )
    release(job.scratch)
    return status


cdef AddRow choose_add_row(const Source* source) noexcept nogil:
    if source.scales == NULL:
        return add_unscaled
    if source.type == UINT8:
        return <AddRow>add_pixels[uint8_t]
    if source.type == INT8:
        return <AddRow>add_pixels[int8_t]
    if source.type == UINT16:
        return <AddRow>add_pixels[uint16_t]
    if source.type == INT16:
        return <AddRow>add_pixels[int16_t]
    if source.type == UINT32:
        return <AddRow>add_pixels[uint32_t]
    if source.type == INT32:
        return <AddRow>add_pixels[int32_t]
    if source.type == INT64:
        return <AddRow>add_pixels[int64_t]
    if source.type == FLOAT32:
        return <AddRow>add_pixels[float]
    return <AddRow>add_pixels[double]


cdef Status resample(
    const Source* source, const Sampling* samplings, float* target, Executor* executor
) noexcept nogil:
    cdef Job job
    cdef bint made = True
    cdef int axis
    job.source, job.add_row, job.target = source[0], choose_add_row(source), target
    for axis in range(3):
        made &= make_filter(&samplings[axis], source.n[axis], &job.filters[axis])
    cdef Status status = filter_axes(&job, executor) if made else NO_MEMORY
    for axis in range(3):
        free_filter(&job.filters[axis])
    return status


def filtered(const float[:, :, :, ::1] values, samplings, PyExecutor py_executor):
    """Filter the last three axes of an array, and return the result.

    Each of the three `samplings` is a sequence of the fields of a `Sampling`, in order.
    """
    cdef Source source
    cdef Sampling s[3]
    cdef int axis
    source.values, source.type, source.scales = &values[0, 0, 0, 0], FLOAT32, NULL
    source.channels = values.shape[0]
    for axis in range(3):
        start, ratio, count, sigma, low, high = samplings[axis]
        s[axis] = Sampling(start, ratio, count, sigma, low, high)
        source.n[axis] = values.shape[1 + axis]
    result = np.empty((source.channels, s[0].count, s[1].count, s[2].count), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = resample(&source, s, &out[0, 0, 0, 0], executor)
    py_executor.finish(status)
    return result


def scaled_sum(const Pixel[::1] image, double low, double high, PyExecutor py_executor):
    """Return the sum of a flattened image after scaling it to [0, 1], without copying it."""
    cdef Scale scale = scale_between(low, high)
    cdef float sums[PARTIAL_SUMS]
    cdef Index size = image.shape[0], start = 0, _
    cdef double result = 0
    cdef Status status = OK
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        while status == OK and start < size:
            memset(sums, 0, sizeof(sums))
            for _ in range(PIXELS_PER_SUM):
                add_pixels(&image[0], start, min(PARTIAL_SUMS, size - start), ONE, scale, sums)
                start = min(start + PARTIAL_SUMS, size)
            result += total(PARTIAL_SUMS, sums)
            status = checkpoint(executor, PIXELS_PER_SUM * PARTIAL_SUMS)
    py_executor.finish(status)
    return result
