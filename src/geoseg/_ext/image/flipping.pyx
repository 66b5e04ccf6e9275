"""Reversing the axes of arrays, with no copy."""

from geoseg._ext.common.executor cimport CANCELLED, OK, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, row_count
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid


cdef inline void swap_rows(Index count, Index step, float* a, float* b) noexcept nogil:
    cdef Index x
    for x in range(count):
        a[x], b[step * x] = b[step * x], a[x]


cdef Status flip_rows(
    const Grid* grid, const int* flips, float* values, Executor* executor
) noexcept nogil:
    cdef Index width = grid.n[2], row, other, z, y
    for row in range(row_count(grid)):
        z, y = row // grid.n[1], row % grid.n[1]
        z, y = grid.n[0] - 1 - z if flips[0] else z, grid.n[1] - 1 - y if flips[1] else y
        other = z * grid.n[1] + y
        if flips[2] and row <= other:
            swap_rows(
                width if row < other else width // 2, -1, values + row * width,
                values + other * width + width - 1,
            )
        elif row < other:
            swap_rows(width, 1, values + row * width, values + other * width)
        if checkpoint(executor, width):
            return CANCELLED
    return OK


def flip_in_place(layout, flips, arrays, PyExecutor py_executor):
    """Reverse some arrays of float32 along the axes for which `flips` is true."""
    cdef Grid grid = as_grid(layout, tuple(arrays))
    cdef float[:, :, ::1] values
    cdef int axes[3]
    axes = flips
    cdef Executor* executor = py_executor.begin(None)
    for values in arrays:
        with nogil:
            status = flip_rows(&grid, axes, &values[0, 0, 0], executor)
        py_executor.finish(status)
