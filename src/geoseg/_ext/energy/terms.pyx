"""The pointwise terms of the paper's energy (18), and of its costs (16) and (17).

These are the edge weight g, the cost for fast marching, the normalised distances, the anti-markers'
term of D_G, and the means of the two phases, which are the inside and the outside of the mask.
terms.pxd gives the formulas, and docs/method.md defines their symbols.
"""

from libc.math cimport expm1, isfinite

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, OK, OVERFLOWED, checkpoint, parallel_for
from geoseg._ext.common.grid cimport pixel_count, row_count, squared_gradient
from geoseg._ext.common.platform cimport HALF, ONE, ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.reductions cimport max_abs
from geoseg._ext.energy.fit cimport update_fit
from geoseg._ext.energy.problem cimport Problem, fixed_problem

import numpy as np

cdef enum:
    # Where α̃ d reaches this value, the anti-markers' term is taken to be 0. It is below exp(−40)
    # there, which is too small for float32 to add to a distance near 1.
    NEGLIGIBLE = 40


ctypedef struct EdgeJob:
    const Grid* grid
    const float* z
    Index channels
    EdgeMap edge_map
    float* out


cdef void write_edge_map_row(void* data, Index row, int worker) noexcept nogil:
    cdef EdgeJob job = (<EdgeJob*>data)[0]
    cdef EdgeMap edge_map = job.edge_map
    cdef Index width = job.grid.n[2], x
    cdef float* out = job.out + row * width
    squared_gradient(job.grid, job.z, job.channels, row, out)
    for x in range(width):
        out[x] *= edge_map.beta
        out[x] = (
            edge_map.constant / (ONE + out[x]) if edge_map.is_weight else edge_map.constant + out[x]
        )


cdef extern Status compute_edge_map(
    const Grid* grid, const float* z, Index channels, EdgeMap edge_map, float* out,
    Executor* executor,
) noexcept nogil:
    cdef EdgeJob job = EdgeJob(grid, z, channels, edge_map, out)
    return parallel_for(executor, write_edge_map_row, &job, row_count(grid), channels * grid.n[2])


cdef extern Status normalise(
    Index size, float* values, float scale, const float* base, Executor* executor
) noexcept nogil:
    cdef float largest = 0
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        largest = max(largest, max_abs(min(CHUNK, size - chunk * CHUNK), values + chunk * CHUNK))
        if checkpoint(executor, CHUNK):
            return CANCELLED
    if not isfinite(largest):
        return OVERFLOWED
    if largest == 0:
        largest = 1
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            values[p] = scale * (values[p] / largest)
            if base != NULL:
                values[p] += base[p]
        if checkpoint(executor, CHUNK):
            return CANCELLED
    return OK


cdef extern Status add_anti_marker_term(
    Index size, float* distance, const float* anti, double decay, Executor* executor
) noexcept nogil:
    # D_AM = 1 − expm1(−α̃ d)/expm1(−α̃). This form stays accurate when α̃ is small.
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
    return new_edge_map(layout, z, EdgeMap(True, beta, mu), py_executor)


def edge_cost(layout, z, beta, floor, py_executor):
    """Return floor + beta |∇z|²."""
    return new_edge_map(layout, z, EdgeMap(False, beta, floor), py_executor)


cdef new_edge_map(layout, const float[:, :, :, ::1] z, EdgeMap edge_map, PyExecutor py_executor):
    cdef Grid grid = as_grid(layout, (z,))
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = compute_edge_map(
            &grid, &z[0, 0, 0, 0], z.shape[0], edge_map, &out[0, 0, 0], executor
        )
    py_executor.finish(status)
    return result


def normalise_in_place(
    layout, float[:, :, ::1] values, PyExecutor py_executor, float scale=1,
    const float[:, :, ::1] base=None,
):
    """Replace `values` by base + scale · values/max(values)."""
    cdef Grid grid = as_grid(layout, (values,) if base is None else (values, base))
    cdef const float* base_data = NULL
    if base is not None:
        base_data = &base[0, 0, 0]
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = normalise(pixel_count(&grid), &values[0, 0, 0], scale, base_data, executor)
    py_executor.finish(status)


def add_anti_marker_term_in_place(
    layout, float[:, :, ::1] distance, const float[:, :, ::1] anti, double decay,
    PyExecutor py_executor,
):
    """Turn `distance` from D_M into D_G, given the normalised distance from the anti-markers."""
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
    """Return each channel's mean where u > ½, and its mean elsewhere, with shape (2, channels).

    An empty phase gets the mean of the whole image.
    """
    result = np.full((2, z.shape[0]), np.nan)
    cdef double[:, ::1] means = result
    # With no forcing to write, `update_fit` only computes the means.
    cdef Problem problem = fixed_problem(as_grid(layout, (z, u)), NULL, NULL)
    problem.fit.z = &z[0, 0, 0, 0]
    problem.fit.channels = z.shape[0]
    problem.fit.means = &means[0, 0]
    cdef Executor* executor = py_executor.begin(None)
    cdef float max_forcing
    with nogil:
        status = update_fit(&problem, &u[0, 0, 0], &max_forcing, executor)
    py_executor.finish(status)
    return result
