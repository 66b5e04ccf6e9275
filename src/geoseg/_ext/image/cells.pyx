"""The cells of a window that hold some points."""

from libc.math cimport rint
from libc.stdint cimport uint8_t

from geoseg._ext.common.platform cimport Index

import numpy as np


# One axis of a window.
ctypedef struct Axis:
    double origin, step
    Index count
    double low, high  # the range of positions, in cells, that the cells hold


cdef void mark_cells(
    const Axis* axes, const Py_ssize_t[:, :] points, uint8_t* cells
) noexcept nogil:
    cdef Index i, cell
    cdef double at
    cdef int axis
    for i in range(points.shape[0]):
        cell = 0
        for axis in range(3):
            at = (points[i, axis] - axes[axis].origin) / axes[axis].step
            if not axes[axis].low <= at <= axes[axis].high:
                break
            cell = cell * axes[axis].count + min(max(<Index>rint(at), 0), axes[axis].count - 1)
        else:
            cells[cell] = 1


def cells_at(window, const Py_ssize_t[:, :] points):
    """Return the cells that hold any of some points."""
    assert points.shape[1] == 3
    dims, inner = window.layout.dims, window.inner
    result = np.zeros(dims, bool)
    cdef uint8_t[:, :, ::1] cells = result
    cdef Axis axes[3]
    cdef int a
    for a in range(3):
        # The strip between the last cell and the image's frame belongs to that cell.
        axes[a] = Axis(
            window.origin[a], window.step[a], dims[a], -0.5 if inner[2 * a] else -1,
            dims[a] - 0.5 * inner[2 * a + 1],
        )
    with nogil:
        mark_cells(axes, points, &cells[0, 0, 0])
    return result
