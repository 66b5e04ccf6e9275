# The active box, which holds every pixel where the AOS solver can still change the mask.
#
# Outside that box u is near 0, and it stays so until the mask comes close. So aos.pyx takes its
# steps on a copy of the box alone, and finds the box again every few steps.

from libc.string cimport memcpy

from geoseg._ext.common.grid cimport Grid, row_count
from geoseg._ext.common.platform cimport In, Index

cdef enum:
    # The box extends this many pixels beyond the active ones, so that the mask has room to grow.
    MARGIN = 4
    # The box's height and width are rounded up to multiples of this power of 2, if the image has
    # room. Whole vectors, and whole 8×8 tiles in transpose.pxd, are faster than partial ones.
    SIDE_MULTIPLE = 8


# A box covers the pixels [low, high) on each axis.
ctypedef struct Box:
    Index low[3]
    Index high[3]


# These two limits say which pixels are active: those whose forcing is below the first, and those
# whose u is above the second.
ctypedef struct Limits:
    float forcing, u


cdef inline Box whole_box(const Grid* grid) noexcept nogil:
    cdef Box box
    cdef int axis
    for axis in range(3):
        box.low[axis], box.high[axis] = 0, grid.n[axis]
    return box


cdef inline Box enclosing_box(Box a, Box b) noexcept nogil:
    """Return the smallest box that contains two boxes."""
    cdef int axis
    for axis in range(3):
        a.low[axis], a.high[axis] = min(a.low[axis], b.low[axis]), max(a.high[axis], b.high[axis])
    return a


cdef inline Grid grid_of(const Grid* grid, Box box) noexcept nogil:
    """Return the grid of an array that holds only the box."""
    cdef Grid part = grid[0]
    cdef int axis
    for axis in range(3):
        part.n[axis] = box.high[axis] - box.low[axis]
    return part


cdef inline bint any_active(
    Index start, Index stop, In forcing, In u, Limits limits
) noexcept nogil:
    """Return whether a pixel in [start, stop) is active. An early exit would not vectorise."""
    cdef int found = 0
    cdef Index x
    for x in range(start, stop):
        found |= (forcing[x] < limits.forcing) | (u[x] > limits.u)
    return found


cdef inline Box active_box(
    const Grid* grid, const float* forcing, const float* u, Limits limits
) noexcept nogil:
    """Return the box around the active pixels, or the whole image if there are none."""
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
            # Widen the box's range of columns. The vectorised test comes first, so that the slow
            # search for the outermost column runs only in a row that extends the range.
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
        if axis > 0:
            # This is the number of pixels that brings the side to a multiple of SIDE_MULTIPLE.
            padding = -(box.high[axis] - box.low[axis]) & (SIDE_MULTIPLE - 1)
            box.high[axis] = min(box.high[axis] + padding, grid.n[axis])
    return box


cdef inline void copy_from_box(
    const Grid* grid, Box box, const float* whole, float* part
) noexcept nogil:
    """Copy a box out of `whole`, which has the grid's shape, into `part`, which has the box's."""
    cdef Index width = box.high[2] - box.low[2], z, y, at
    for z in range(box.low[0], box.high[0]):
        for y in range(box.low[1], box.high[1]):
            at = (z * grid.n[1] + y) * grid.n[2] + box.low[2]
            memcpy(part, whole + at, width * sizeof(float))
            part += width


cdef inline void copy_to_box(
    const Grid* grid, Box box, const float* part, float* whole
) noexcept nogil:
    """Copy `part`, which has the box's shape, into that box of `whole`."""
    cdef Index width = box.high[2] - box.low[2], z, y, at
    for z in range(box.low[0], box.high[0]):
        for y in range(box.low[1], box.high[1]):
            at = (z * grid.n[1] + y) * grid.n[2] + box.low[2]
            memcpy(whole + at, part, width * sizeof(float))
            part += width
