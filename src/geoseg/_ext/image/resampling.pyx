"""Blurring, shrinking and enlarging, one axis at a time."""

from libc.stdint cimport int64_t

from geoseg._ext.common.executor cimport NO_MEMORY, Executor, Status, parallel_for
from geoseg._ext.common.platform cimport In, Index, Out, allocate, ceil_div, release
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport LANES
from geoseg._ext.common.transpose cimport transpose

import numpy as np


# Each of `count` outputs is a weighted sum of `taps` consecutive inputs, all of which exist.
ctypedef struct Filter:
    Index count
    Index taps
    const int64_t* first  # the first input of each output
    const float* weights  # `taps` for each output


ctypedef struct Job:
    Filter filter
    Index outer
    Index length
    Index inner
    const float* source
    float* target
    float* scratch


cdef inline void weighted_sum(
    Index inner, Index taps, In weights, In lines, Out out
) noexcept nogil:
    cdef Index tap, x
    for x in range(inner):
        out[x] = weights[0] * lines[x]
    for tap in range(1, taps):
        for x in range(inner):
            out[x] += weights[tap] * lines[tap * inner + x]


cdef void filter_across(void* data, Index item, int worker) noexcept nogil:
    cdef Job job = (<Job*>data)[0]
    cdef Index i = item % job.filter.count, start = item // job.filter.count * job.length
    weighted_sum(
        job.inner, job.filter.taps, job.filter.weights + i * job.filter.taps,
        job.source + (start + job.filter.first[i]) * job.inner, job.target + item * job.inner,
    )


cdef void filter_along(void* data, Index item, int worker) noexcept nogil:
    """Filter some rows at once, one in each vector lane."""
    cdef Job job = (<Job*>data)[0]
    cdef Index row = item * LANES, rows = min(LANES, job.outer - row), i
    cdef float* lines = job.scratch + worker * LANES * (job.length + job.filter.count)
    cdef float* filtered = lines + LANES * job.length
    transpose(rows, job.length, job.source + row * job.length, job.length, lines, LANES)
    for i in range(job.filter.count):
        weighted_sum(
            LANES, job.filter.taps, job.filter.weights + i * job.filter.taps,
            lines + job.filter.first[i] * LANES, filtered + i * LANES,
        )
    transpose(
        job.filter.count, rows, filtered, LANES, job.target + row * job.filter.count,
        job.filter.count,
    )


# Filter the middle axis of an array of shape (outer, length, inner).
cdef Status filter_axis(
    const Filter* filter, Index outer, Index length, Index inner, const float* source,
    float* target, Executor* executor,
) noexcept nogil:
    cdef Job job = Job(filter[0], outer, length, inner, source, target, NULL)
    if inner > 1 or outer < 4:
        return parallel_for(
            executor, filter_across, &job, outer * filter.count, inner * filter.taps // 4
        )
    job.scratch = <float*>allocate(
        executor.workers * LANES * (length + filter.count), sizeof(float)
    )
    if job.scratch == NULL:
        return NO_MEMORY
    cdef Status status = parallel_for(
        executor, filter_along, &job, ceil_div(outer, LANES), 4 * filter.count * filter.taps
    )
    release(job.scratch)
    return status


def filtered(
    const float[:, :, ::1] source, const int64_t[::1] first, const float[:, ::1] weights,
    PyExecutor py_executor,
):
    """Return the array with its middle axis filtered."""
    cdef Filter filter = Filter(weights.shape[0], weights.shape[1], &first[0], &weights[0, 0])
    assert first[filter.count - 1] + filter.taps <= source.shape[1]
    result = np.empty((source.shape[0], filter.count, source.shape[2]), np.float32)
    cdef float[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = filter_axis(
            &filter, source.shape[0], source.shape[1], source.shape[2], &source[0, 0, 0],
            &out[0, 0, 0], executor,
        )
    py_executor.finish(status)
    return result
