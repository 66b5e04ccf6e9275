"""Where a mask's boundary lies, as a weight for taking means along it."""

from libc.stdint cimport uint8_t

from geoseg._ext.common.grid cimport Grid, offset_after, row_count
from geoseg._ext.common.platform cimport HALF, Index
from geoseg._ext.common.py_executor cimport as_grid

import numpy as np


cdef void add_faces(
    const Grid* grid, const uint8_t* inside, const uint8_t* outside, float* out
) noexcept nogil:
    cdef Index width = grid.n[2], row, start, stop, step, p, end
    cdef float half_area
    cdef int axis
    for row in range(row_count(grid)):
        start = row * width
        for axis in range(3):
            step = 1 if axis == 2 else offset_after(grid, row, axis)
            stop, half_area = start + width - (axis == 2), HALF / <float>grid.h[axis]
            for end in range(2 if step else 0):
                for p in range(start, stop):
                    out[p + end * step] += half_area * <float>(
                        inside[p] & outside[p + step] | outside[p] & inside[p + step]
                    )


def face_areas(layout, const uint8_t[:, :, ::1] inside, const uint8_t[:, :, ::1] outside):
    """Give each cell half the area of its faces between two masks, over the volume of a cell."""
    cdef Grid grid = as_grid(layout, (inside, outside))
    result = np.zeros(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    with nogil:
        add_faces(&grid, &inside[0, 0, 0], &outside[0, 0, 0], &out[0, 0, 0])
    return result
