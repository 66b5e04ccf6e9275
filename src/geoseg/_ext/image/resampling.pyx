"""Blurring, shrinking and enlarging, one axis at a time."""

from geoseg._ext.host cimport NO_MEMORY, spread
from geoseg._ext.lanes cimport LANES
from geoseg._ext.platform cimport In, Out, allocate, ceil_div, release
from geoseg._ext.runner cimport Runner
from geoseg._ext.transpose cimport transpose

import numpy as np


ctypedef struct Job:
    Filter bank
    Index outer
    Index length
    Index inner
    const float* source
    float* target
    float* scratch


cdef inline void blend(Index inner, Index taps, In weights, In lines, Out out) noexcept nogil:
    cdef Index tap, x
    for x in range(inner):
        out[x] = weights[0] * lines[x]
    for tap in range(1, taps):
        for x in range(inner):
            out[x] += weights[tap] * lines[tap * inner + x]


cdef void filter_across(void* data, Index item, int worker) noexcept nogil:
    cdef Job job = (<Job*>data)[0]
    cdef Index i = item % job.bank.count, start = item // job.bank.count * job.length
    blend(
        job.inner, job.bank.taps, job.bank.weights + i * job.bank.taps,
        job.source + (start + job.bank.first[i]) * job.inner, job.target + item * job.inner,
    )


cdef void filter_along(void* data, Index item, int worker) noexcept nogil:
    """Filter some rows at once, one in each vector lane."""
    cdef Job job = (<Job*>data)[0]
    cdef Index row = item * LANES, rows = min(LANES, job.outer - row), i
    cdef float* lines = job.scratch + worker * LANES * (job.length + job.bank.count)
    cdef float* filtered = lines + LANES * job.length
    transpose(rows, job.length, job.source + row * job.length, job.length, lines, LANES)
    for i in range(job.bank.count):
        blend(
            LANES, job.bank.taps, job.bank.weights + i * job.bank.taps,
            lines + job.bank.first[i] * LANES, filtered + i * LANES,
        )
    transpose(
        job.bank.count, rows, filtered, LANES, job.target + row * job.bank.count, job.bank.count
    )


cdef Status filter_axis(
    const Filter* bank, Index outer, Index length, Index inner, const float* source, float* target,
    Host* host,
) noexcept nogil:
    cdef Job job = Job(bank[0], outer, length, inner, source, target, NULL)
    if inner > 1 or outer < 4:
        return spread(host, filter_across, &job, outer * bank.count, inner * bank.taps // 4)
    job.scratch = <float*>allocate(host.workers * LANES * (length + bank.count), sizeof(float))
    if job.scratch == NULL:
        return NO_MEMORY
    cdef Status status = spread(
        host, filter_along, &job, ceil_div(outer, LANES), 4 * bank.count * bank.taps
    )
    release(job.scratch)
    return status


def filtered(
    const float[:, :, ::1] source, const int64_t[::1] first, const float[:, ::1] weights,
    Runner runner,
):
    """Return the array with its middle axis filtered."""
    cdef Filter bank = Filter(weights.shape[0], weights.shape[1], &first[0], &weights[0, 0])
    assert first[bank.count - 1] + bank.taps <= source.shape[1]
    result = np.empty((source.shape[0], bank.count, source.shape[2]), np.float32)
    cdef float[:, :, ::1] out = result
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = filter_axis(
            &bank, source.shape[0], source.shape[1], source.shape[2], &source[0, 0, 0],
            &out[0, 0, 0], host,
        )
    runner.finish(status)
    return result
