# The executor, which runs a kernel's loops on the caller's threads and lets the caller cancel them.
#
# A kernel takes an `Executor` as its last argument, or a `Workspace` that points to one. The kernel
# divides each loop into items and hands them to `parallel_for`, or else calls `checkpoint` from a
# serial loop. Both functions count the work that has been done. Once there has been enough, they
# poll the caller, which means that they ask it whether to cancel.
#
# Work is a rough estimate, counted in simple operations on one pixel. The estimate decides when to
# poll and whether to use threads. It never affects the result.

from geoseg._ext.common.platform cimport Index, flush_subnormals, restore_subnormals

# A kernel that can fail returns a status, or records one in its `Workspace`. After any status but
# OK, the kernel's outputs are undefined.
cdef enum Status:
    OK = 0
    CANCELLED = 1
    NO_MEMORY = 2
    # A value left the range of float32.
    OVERFLOWED = 3

cdef enum:
    # The caller is polled after this much work, which takes some tens of milliseconds.
    POLL_WORK = 1 << 23
    # A loop with less work than this stays on one thread, since waking another would take longer.
    PARALLEL_WORK = 1 << 15
    # The overhead of one item of a loop, and of one iteration of a solver, counts as this much
    # work. So a long run on a tiny image still polls.
    ITEM_OVERHEAD = 16
    ITERATION_OVERHEAD = 64
    # A loop that treats each pixel independently takes this many pixels as one item.
    CHUNK = 1 << 13

# A task runs one item of a loop, and `job` points to the data that all the items share. Different
# items must write to different memory. `worker` tells the task which scratch space it may use.
ctypedef void (*Task)(void* job, Index item, int worker) noexcept nogil

# The caller owns the executor, and lends it to one kernel at a time. The simplest valid executor
# has `workers` = 1, and zeros in every other field.
ctypedef struct Executor:
    # The caller sets the first five fields. `context` is passed to `poll` and `run_parallel`.
    void* context
    # `poll` returns nonzero to cancel the kernel. It may be NULL.
    int (*poll)(void* context) noexcept nogil
    # If this is set, a solver polls after every iteration, so that `poll` can report each one to
    # the user's progress callback.
    bint poll_each_iteration
    # `run_parallel` shares the items [start, stop) among the workers, each of which calls
    # `run_items`, and waits for them all. It is needed only if there is more than one worker.
    void (*run_parallel)(void* context, Task, void* job, Index start, Index stop) noexcept nogil
    int workers

    # The kernel writes its progress here, for `poll` to read.
    Index iteration
    double residual
    # This counts the work that has been done since the last poll.
    Index work


cdef inline Status checkpoint(Executor* executor, Index work) noexcept nogil:
    """Count some finished work, and poll the caller if it is time to. Return OK or CANCELLED."""
    executor.work += work
    if executor.work < POLL_WORK or executor.poll == NULL:
        return OK
    executor.work = 0
    return CANCELLED if executor.poll(executor.context) else OK


cdef inline Status end_iteration(
    Executor* executor, Index iteration, double residual
) noexcept nogil:
    """Record a solver's progress, and poll the caller if it is time to."""
    executor.iteration = iteration
    executor.residual = residual
    if executor.poll_each_iteration:
        return checkpoint(executor, POLL_WORK)
    return checkpoint(executor, ITERATION_OVERHEAD)


cdef inline void run_items(
    Task task, void* job, Index start, Index stop, int worker
) noexcept nogil:
    """Run the items [start, stop) on this thread, with subnormal numbers flushed to zero."""
    cdef unsigned mode = flush_subnormals()
    cdef Index item
    for item in range(start, stop):
        task(job, item, worker)
    restore_subnormals(mode)


cdef inline Status parallel_for(
    Executor* executor, Task task, void* job, Index count, Index work_each
) noexcept nogil:
    """Run `count` items of a task on the workers. Return OK or CANCELLED.

    `work_each` estimates the work of one item. The items run in batches that give each worker
    about POLL_WORK, and the caller is polled between batches.
    """
    cdef Index work_with_overhead = work_each + ITEM_OVERHEAD
    cdef Index batch = executor.workers * (POLL_WORK // work_with_overhead + 1)
    cdef Index start = 0, stop, items
    while start < count:
        stop = min(count, start + batch)
        items = stop - start
        if executor.workers > 1 and items > 1 and items * work_each >= PARALLEL_WORK:
            executor.run_parallel(executor.context, task, job, start, stop)
        else:
            run_items(task, job, start, stop, 0)
        if checkpoint(executor, items * work_with_overhead) != OK:
            return CANCELLED
        start = stop
    return OK
