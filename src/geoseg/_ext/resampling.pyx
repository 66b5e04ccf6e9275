"""Blurring, shrinking and enlarging, one axis at a time."""

from geoseg._ext.host cimport spread
from geoseg._ext.platform cimport In, Out, ZERO
from geoseg._ext.runner cimport Runner

import numpy as np


ctypedef struct Job:
    Filter bank
    Index length
    Index inner
    const float* source
    float* target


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


cdef void filter_along(void* data, Index row, int worker) noexcept nogil:
    cdef Job job = (<Job*>data)[0]
    cdef const float* line = job.source + row * job.length
    cdef float summed
    cdef Index i, tap
    for i in range(job.bank.count):
        summed = ZERO
        for tap in range(job.bank.taps):
            summed += job.bank.weights[i * job.bank.taps + tap] * line[job.bank.first[i] + tap]
        job.target[row * job.bank.count + i] = summed


cdef Status filter_axis(
    const Filter* bank, Index outer, Index length, Index inner, const float* source, float* target,
    Host* host,
) noexcept nogil:
    cdef Job job = Job(bank[0], length, inner, source, target)
    if inner == 1:
        return spread(host, filter_along, &job, outer, bank.count * bank.taps)
    return spread(host, filter_across, &job, outer * bank.count, inner * bank.taps // 4)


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
