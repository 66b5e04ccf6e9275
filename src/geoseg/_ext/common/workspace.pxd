# The workspace, which holds the memory and the status of a computation that has many steps.
#
# A step takes its arrays from the workspace, and records any failure there. After a failure the
# workspace gives out no more memory, and each later step returns as soon as it tests `failed`. The
# owner of the workspace reads the status once, at the end, and then releases all the memory.

from geoseg._ext.common.executor cimport NO_MEMORY, OK, Executor, Status
from geoseg._ext.common.platform cimport Index, allocate, release

cdef enum:
    # The blocks of memory form a linked list: each starts with the address of the previous block.
    # That header is padded to a cache line of this many bytes, so that the array after it stays
    # aligned.
    BLOCK_HEADER = 64


ctypedef struct Workspace:
    Executor* executor
    # This is the first failure, or OK if there has been none.
    Status status
    # This is the block that was taken last, or NULL if there is none.
    void* newest


cdef inline bint failed(const Workspace* work) noexcept nogil:
    return work.status != OK


cdef inline void check(Workspace* work, Status status) noexcept nogil:
    """Record the status of a kernel, unless there has been a failure already."""
    if work.status == OK:
        work.status = status


cdef inline void* take(Workspace* work, Index count, Index item_size) noexcept nogil:
    """Return an array of zeros. Return NULL if memory runs out, or after an earlier failure."""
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
    """Release the arrays that were taken after the block `newest`, or every array if it is NULL.

    To release its temporary arrays, a step saves `work.newest` before it takes them, and passes the
    saved value here.
    """
    cdef void* block
    while work.newest != newest:
        block = work.newest
        work.newest = (<void**>block)[0]
        release(block)


cdef inline Workspace begin_scratch(const Workspace* work) noexcept nogil:
    """Return a second workspace, whose arrays can be released while those of `work` are kept."""
    return Workspace(work.executor, work.status, NULL)


cdef inline void end_scratch(Workspace* work, Workspace* scratch) noexcept nogil:
    """Release the arrays of `scratch`, and record its failure, if any, in `work`."""
    release_since(scratch, NULL)
    check(work, scratch.status)


cdef inline void keep_scratch(Workspace* work, Workspace* scratch) noexcept nogil:
    """Move the arrays of `scratch` to `work`, and record its failure, if any, in `work`."""
    cdef void* block
    while scratch.newest != NULL:
        block = scratch.newest
        scratch.newest = (<void**>block)[0]
        (<void**>block)[0] = work.newest
        work.newest = block
    check(work, scratch.status)
