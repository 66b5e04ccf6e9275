"""The exact Euclidean distance transform, one axis at a time.

The first axis needs only a scan each way. On each further one, the squared distance is the lower
envelope of one parabola for every pixel of the line.

References
----------
P. F. Felzenszwalb and D. P. Huttenlocher, "Distance transforms of sampled functions", Theory of
Computing 8, 2012.
"""

from libc.math cimport INFINITY, sqrtf

from geoseg._ext.common.executor cimport NO_MEMORY, OK, parallel_for
from geoseg._ext.common.grid cimport axis_count, pixel_count, stride
from geoseg._ext.common.platform cimport ONE, ZERO, Index, allocate, ceil_div, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid

import numpy as np

cdef enum:
    STRIP = 512  # lines scanned side by side


ctypedef struct Parabola:
    int apex
    int first      # the first pixel at which it is the lowest
    double height  # at the apex, in squared pixels of this axis


ctypedef struct Job:
    const uint8_t* sources
    float* distance
    Index length  # of a line
    Index stride  # along it
    float h
    bint last     # the squares become distances
    Parabola* envelopes


cdef void scan_strip(void* data, Index item, int worker) noexcept nogil:
    cdef Job* job = <Job*>data
    cdef Index start = item * STRIP, count = min(STRIP, job.stride - start), i, x
    cdef const uint8_t* sources
    cdef float* line
    cdef float run[STRIP]
    cdef float h = job.h
    for x in range(count):
        run[x] = <float>INFINITY
    for i in range(job.length):
        sources, line = job.sources + start + i * job.stride, job.distance + start + i * job.stride
        for x in range(count):
            run[x] = ZERO if sources[x] else run[x] + ONE
            line[x] = run[x]
    for i in range(job.length - 1, -1, -1):
        line = job.distance + start + i * job.stride
        for x in range(count):
            run[x] = min(line[x], run[x] + ONE)
            line[x] = (h * run[x]) * (h * run[x])


cdef inline Index lower_envelope(
    const Job* job, const float* line, Parabola* envelope
) noexcept nogil:
    cdef Index count = 0, i
    cdef double height, crossing, scale = 1 / (<double>job.h * job.h)
    cdef Parabola* top
    for i in range(job.length):
        if line[i * job.stride] == <float>INFINITY:
            continue
        height, crossing = scale * line[i * job.stride], -1
        while count:
            top = &envelope[count - 1]
            crossing = ((height - top.height) / (i - top.apex) + (i + top.apex)) / 2
            if crossing >= top.first:
                break
            count -= 1
        if crossing < job.length - 1:
            envelope[count] = Parabola(<int>i, <int>crossing + 1 if count else 0, height)
            count += 1
    return count


cdef void envelope_line(void* data, Index item, int worker) noexcept nogil:
    cdef Job* job = <Job*>data
    cdef Index step = job.stride, k
    cdef float* line = job.distance + item // step * step * job.length + item % step
    cdef Parabola* envelope = job.envelopes + worker * job.length
    cdef Index count = lower_envelope(job, line, envelope)
    cdef float h = job.h, height, offset
    cdef int i, apex, stop
    for k in range(count):
        apex, height = envelope[k].apex, <float>(envelope[k].height * h * h)
        stop = envelope[k + 1].first if k + 1 < count else <int>job.length
        if job.last:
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
    cdef int first = min(3 - axis_count(grid), 1), axis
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
        job.h, job.last = <float>grid.h[axis], axis == 2
        if status == OK:
            status = parallel_for(
                executor, envelope_line, &job, pixel_count(grid) // job.length, job.length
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
