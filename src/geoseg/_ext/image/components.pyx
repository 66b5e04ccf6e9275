"""Flood filling, a run of pixels at a time."""

from libc.stdlib cimport free

from geoseg._ext.grid cimport pixel_count
from geoseg._ext.heap cimport Entries, Entry32, append
from geoseg._ext.host cimport CHUNK, NO_MEMORY, OK, checkpoint
from geoseg._ext.platform cimport Index, ceil_div
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np


cdef Status fill_run(
    const Grid* grid, const uint8_t* region, bint corners, Index p, uint8_t* reached,
    Entries* stack, Host* host,
) noexcept nogil:
    """Fill the run through p, and stack one pixel of each new run that touches it."""
    cdef Index width = grid.n[2], row = p // width, base = row * width, first = p - base
    cdef Index z = row // grid.n[1], y = row % grid.n[1], last = first, k, j, x, start
    while first > 0 and region[base + first - 1]:
        first -= 1
    while last + 1 < width and region[base + last + 1]:
        last += 1
    for x in range(first, last + 1):
        reached[base + x] = 1
    first, last = max(first - corners, 0), min(last + corners, width - 1)
    for k in range(max(z - 1, 0), min(z + 2, grid.n[0])):
        for j in range(max(y - 1, 0), min(y + 2, grid.n[1])):
            if (k == z and j == y) or (k != z and j != y and not corners):
                continue
            start = (k * grid.n[1] + j) * width
            for p in range(start + first, start + last + 1):
                if not reached[p] and region[p] and (p == start + first or not region[p - 1]):
                    if not append(stack, <Entry32>p):
                        return NO_MEMORY
    return checkpoint(host, 4 * (last - first) + 64)


cdef Status flood(
    const Grid* grid, const uint8_t* region, const uint8_t* seeds, bint corners, uint8_t* reached,
    Host* host,
) noexcept nogil:
    cdef Entries stack = Entries(NULL, 0, 0)
    cdef Status status = OK
    cdef Index size = pixel_count(grid), chunk, seed, p
    for chunk in range(ceil_div(size, CHUNK)):
        for seed in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            if status == OK and seeds[seed] and region[seed] and not reached[seed]:
                status = fill_run(grid, region, corners, seed, reached, &stack, host)
        while status == OK and stack.size:
            stack.size -= 1
            p = (<Entry32*>stack.data)[stack.size]
            if not reached[p]:
                status = fill_run(grid, region, corners, p, reached, &stack, host)
        if status == OK:
            status = checkpoint(host, CHUNK)
        if status != OK:
            break
    free(stack.data)
    return status


def pieces(
    layout, const uint8_t[:, :, ::1] region, const uint8_t[:, :, ::1] seeds, Runner runner,
    bint corners=False,
):
    """Return the pieces of a region that hold a seed."""
    cdef Grid grid = as_grid(layout, (region, seeds))
    result = np.zeros(layout.dims, bool)
    cdef uint8_t[:, :, ::1] out = result
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = flood(&grid, &region[0, 0, 0], &seeds[0, 0, 0], corners, &out[0, 0, 0], host)
    runner.finish(status)
    return result
