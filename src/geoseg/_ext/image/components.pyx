"""Connected components by flood filling, a run of pixels at a time (A. R. Smith, 1979)."""

from libc.stdlib cimport free
from libc.stdint cimport uint8_t
from libc.string cimport memchr, memset

from geoseg._ext.common.executor cimport CHUNK, NO_MEMORY, OK, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, pixel_count
from geoseg._ext.common.platform cimport Index, ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.marching.entries cimport Entries, Entry32, append

import numpy as np


cdef inline Index find(const uint8_t* mask, int value, Index start, Index stop) noexcept nogil:
    """The first pixel in [start, stop) that has a value, or else `stop`."""
    cdef const uint8_t* found = <const uint8_t*>memchr(mask + start, value, stop - start)
    return found - mask if found != NULL else stop


cdef Status fill_run(
    const Grid* grid, const uint8_t* region, bint corners, Index p, uint8_t* reached,
    Entries* stack, Executor* executor,
) noexcept nogil:
    """Fill the run through p, and stack one pixel of each new run that touches it."""
    cdef Index width = grid.n[2], row = p // width, base = row * width, first = p - base
    cdef Index z = row // grid.n[1], y = row % grid.n[1], k, j, start, stop
    cdef Index last = find(region, 0, p, base + width) - 1 - base
    while first > 0 and region[base + first - 1]:
        first -= 1
    memset(reached + base + first, 1, last + 1 - first)
    first, last = max(first - corners, 0), min(last + corners, width - 1)
    for k in range(max(z - 1, 0), min(z + 2, grid.n[0])):
        for j in range(max(y - 1, 0), min(y + 2, grid.n[1])):
            if (k == z and j == y) or (k != z and j != y and not corners):
                continue
            start = (k * grid.n[1] + j) * width
            stop = start + last + 1
            p = find(region, 1, start + first, stop)
            while p < stop:
                if not reached[p] and not append(stack, <Entry32>p):
                    return NO_MEMORY
                p = find(region, 1, find(region, 0, p, stop), stop)
    return checkpoint(executor, 4 * (last - first) + 64)


cdef Status flood(
    const Grid* grid, const uint8_t* region, const uint8_t* markers, bint corners, uint8_t* reached,
    Executor* executor,
) noexcept nogil:
    cdef Entries stack = Entries(NULL, 0, 0)
    cdef Status status = OK
    cdef Index size = pixel_count(grid), chunk, stop, p
    for chunk in range(ceil_div(size, CHUNK)):
        stop = min(size, (chunk + 1) * CHUNK)
        p = find(markers, 1, chunk * CHUNK, stop)
        while status == OK and p < stop:
            if region[p] and not reached[p]:
                status = fill_run(grid, region, corners, p, reached, &stack, executor)
            p = find(markers, 1, p + 1, stop)
        while status == OK and stack.size:
            stack.size -= 1
            p = (<Entry32*>stack.data)[stack.size]
            if not reached[p]:
                status = fill_run(grid, region, corners, p, reached, &stack, executor)
        if status == OK:
            status = checkpoint(executor, CHUNK)
        if status != OK:
            break
    free(stack.data)
    return status


def marked_components(
    layout, const uint8_t[:, :, ::1] region, const uint8_t[:, :, ::1] markers,
    PyExecutor py_executor, bint corners=False,
):
    """Return the connected components of a region that hold a marker."""
    cdef Grid grid = as_grid(layout, (region, markers))
    result = np.zeros(layout.dims, bool)
    cdef uint8_t[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = flood(&grid, &region[0, 0, 0], &markers[0, 0, 0], corners, &out[0, 0, 0], executor)
    py_executor.finish(status)
    return result
