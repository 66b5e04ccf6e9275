"""Pinning the cells of a problem, and turning it so that its order of storage does not matter."""

from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport CANCELLED, OK, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, row_count
from geoseg._ext.common.platform cimport ZERO, Index, Out
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid


cdef inline Index side_of(Index at, Index length) noexcept nogil:
    """1 in the first half of an axis, −1 in the second, and 0 at its middle."""
    return (2 * at < length - 1) - (2 * at > length - 1)


cdef inline int pin_cells(
    Index start, Index stop, const uint8_t* markers, const uint8_t* anti_markers, Out forcing
) noexcept nogil:
    """Return how many of the cells then have a negative forcing."""
    cdef float value
    cdef int negative = 0
    cdef Index p
    for p in range(start, stop):
        value = forcing[p]
        value = <float>INFINITY if anti_markers[p] else value
        value = -<float>INFINITY if markers[p] else value
        forcing[p] = value
        negative += value < ZERO
    return negative


cdef Status pin_rows(
    const Grid* grid, const uint8_t* markers, const uint8_t* anti_markers, float* forcing,
    Index* excess, Executor* executor,
) noexcept nogil:
    cdef Index width = grid.n[2], half = width // 2, row, at, first, middle, second
    for row in range(row_count(grid)):
        at = row * width
        first = pin_cells(at, at + half, markers, anti_markers, forcing)
        middle = pin_cells(at + half, at + width - half, markers, anti_markers, forcing)
        second = pin_cells(at + width - half, at + width, markers, anti_markers, forcing)
        excess[0] += side_of(row // grid.n[1], grid.n[0]) * (first + middle + second)
        excess[1] += side_of(row % grid.n[1], grid.n[1]) * (first + middle + second)
        excess[2] += first - second
        if checkpoint(executor, width):
            return CANCELLED
    return OK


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


def pin_in_place(
    layout, const uint8_t[:, :, ::1] markers, const uint8_t[:, :, ::1] anti_markers,
    float[:, :, ::1] forcing, PyExecutor py_executor,
):
    """Pin the marked cells. Tell, for each axis, if its first half has more negative forcings."""
    cdef Grid grid = as_grid(layout, (markers, anti_markers, forcing))
    cdef Index excess[3]
    excess = 0, 0, 0
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = pin_rows(
            &grid, &markers[0, 0, 0], &anti_markers[0, 0, 0], &forcing[0, 0, 0], excess, executor
        )
    py_executor.finish(status)
    return excess[0] > 0, excess[1] > 0, excess[2] > 0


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
