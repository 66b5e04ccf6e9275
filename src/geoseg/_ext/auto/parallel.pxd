# Running independent steps of the default model on several threads, such as its predictions in
# crops of different sizes.
#
# A workspace and an executor may be used by only one thread at a time. So each step gets a
# workspace of its own, with an executor that runs its loops on that one thread.

from libc.string cimport memset

from geoseg._ext.common.executor cimport Executor, parallel_for
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace, check, failed, keep_scratch, take

# A step computes item number `item` of some `data`, and writes to no other item.
ctypedef void (*ParallelStep)(Workspace* work, void* data, Index item) noexcept nogil


ctypedef struct ParallelSteps:
    ParallelStep step
    void* data
    # There is one workspace for each item.
    Workspace* workspaces


cdef inline void run_one_step(void* job, Index item, int worker) noexcept nogil:
    cdef const ParallelSteps* steps = <const ParallelSteps*>job
    cdef Executor serial
    memset(&serial, 0, sizeof(serial))
    serial.workers = 1
    steps.workspaces[item].executor = &serial
    steps.step(&steps.workspaces[item], steps.data, item)


cdef inline void run_in_parallel(
    Workspace* work, ParallelStep step, void* data, Index count, Index work_each
) noexcept nogil:
    """Run a step for each of `count` items.

    Afterwards `work` owns every array that the steps allocated, and records any failure of theirs.
    `work_each` estimates the cost of one item, in simple operations on one pixel (executor.pxd).
    """
    # A workspace of zeros is empty, and has not failed.
    cdef Workspace* workspaces = <Workspace*>take(work, count, sizeof(Workspace))
    cdef ParallelSteps steps = ParallelSteps(step, data, workspaces)
    cdef Index item
    if failed(work):
        return
    check(work, parallel_for(work.executor, run_one_step, &steps, count, work_each))
    for item in range(count):
        keep_scratch(work, &workspaces[item])
