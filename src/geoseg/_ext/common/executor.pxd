# How a kernel runs its loops: on the caller's threads, and with a chance to be cancelled.

from geoseg._ext.common.platform cimport Index, flush_subnormals, restore_subnormals

# Kernels return one of these. After anything but OK their outputs are undefined.
cdef enum Status:
    OK = 0
    CANCELLED = 1
    NO_MEMORY = 2
    OVERFLOWED = 3  # a value left the range of float32

cdef enum:
    POLL_WORK = 1 << 23      # pixel operations between polls: some tens of milliseconds
    PARALLEL_WORK = 1 << 15  # fewer take less time than waking a thread
    CHUNK = 1 << 13          # pixels in one item of a pointwise pass

# One item of a pass. Items write disjoint memory; `worker` says whose scratch space to use.
ctypedef void (*Task)(void* job, Index item, int worker) noexcept nogil

# Owned by the caller, and used by one kernel at a time. All zeros but `workers` = 1 is valid.
ctypedef struct Executor:
    void* context                              # handed to poll and run_parallel
    int (*poll)(void* context) noexcept nogil  # nonzero cancels; may be NULL
    bint poll_each_iteration                   # however short, so that a callback hears of it
    # Calls run_items for all of [start, stop) and waits. Needed only with more than one worker.
    void (*run_parallel)(void* context, Task, void* job, Index start, Index stop) noexcept nogil
    int workers

    # Written by the kernel. The first two are for poll to read.
    Index iteration
    double residual
    Index work  # since the last poll


cdef inline Status checkpoint(Executor* executor, Index work) noexcept nogil:
    """Count work done, and poll if enough has gathered."""
    executor.work += work
    if executor.work < POLL_WORK or executor.poll == NULL:
        return OK
    executor.work = 0
    return CANCELLED if executor.poll(executor.context) else OK


cdef inline Status end_iteration(
    Executor* executor, Index iteration, double residual
) noexcept nogil:
    """Record a solver's progress for poll to read, and perhaps poll."""
    executor.iteration = iteration
    executor.residual = residual
    return checkpoint(executor, POLL_WORK if executor.poll_each_iteration else 64)


cdef inline void run_items(
    Task task, void* job, Index start, Index stop, int worker
) noexcept nogil:
    cdef unsigned mode = flush_subnormals()
    cdef Index item
    for item in range(start, stop):
        task(job, item, worker)
    restore_subnormals(mode)


cdef inline Status parallel_for(
    Executor* executor, Task task, void* job, Index count, Index work_each
) noexcept nogil:
    """Run `count` items of a task on the workers, polling between batches."""
    cdef Index batch = executor.workers * (POLL_WORK // (work_each + 16) + 1), start = 0, stop
    while start < count:
        stop = min(count, start + batch)
        if min(executor.workers, stop - start) > 1 and (stop - start) * work_each >= PARALLEL_WORK:
            executor.run_parallel(executor.context, task, job, start, stop)
        else:
            run_items(task, job, start, stop, 0)
        if checkpoint(executor, (stop - start) * (work_each + 16)):
            return CANCELLED
        start = stop
    return OK
