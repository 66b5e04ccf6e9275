"""Connected components, by a flood fill that takes a whole run of pixels at a time.

The region is the mask whose components are sought. A run is an unbroken stretch of the region along
one row, which cannot be extended at either end.

References
----------
A. R. Smith, "Tint fill", Computer Graphics (Proceedings of SIGGRAPH) 13(2), 1979.
"""

from libc.stdlib cimport free
from libc.stdint cimport uint8_t
from libc.string cimport memchr, memset

from geoseg._ext.common.executor cimport CHUNK, NO_MEMORY, OK, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, pixel_count
from geoseg._ext.common.platform cimport Index, ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.marching.entries cimport Entries, Entry32, append

import numpy as np

cdef enum:
    # These estimate the work of filling a run: for each of its pixels, and for the run itself.
    PIXEL_WORK = 4
    RUN_WORK = 64


cdef inline Index find(const uint8_t* mask, int value, Index start, Index stop) noexcept nogil:
    """Return the first index in [start, stop) at which the mask equals `value`, or else `stop`."""
    cdef const uint8_t* found = <const uint8_t*>memchr(mask + start, value, stop - start)
    return found - mask if found != NULL else stop


cdef Status fill_run(
    const Grid* grid, const uint8_t* region, bint corners, Index p, uint8_t* reached,
    Entries* stack, Executor* executor,
) noexcept nogil:
    """Fill the run that contains pixel p, and push one pixel of each unfilled run beside it."""
    cdef Index width = grid.n[2], row = p // width, row_start = row * width
    cdef Index z = row // grid.n[1], y = row % grid.n[1], other_z, other_y, other_start, stop

    # The run covers the columns from `first` to `last`, inclusive.
    cdef Index first = p - row_start, last = find(region, 0, p, row_start + width) - 1 - row_start
    while first > 0 and region[row_start + first - 1]:
        first -= 1
    memset(reached + row_start + first, 1, last + 1 - first)

    # Search the same columns of the neighbouring rows, and one more each way for diagonal contact.
    if corners:
        first, last = max(first - 1, 0), min(last + 1, width - 1)
    for other_z in range(max(z - 1, 0), min(z + 2, grid.n[0])):
        for other_y in range(max(y - 1, 0), min(y + 2, grid.n[1])):
            if other_z == z and other_y == y:
                continue
            if other_z != z and other_y != y and not corners:
                continue
            other_start = (other_z * grid.n[1] + other_y) * width
            stop = other_start + last + 1
            p = find(region, 1, other_start + first, stop)
            while p < stop:
                if not reached[p] and not append(stack, <Entry32>p):
                    return NO_MEMORY
                # Skip to the end of that run, and then to the start of the next.
                p = find(region, 1, find(region, 0, p, stop), stop)
    return checkpoint(executor, PIXEL_WORK * (last - first) + RUN_WORK)


cdef Status flood(
    const Grid* grid, const uint8_t* region, const uint8_t* markers, bint corners, uint8_t* reached,
    Executor* executor,
) noexcept nogil:
    # The stack uses fast marching's type of growing array, but each entry is only a pixel's index.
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
    """Return a mask of those connected components of a region that contain a marker.

    Pixels are connected if they share a face. With `corners`, diagonal neighbours are too.
    """
    cdef Grid grid = as_grid(layout, (region, markers))
    result = np.zeros(layout.dims, bool)
    cdef uint8_t[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = flood(&grid, &region[0, 0, 0], &markers[0, 0, 0], corners, &out[0, 0, 0], executor)
    py_executor.finish(status)
    return result
