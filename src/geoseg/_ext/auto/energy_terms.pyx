"""The default model's weight and forcing. docs/one-click.md gives the formulas."""

from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport uint8_t

from geoseg._ext.common.executor cimport Executor, parallel_for
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.grid cimport Grid, offset_after, offset_before, row_count
from geoseg._ext.common.platform cimport HALF, ONE, TWO, ZERO, Index, Out
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.energy.problem cimport first_pixel

import numpy as np


ctypedef struct Terms:
    Grid grid
    # The fields of `Energy` in models/_auto/parameters.py
    float edge_gain, edge_memory, sharpness, direction, floor, decay, radius, marker_offset
    float marker_peak, anti_marker_peak, likelihood, balloon, distance, nearer, frame, side
    float prior_edge
    # The fields of `Features` in models/_auto/energy.py
    const float* r
    const float* anti_r
    const float* slope
    const float* cos_angle
    const float* T
    const float* L
    const uint8_t* excluded
    int inner[6]  # for each end of each axis: the image goes on beyond the window
    # The outputs, which overlap nothing
    float* g
    float* weight
    float* forcing


cdef inline void cell_terms(
    const Terms* terms, bint volume, Index start, Out g, Out rho, Out forcing
) noexcept nogil:
    """Write g, ρ, and the forcing over ρ."""
    cdef Terms t = terms[0]
    cdef float log_e, x, small, a, b, marker, anti
    cdef Index p
    for p in range(start, start + t.grid.n[2]):
        log_e = logarithm(t.edge_gain * t.slope[p] / (t.T[p] + t.edge_memory))
        log_e += t.direction * (t.cos_angle[p] - ONE)
        g[p] = ONE / (ONE + exponential(t.sharpness * log_e))

        x = t.r[p] + t.marker_offset + HALF
        small, a, b = t.radius / x, ONE / (t.r[p] + HALF), ONE / (t.anti_r[p] + HALF)
        marker = t.marker_peak * a * a * sqrtf(a)
        anti = t.anti_marker_peak * (ONE + TWO * TWO * b * b) * b
        rho[p] = (ONE + small * sqrtf(small)) * exponential(-t.decay * logarithm(x))
        rho[p] += marker * a + anti * b if volume else marker + anti
        forcing[p] = t.distance * t.T[p] - t.likelihood * t.L[p] - t.balloon
        forcing[p] += t.nearer * (t.r[p] + HALF) / (t.r[p] + t.anti_r[p] + ONE)


cdef inline void face_terms(
    const Terms* t, int side, Index step, Index start, Index stop, Out forcing
) noexcept nogil:
    """Charge for the faces on one side of some cells. A `step` of 0 means the window's border."""
    cdef float area = <float>(1 / t.grid.h[side // 2]), prior_edge = t.prior_edge * area, q
    cdef const uint8_t* excluded = t.excluded + step
    cdef Index p
    if step:
        for p in range(start, stop):
            forcing[p] += prior_edge * <float>(excluded[p] != 0)
        return
    for p in range(start, stop):
        q = HALF * (ONE - min(max(t.L[p], -ONE), ONE))
        forcing[p] += area * (t.side if t.inner[side] else t.frame * q * q)


cdef void terms_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Terms* t = <const Terms*>data
    cdef Index start = row * t.grid.n[2], stop = start + t.grid.n[2], p
    cdef float floor = t.floor
    cdef int axis
    if t.grid.n[0] > 1:
        cell_terms(t, True, start, t.g, t.weight, t.forcing)
    else:
        cell_terms(t, False, start, t.g, t.weight, t.forcing)
    for axis in range(t.grid.n[0] == 1, 2):
        face_terms(t, 2 * axis, offset_before(&t.grid, row, axis), start, stop, t.forcing)
        face_terms(t, 2 * axis + 1, offset_after(&t.grid, row, axis), start, stop, t.forcing)
    face_terms(t, 4, 0, start, start + 1, t.forcing)
    face_terms(t, 4, -1, start + 1, stop, t.forcing)
    face_terms(t, 5, 1, start, stop - 1, t.forcing)
    face_terms(t, 5, 0, stop - 1, stop, t.forcing)
    for p in range(start, stop):
        t.forcing[p] *= t.weight[p]
        t.weight[p] *= floor + t.g[p]


cdef void exclude_row(void* data, Index row, int worker) noexcept nogil:
    """Pin excluded cells to 0, and take back what the total variation charges for touching them."""
    cdef const Terms* t = <const Terms*>data
    cdef Index width = t.grid.n[2], up = offset_after(&t.grid, row, 0), p
    cdef Index down = offset_after(&t.grid, row, 1), end = (row + 1) * width
    cdef const uint8_t* excluded = t.excluded
    cdef float w[3]
    for p in range(3):
        w[p] = <float>(1 / (t.grid.h[p] * t.grid.h[p]))
    for p in range(row * width, end):
        if excluded[p]:
            t.weight[p], t.forcing[p] = ZERO, <float>INFINITY
        else:
            t.forcing[p] -= t.weight[p] * sqrtf(
                w[0] * (excluded[p + up] != 0) + w[1] * (excluded[p + down] != 0)
                + w[2] * (excluded[p + (p + 1 < end)] != 0)
            )


def energy(features, constants, PyExecutor py_executor):
    """Return g, the weight and the forcing in one array, with nothing pinned yet."""
    f, c, layout = features, constants, features.window.layout
    result = np.empty((3, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef const uint8_t[:, :, ::1] excluded = f.excluded
    cdef Terms t = Terms(
        as_grid(layout, (f.r, f.anti_r, f.slope, f.cos_angle, f.T, f.L, excluded)), c.edge_gain,
        c.edge_memory, c.sharpness, c.direction, c.floor, c.decay, c.radius, c.marker_offset,
        c.marker_peak, c.anti_marker_peak, c.likelihood, c.balloon, c.distance, c.nearer, c.frame,
        c.side, c.prior_edge, first_pixel(f.r), first_pixel(f.anti_r), first_pixel(f.slope),
        first_pixel(f.cos_angle), first_pixel(f.T), first_pixel(f.L), &excluded[0, 0, 0],
        [0, 0, 0, 0, 0, 0], &out[0, 0, 0, 0], &out[1, 0, 0, 0], &out[2, 0, 0, 0],
    )
    t.inner = f.window.inner
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = parallel_for(executor, terms_row, &t, row_count(&t.grid), 8 * t.grid.n[2])
    py_executor.finish(status)
    return result


def exclude_in_place(
    layout, const uint8_t[:, :, ::1] excluded, float[:, :, ::1] weight, float[:, :, ::1] forcing,
    PyExecutor py_executor,
):
    """Keep a region out of the excluded cells, and let it run along them for nothing."""
    cdef Terms t
    t.grid, t.excluded = as_grid(layout, (excluded, weight, forcing)), &excluded[0, 0, 0]
    t.weight, t.forcing = &weight[0, 0, 0], &forcing[0, 0, 0]
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = parallel_for(executor, exclude_row, &t, row_count(&t.grid), 2 * t.grid.n[2])
    py_executor.finish(status)
