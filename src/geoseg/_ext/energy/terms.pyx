"""The terms of the energy (18): the edge weight g, the costs (16) and (17), and D_G."""

from libc.math cimport expm1, isfinite

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, OK, OVERFLOWED, checkpoint, parallel_for
from geoseg._ext.common.grid cimport pixel_count, row_count, squared_gradient
from geoseg._ext.common.platform cimport HALF, ONE, ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.reductions cimport max_abs
from geoseg._ext.energy.fit cimport update_fit
from geoseg._ext.energy.problem cimport Problem

import numpy as np

# Past this exponent, exp(−x) is below anything that float32 can add to a distance near 1.
cdef enum:
    NEGLIGIBLE = 40


ctypedef struct EdgeJob:
    const Grid* grid
    const float* z
    Index channels
    EdgeMap map
    float* out


cdef void edge_row(void* data, Index row, int worker) noexcept nogil:
    cdef EdgeJob job = (<EdgeJob*>data)[0]
    cdef EdgeMap map = job.map
    cdef Index width = job.grid.n[2], x
    cdef float* out = job.out + row * width
    squared_gradient(job.grid, job.z, job.channels, row, out)
    for x in range(width):
        out[x] *= map.beta
        out[x] = map.constant / (ONE + out[x]) if map.is_weight else map.constant + out[x]


cdef extern Status compute_edge_map(
    const Grid* grid, const float* z, Index channels, EdgeMap map, float* out, Executor* executor
) noexcept nogil:
    cdef EdgeJob job = EdgeJob(grid, z, channels, map, out)
    return parallel_for(executor, edge_row, &job, row_count(grid), channels * grid.n[2])


cdef extern Status normalise(
    Index size, float* values, float scale, const float* base, Executor* executor
) noexcept nogil:
    cdef float top = 0
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        top = max(top, max_abs(min(CHUNK, size - chunk * CHUNK), values + chunk * CHUNK))
        if checkpoint(executor, CHUNK):
            return CANCELLED
    if not isfinite(top):
        return OVERFLOWED
    if top == 0:
        top = 1
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            values[p] = scale * (values[p] / top)
            if base != NULL:
                values[p] += base[p]
        if checkpoint(executor, CHUNK):
            return CANCELLED
    return OK


cdef extern Status add_anti_marker_term(
    Index size, float* distance, const float* anti, double decay, Executor* executor
) noexcept nogil:
    cdef double at_one = expm1(-decay), penalty
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            penalty = 1 - expm1(-decay * anti[p]) / at_one if decay * anti[p] < NEGLIGIBLE else 0
            distance[p] = HALF * (distance[p] + <float>penalty)
        if checkpoint(executor, 4 * CHUNK):
            return CANCELLED
    return OK


def edge_weight(layout, z, beta, mu, py_executor):
    """Return mu/(1 + beta |∇z|²)."""
    return edge_map(layout, z, EdgeMap(True, beta, mu), py_executor)


def edge_cost(layout, z, beta, floor, py_executor):
    """Return floor + beta |∇z|²."""
    return edge_map(layout, z, EdgeMap(False, beta, floor), py_executor)


cdef edge_map(layout, const float[:, :, :, ::1] z, EdgeMap map, PyExecutor py_executor):
    cdef Grid grid = as_grid(layout, (z,))
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = compute_edge_map(&grid, &z[0, 0, 0, 0], z.shape[0], map, &out[0, 0, 0], executor)
    py_executor.finish(status)
    return result


def normalise_in_place(
    layout, float[:, :, ::1] values, PyExecutor py_executor, float scale=1,
    const float[:, :, ::1] base=None,
):
    """Make `values` into base + scale · values/max(values)."""
    cdef Grid grid = as_grid(layout, (values,) if base is None else (values, base))
    cdef const float* start = NULL
    if base is not None:
        start = &base[0, 0, 0]
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = normalise(pixel_count(&grid), &values[0, 0, 0], scale, start, executor)
    py_executor.finish(status)


def add_anti_marker_term_in_place(
    layout, float[:, :, ::1] distance, const float[:, :, ::1] anti, double decay,
    PyExecutor py_executor,
):
    """Make D_M into D_G."""
    cdef Grid grid = as_grid(layout, (distance, anti))
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = add_anti_marker_term(
            pixel_count(&grid), &distance[0, 0, 0], &anti[0, 0, 0], decay, executor
        )
    py_executor.finish(status)


def phase_means(
    layout, const float[:, :, :, ::1] z, const float[:, :, ::1] u, PyExecutor py_executor
):
    """Return each channel's mean where u > ½, and elsewhere. An empty phase gets the image's."""
    result = np.full((2, z.shape[0]), np.nan)
    cdef double[:, ::1] means = result
    cdef Problem p
    p.grid, p.forcing, p.fit.omega_squared = as_grid(layout, (z, u)), NULL, NULL
    p.fit.z, p.fit.channels, p.fit.means = &z[0, 0, 0, 0], z.shape[0], &means[0, 0]
    cdef Executor* executor = py_executor.begin(None)
    cdef float max_forcing
    with nogil:
        status = update_fit(&p, &u[0, 0, 0], &max_forcing, executor)
    py_executor.finish(status)
    return result
