# The memory and the status of a computation that has many steps.
#
# A step takes its arrays from the workspace and records a failure there. After a failure no more
# memory is given out, so each later step returns at its first check. The owner of the workspace
# reads the status once, at the end, and then releases everything.

from geoseg._ext.common.executor cimport NO_MEMORY, OK, Executor, Status
from geoseg._ext.common.platform cimport Index, allocate, release

cdef enum:
    BLOCK_HEADER = 64  # Each block starts with the address of the one before, in a cache line.


ctypedef struct Workspace:
    Executor* executor
    Status status  # The first failure, or OK.
    void* newest   # The block that was taken last, or NULL.


cdef inline bint failed(const Workspace* work) noexcept nogil:
    return work.status != OK


cdef inline void check(Workspace* work, Status status) noexcept nogil:
    """Record the status of a kernel, unless there has been a failure already."""
    if work.status == OK:
        work.status = status


cdef inline void* take(Workspace* work, Index count, Index item_size) noexcept nogil:
    """Return an array of zeros, or NULL after a failure."""
    if failed(work):
        return NULL
    cdef char* block = <char*>allocate(count * item_size + BLOCK_HEADER, 1)
    if block == NULL:
        work.status = NO_MEMORY
        return NULL
    (<void**>block)[0] = work.newest
    work.newest = block
    return block + BLOCK_HEADER


cdef inline float* take_floats(Workspace* work, Index count) noexcept nogil:
    return <float*>take(work, count, sizeof(float))


cdef inline unsigned char* take_mask(Workspace* work, Index count) noexcept nogil:
    return <unsigned char*>take(work, count, 1)


cdef inline void release_since(Workspace* work, void* newest) noexcept nogil:
    """Release what was taken since `work.newest` had this value. NULL releases everything."""
    cdef void* block
    while work.newest != newest:
        block = work.newest
        work.newest = (<void**>block)[0]
        release(block)


cdef inline Workspace begin_scratch(const Workspace* work) noexcept nogil:
    """Return a second workspace, for arrays that a step's results outlive."""
    return Workspace(work.executor, work.status, NULL)


cdef inline void end_scratch(Workspace* work, Workspace* scratch) noexcept nogil:
    """Release a second workspace, and pass on its failure if it had one."""
    release_since(scratch, NULL)
    check(work, scratch.status)


cdef inline void keep_scratch(Workspace* work, Workspace* scratch) noexcept nogil:
    """Hand a second workspace's arrays and status over to the first."""
    cdef void* block
    while scratch.newest != NULL:
        block = scratch.newest
        scratch.newest = (<void**>block)[0]
        (<void**>block)[0] = work.newest
        work.newest = block
    check(work, scratch.status)
