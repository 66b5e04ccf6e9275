# The box of pixels in which the flow can still change the mask.
#
# Outside it the forcing is not negative and u is near 0, so nothing raises u there until the mask
# comes close. The box is then found again, and is larger.

from libc.string cimport memcpy

from geoseg._ext.common.grid cimport Grid, row_count
from geoseg._ext.common.platform cimport In, Index

cdef enum:
    MARGIN = 4  # pixels round the active ones


ctypedef struct Box:
    Index low[3]
    Index high[3]  # past the last pixel


# A pixel is active if its forcing is below the first of these, or its u is above the second.
ctypedef struct Limits:
    float forcing, u


cdef inline Box whole_box(const Grid* grid) noexcept nogil:
    cdef Box box
    cdef int axis
    for axis in range(3):
        box.low[axis], box.high[axis] = 0, grid.n[axis]
    return box


cdef inline Box joined(Box a, Box b) noexcept nogil:
    cdef int axis
    for axis in range(3):
        a.low[axis], a.high[axis] = min(a.low[axis], b.low[axis]), max(a.high[axis], b.high[axis])
    return a


cdef inline Grid grid_of(const Grid* grid, Box box) noexcept nogil:
    cdef Grid part = grid[0]
    cdef int axis
    for axis in range(3):
        part.n[axis] = box.high[axis] - box.low[axis]
    return part


cdef inline bint any_active(
    Index start, Index stop, In forcing, In u, Limits limits
) noexcept nogil:
    cdef int found = 0
    cdef Index x
    for x in range(start, stop):
        found |= (forcing[x] < limits.forcing) | (u[x] > limits.u)
    return found


cdef inline Box active_box(
    const Grid* grid, const float* forcing, const float* u, Limits limits
) noexcept nogil:
    """The box round the active pixels, or the whole image if there are none."""
    cdef Index width = grid.n[2], row, padding
    cdef Box box
    cdef int axis
    for axis in range(3):
        box.low[axis], box.high[axis] = grid.n[axis], 0
    for row in range(row_count(grid)):
        if any_active(0, width, forcing, u, limits):
            box.low[0], box.high[0] = min(box.low[0], row // grid.n[1]), row // grid.n[1] + 1
            box.low[1] = min(box.low[1], row % grid.n[1])
            box.high[1] = max(box.high[1], row % grid.n[1] + 1)
            if any_active(0, box.low[2], forcing, u, limits):
                box.low[2] = 0
                while not any_active(box.low[2], box.low[2] + 1, forcing, u, limits):
                    box.low[2] += 1
            if any_active(box.high[2], width, forcing, u, limits):
                box.high[2] = width
                while not any_active(box.high[2] - 1, box.high[2], forcing, u, limits):
                    box.high[2] -= 1
        forcing, u = forcing + width, u + width
    if box.high[0] == 0:
        return whole_box(grid)
    for axis in range(3):
        box.low[axis] = max(box.low[axis] - MARGIN, 0)
        box.high[axis] = min(box.high[axis] + MARGIN, grid.n[axis])
        # Whole vectors and blocks take less time than a few pixels fewer.
        padding = -(box.high[axis] - box.low[axis]) & (7 if axis else 0)
        box.high[axis] = min(box.high[axis] + padding, grid.n[axis])
    return box


cdef inline void copy_box(
    const Grid* grid, Box box, float* whole, float* part, bint to_whole
) noexcept nogil:
    """Copy a box between an array of the image and an array of the box alone."""
    cdef Index width = box.high[2] - box.low[2], z, y
    cdef float* row
    for z in range(box.low[0], box.high[0]):
        for y in range(box.low[1], box.high[1]):
            row = whole + (z * grid.n[1] + y) * grid.n[2] + box.low[2]
            memcpy(row if to_whole else part, part if to_whole else row, width * sizeof(float))
            part += width
