# The barrier from the markers: the least, over paths to a pixel, of the highest value on the path.
# Scans run down the grid and back up until nothing changes.

from libc.math cimport INFINITY
from libc.string cimport memcpy

from geoseg._ext.common.executor cimport NO_MEMORY, OK, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, offset_after, offset_before, pixel_count, row_count
from geoseg._ext.common.platform cimport In, Index, Out, allocate, release


cdef inline int lower_from(Index count, In values, In beside, Out barrier) noexcept nogil:
    """Offer a row the paths through a neighbouring one, and count the pixels that gain."""
    cdef int changed = 0
    cdef float offer
    cdef Index x
    for x in range(count):
        offer = max(values[x], beside[x])
        changed += offer < barrier[x]
        barrier[x] = min(barrier[x], offer)
    return changed


cdef inline void lower_along(Index count, In values, Out barrier) noexcept nogil:
    cdef float carried = barrier[0]
    cdef Index x
    for x in range(1, count):
        barrier[x] = carried = min(barrier[x], max(values[x], carried))
    for x in range(count - 2, -1, -1):
        barrier[x] = carried = min(barrier[x], max(values[x], carried))


cdef inline bint scan(
    const Grid* grid, bint up, bint first, const float* values, float* barrier
) noexcept nogil:
    cdef Index width = grid.n[2], rows = row_count(grid), i, row, at, step
    cdef bint moved = first, changed
    cdef int axis
    for i in range(rows):
        row = rows - 1 - i if up else i
        at, changed = row * width, first
        for axis in range(2):
            step = offset_after(grid, row, axis) if up else offset_before(grid, row, axis)
            if step and lower_from(width, values + at, barrier + at + step, barrier + at):
                changed = True
        if changed:
            lower_along(width, values + at, barrier + at)
            moved = True
    return moved


cdef inline Status raise_to_barrier(
    const Grid* grid, const float* r, float* values, Executor* executor
) noexcept nogil:
    """Replace the values by their barrier from the pixels that touch a marker, where r < 1.5."""
    cdef Index size = pixel_count(grid), scans = 0, p
    cdef float* barrier = <float*>allocate(size, sizeof(float))
    cdef Status status = OK
    if barrier == NULL:
        return NO_MEMORY
    for p in range(size):
        barrier[p] = values[p] if r[p] < <float>1.5 else <float>INFINITY
    while status == OK and scan(grid, scans & 1, scans == 0, values, barrier):
        scans += 1
        status = checkpoint(executor, 2 * size)
    memcpy(values, barrier, size * sizeof(float))
    release(barrier)
    return status
