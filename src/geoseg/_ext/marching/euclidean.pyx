"""The exact Euclidean distance transform, one axis at a time.

The sources are the pixels from which the distance is measured. A line is a sequence of pixels along
one axis, and h is the spacing on that axis. The first pass runs along z in a volume, or along y in
a slice. It scans each line in both directions, to find the squared distance f to the nearest source
on that line. In the pass along each further axis, pixel i of a line gets the minimum over j of
f(j) + h² (i − j)². That is the lower envelope of one parabola for each pixel j.

References
----------
P. F. Felzenszwalb and D. P. Huttenlocher, "Distance transforms of sampled functions", Theory of
Computing 8, 2012.
"""

from libc.math cimport INFINITY, sqrtf

from geoseg._ext.common.executor cimport NO_MEMORY, OK, parallel_for
from geoseg._ext.common.grid cimport outer_axis, pixel_count, stride
from geoseg._ext.common.platform cimport ONE, ZERO, Index, allocate, ceil_div, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid

import numpy as np

cdef enum:
    # This many adjacent lines are scanned together, so that the scan vectorises across them.
    STRIP = 512


# At pixel i of a line, a parabola has the value height + (i − apex)², in units of h².
ctypedef struct Parabola:
    int apex
    # This is the first pixel at which the parabola is the lowest one.
    int first
    double height


# This describes the pass along one axis.
ctypedef struct Job:
    const uint8_t* sources
    float* distance
    # A line has `length` pixels, which are `stride` apart in memory and `h` apart in space.
    Index length
    Index stride
    float h
    # The pass along the last axis also takes the square root.
    bint is_last_axis
    # This is scratch space. Each worker has its own part, which holds `length` parabolas.
    Parabola* envelopes


cdef void scan_strip(void* data, Index item, int worker) noexcept nogil:
    """Write the squared distance along the first axis, for one strip of lines."""
    cdef Job* job = <Job*>data
    cdef Index start = item * STRIP, count = min(STRIP, job.stride - start), i, x
    cdef const uint8_t* sources
    cdef float* line
    # This counts the pixels since the scan last passed a source, on each line.
    cdef float steps[STRIP]
    cdef float h = job.h
    for x in range(count):
        steps[x] = <float>INFINITY
    for i in range(job.length):
        sources, line = job.sources + start + i * job.stride, job.distance + start + i * job.stride
        for x in range(count):
            steps[x] = ZERO if sources[x] else steps[x] + ONE
            line[x] = steps[x]
    for i in range(job.length - 1, -1, -1):
        line = job.distance + start + i * job.stride
        for x in range(count):
            steps[x] = min(line[x], steps[x] + ONE)
            line[x] = (h * steps[x]) * (h * steps[x])


cdef inline Index lower_envelope(
    const Job* job, const float* line, Parabola* envelope
) noexcept nogil:
    """Write the parabolas of a line's lower envelope from left to right, and return their count."""
    cdef Index count = 0, i
    cdef double height, crossing, scale = 1 / (<double>job.h * job.h)
    cdef Parabola* top
    for i in range(job.length):
        if line[i * job.stride] == <float>INFINITY:
            continue
        height, crossing = scale * line[i * job.stride], -1
        # The new parabola is the lower one to the right of `crossing`. Drop the earlier parabolas
        # that it hides completely.
        while count > 0:
            top = &envelope[count - 1]
            crossing = ((height - top.height) / (i - top.apex) + (i + top.apex)) / 2
            if crossing >= top.first:
                break
            count -= 1
        # Keep the new parabola only if it is the lowest one at some pixel of the line.
        if crossing < job.length - 1:
            envelope[count] = Parabola(<int>i, <int>crossing + 1 if count else 0, height)
            count += 1
    return count


cdef void transform_line(void* data, Index item, int worker) noexcept nogil:
    """Replace one line of squared distances by its lower envelope."""
    cdef Job* job = <Job*>data
    cdef Index step = job.stride, k
    # `item // step` is the line's position on the earlier axes, and `item % step` on the later
    # ones.
    cdef float* line = job.distance + item // step * step * job.length + item % step
    cdef Parabola* envelope = job.envelopes + worker * job.length
    cdef Index count = lower_envelope(job, line, envelope)
    cdef float h = job.h, height, offset
    cdef int i, apex, stop
    for k in range(count):
        apex, height = envelope[k].apex, <float>(envelope[k].height * h * h)
        stop = envelope[k + 1].first if k + 1 < count else <int>job.length
        if job.is_last_axis:
            # The stride of the last axis is 1.
            for i in range(envelope[k].first, stop):
                offset = h * <float>(i - apex)
                line[i] = sqrtf(height + offset * offset)
        else:
            for i in range(envelope[k].first, stop):
                offset = h * <float>(i - apex)
                line[i * step] = height + offset * offset


cdef extern Status euclidean_transform(
    const Grid* grid, const uint8_t* sources, float* distance, Executor* executor
) noexcept nogil:
    cdef int first = outer_axis(grid), axis
    cdef Job job = Job(
        sources, distance, grid.n[first], stride(grid, first), <float>grid.h[first], False, NULL
    )
    job.envelopes = <Parabola*>allocate(
        executor.workers * max(grid.n[1], grid.n[2]), sizeof(Parabola)
    )
    if job.envelopes == NULL:
        return NO_MEMORY
    cdef Status status = parallel_for(
        executor, scan_strip, &job, ceil_div(job.stride, STRIP), STRIP * job.length
    )
    for axis in range(first + 1, 3):
        job.length, job.stride = grid.n[axis], stride(grid, axis)
        job.h, job.is_last_axis = <float>grid.h[axis], axis == 2
        if status == OK:
            status = parallel_for(
                executor, transform_line, &job, pixel_count(grid) // job.length, job.length
            )
    release(job.envelopes)
    return status


def distance(layout, const uint8_t[:, :, ::1] sources, PyExecutor py_executor):
    """Return the Euclidean distance from the sources."""
    cdef Grid grid = as_grid(layout, (sources,))
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = euclidean_transform(&grid, &sources[0, 0, 0], &out[0, 0, 0], executor)
    py_executor.finish(status)
    return result
