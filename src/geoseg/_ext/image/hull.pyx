"""The convex hull of a mask, by Andrew's monotone chain in exact integer arithmetic.

Each plane of the result is first filled with ones. The pixels to the left of the hull are then
cleared. The same code, run from the other side, clears the pixels to its right.

References
----------
A. M. Andrew, "Another efficient algorithm for convex hulls in two dimensions", Information
Processing Letters 9(5), 1979.
"""

from libc.string cimport memset

from geoseg._ext.common.executor cimport NO_MEMORY, OK, checkpoint
from geoseg._ext.common.platform cimport Index, allocate, ceil_div, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid

import numpy as np


ctypedef struct Vertex:
    Index row
    # This is the distance in columns from the left or right side of the plane.
    Index inset


cdef void clear_side(
    Index rows, Index width, Index step, const uint8_t* mask, uint8_t* hull, Vertex* chain
) noexcept nogil:
    """Clear the pixels of a plane that lie outside the left or right side of its hull.

    `mask` and `hull` point to the plane's top left pixel for the left side, or to its top right
    pixel for the right. `step` leads inwards, so it is 1 for the left side and −1 for the right.
    `chain` is scratch space for `rows` vertices.
    """
    cdef Index count = 0, k = 0, row, inset, x
    cdef Vertex a, b

    # Build the chain, which lists the hull's vertices on this side from top to bottom. Append each
    # row's outermost pixel of the mask, after dropping the last vertices while the chain would not
    # be convex there.
    for row in range(rows):
        inset = 0
        while inset < width and not mask[row * width + inset * step]:
            inset += 1
        if inset == width:
            continue
        while count > 1:
            a, b = chain[count - 2], chain[count - 1]
            if (b.inset - a.inset) * (row - b.row) < (inset - b.inset) * (b.row - a.row):
                break
            count -= 1
        chain[count] = Vertex(row, inset)
        count += 1

    # Clear each row from the side of the plane to the chain. `chain[k]` is the first vertex in or
    # below the row. A row above or below the whole chain is cleared entirely.
    for row in range(rows):
        inset = width
        if k < count and row == chain[k].row:
            inset = chain[k].inset
            k += 1
        elif 0 < k < count:
            a, b = chain[k - 1], chain[k]
            inset = ceil_div(a.inset * (b.row - row) + b.inset * (row - a.row), b.row - a.row)
        for x in range(inset):
            hull[row * width + x * step] = 0


cdef extern Status fill_hull(
    const Grid* grid, const uint8_t* mask, uint8_t* hull, Executor* executor
) noexcept nogil:
    cdef Index rows = grid.n[1], width = grid.n[2], plane = 0, first, last
    cdef Vertex* chain = <Vertex*>allocate(rows, sizeof(Vertex))
    cdef Status status = NO_MEMORY if chain == NULL else OK
    while status == OK and plane < grid.n[0]:
        first = plane * rows * width
        last = first + width - 1
        memset(hull + first, 1, rows * width)
        clear_side(rows, width, 1, mask + first, hull + first, chain)
        clear_side(rows, width, -1, mask + last, hull + last, chain)
        status = checkpoint(executor, 2 * rows * width)
        plane += 1
    release(chain)
    return status


def convex_hull(layout, const uint8_t[:, :, ::1] mask, PyExecutor py_executor):
    """Return the convex hull of each plane."""
    cdef Grid grid = as_grid(layout, (mask,))
    result = np.empty(layout.dims, bool)
    cdef uint8_t[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = fill_hull(&grid, &mask[0, 0, 0], &out[0, 0, 0], executor)
    py_executor.finish(status)
    return result
