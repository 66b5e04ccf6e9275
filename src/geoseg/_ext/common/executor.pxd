# What a kernel may ask of its caller: whether to go on, and for more threads.

from geoseg._ext.platform cimport Index, flush_subnormals, restore_subnormals

# Kernels return one of these. After anything but OK their outputs are undefined.
cdef enum Status:
    OK = 0
    CANCELLED = 1
    NO_MEMORY = 2
    OVERFLOWED = 3  # a value left the range of float32

cdef enum:
    POLL_WORK = 1 << 23   # pixel visits between polls: some tens of milliseconds
    SHARE_WORK = 1 << 15  # fewer visits than this take less time than waking a thread
    CHUNK = 1 << 13       # pixels in one item of a pointwise pass

# One item of a pass. Items write disjoint memory; `worker` says whose scratch space to use.
ctypedef void (*Task)(void* job, Index item, int worker) noexcept nogil

# Owned by the caller, and used by one kernel at a time. All zeros but `workers` = 1 is valid.
ctypedef struct Host:
    void* context                              # handed to poll and share
    int (*poll)(void* context) noexcept nogil  # nonzero cancels; may be NULL
    bint watching                              # poll after every iteration, however short

    # Calls run_items for all of [start, stop) and waits. Needed only with more than one worker.
    void (*share)(void* context, Task task, void* job, Index start, Index stop) noexcept nogil
    int workers

    # Written by the kernel. The first two are for poll to read.
    Index iteration
    double residual
    Index work  # since the last poll


cdef inline Status checkpoint(Host* host, Index work) noexcept nogil:
    """Count work done, and poll if enough has gathered."""
    host.work += work
    if host.work < POLL_WORK or host.poll == NULL:
        return OK
    host.work = 0
    return CANCELLED if host.poll(host.context) else OK


cdef inline Status report(Host* host, Index iteration, double residual) noexcept nogil:
    """Publish the end of an iteration."""
    host.iteration = iteration
    host.residual = residual
    return checkpoint(host, POLL_WORK if host.watching else 64)


cdef inline void run_items(
    Task task, void* job, Index start, Index stop, int worker
) noexcept nogil:
    cdef unsigned mode = flush_subnormals()
    cdef Index item
    for item in range(start, stop):
        task(job, item, worker)
    restore_subnormals(mode)


cdef inline Status spread(
    Host* host, Task task, void* job, Index count, Index work_each
) noexcept nogil:
    """Run `count` items of a task on the host's workers, polling between batches."""
    cdef Index batch = host.workers * (POLL_WORK // (work_each + 16) + 1), start = 0, stop
    while start < count:
        stop = min(count, start + batch)
        if host.workers > 1 and stop - start > 1 and (stop - start) * work_each >= SHARE_WORK:
            host.share(host.context, task, job, start, stop)
        else:
            run_items(task, job, start, stop, 0)
        if checkpoint(host, (stop - start) * (work_each + 16)):
            return CANCELLED
        start = stop
    return OK
