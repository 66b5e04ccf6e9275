"""Where a mask's boundary lies, and the sums along it that the score needs."""

from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport CHUNK
from geoseg._ext.common.exp_log cimport logarithm
from geoseg._ext.common.grid cimport Grid, offset_after, pixel_count, row_count
from geoseg._ext.common.platform cimport HALF, ONE, Index, ceil_div
from geoseg._ext.common.py_executor cimport as_grid
from geoseg._ext.common.reductions cimport total
from geoseg._ext.energy.problem cimport first_pixel

import numpy as np


ctypedef struct Sums:
    # Along the boundary
    double area
    double g
    double strong     # the area where g is at most 0.3
    double path_cost  # T/(r + 1)
    double r
    double on_sides   # the area that lies on the window's sides, which `area` leaves out
    # Over the cells inside
    Index cells
    Index near_markers
    # Over the cells outside that are not much farther from the markers than the boundary is
    Index around
    double log_G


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


cdef void sum_boundary(
    Index size, const float* areas, const float* g, const float* T, const float* r, Sums* sums
) noexcept nogil:
    cdef Index p
    for p in range(size):
        if areas[p]:
            sums.area += areas[p]
            sums.g += areas[p] * g[p]
            sums.strong += areas[p] * (g[p] <= <float>0.3)
            sums.path_cost += areas[p] * T[p] / (r[p] + ONE)
            sums.r += areas[p] * r[p]


cdef double area_on_sides(const Grid* grid, const uint8_t* mask, const int* inner) noexcept nogil:
    cdef Index width = grid.n[2], row, at, x, count
    cdef double area = 0
    cdef int axis, sides
    for row in range(row_count(grid)):
        area += (inner[4] * mask[0] + inner[5] * mask[width - 1]) / grid.h[2]
        for axis in range(2):
            at, count = row % grid.n[1] if axis else row // grid.n[1], 0
            sides = inner[2 * axis] * (at == 0) + inner[2 * axis + 1] * (at == grid.n[axis] - 1)
            for x in range(width if sides else 0):
                count += mask[x]
            area += sides * count / grid.h[axis]
        mask += width
    return area


cdef void sum_cells(
    Index size, const uint8_t* mask, const float* r, const float* slope, Sums* sums
) noexcept nogil:
    cdef float reach = <float>(1.5 * sums.r / (sums.area + 1e-3) + 2)
    cdef float logs[CHUNK]
    cdef int cells = 0, near_markers = 0, around = 0, counts
    cdef Index chunk, start, count, p
    for chunk in range(ceil_div(size, CHUNK)):
        start, count = chunk * CHUNK, min(CHUNK, size - chunk * CHUNK)
        for p in range(start, start + count):
            counts = (mask[p] == 0) & (r[p] < reach)
            logs[p - start] = <float>counts * logarithm(slope[p])
            cells, around = cells + mask[p], around + counts
            near_markers += mask[p] & (r[p] < <float>1.1)
        sums.log_G += total(count, logs)
    sums.cells, sums.near_markers, sums.around = cells, near_markers, around


def candidate_sums(features, const uint8_t[:, :, ::1] mask, const float[:, :, ::1] g):
    """Return the fields of `Sums` for a mask of a window."""
    f, layout = features, features.window.layout
    cdef Grid grid = as_grid(layout, (mask, g, f.T, f.r, f.slope))
    cdef const float[:, :, ::1] areas = face_areas(layout, mask, ~(mask.base | f.excluded))
    cdef const float* T = first_pixel(f.T)
    cdef const float* r = first_pixel(f.r)
    cdef const float* slope = first_pixel(f.slope)
    cdef Sums sums = Sums(0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
    cdef int inner[6]
    inner = f.window.inner
    with nogil:
        sum_boundary(pixel_count(&grid), &areas[0, 0, 0], &g[0, 0, 0], T, r, &sums)
        sums.on_sides = area_on_sides(&grid, &mask[0, 0, 0], inner)
        sum_cells(pixel_count(&grid), &mask[0, 0, 0], r, slope, &sums)
    return sums
