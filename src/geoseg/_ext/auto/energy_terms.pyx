"""The default model's weight and forcing. docs/one-click.md derives them."""

from libc.math cimport INFINITY, fabsf, sqrtf
from libc.stdint cimport uint8_t

from geoseg._ext.auto.features cimport Features, Parameters, as_parameters
from geoseg._ext.common.executor cimport Executor, Status, parallel_for
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.grid cimport Grid, offset_after, offset_before, row_count
from geoseg._ext.common.platform cimport HALF, ONE, TWO, ZERO, In, Index, Out
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid

import numpy as np


# What the markers say of the object's size, and where the grid lies in the image.
ctypedef struct Geometry:
    float offset     # added to the distance from the markers, as if they had grown from one click
    float marker_peak  # the price of cutting round a marker alone, and
    float anti_marker_peak  # round an anti-marker
    int inner[6]     # for each end of each axis: the image goes on there, so g is 1


ctypedef struct Terms:
    const Grid* grid
    Parameters parameters
    Geometry geometry
    Features features
    const float* T       # the geodesic distance from the markers; finite
    const float* anti_r  # the Euclidean distance from the anti-markers, or inf
    const uint8_t* excluded
    # The outputs, which overlap nothing.
    float* weight
    float* rho
    float* forcing


cdef inline float edge_weight(
    Parameters parameters, float r, float x, float slope, float d, float cos_angle, float T
) noexcept nogil:
    """g: low at an edge that is strong beside those already crossed, and faces the markers."""
    cdef float e = parameters.edge_gain * slope * sqrtf(r + ONE) / (T + parameters.edge_memory)
    cdef float log_e = logarithm(e) + parameters.depth * logarithm(ONE + <float>0.1 * d)
    log_e += parameters.slant * (fabsf(cos_angle) - ONE) + parameters.backwards * (cos_angle - ONE)
    cdef float weak = ONE / (ONE + exponential(parameters.sharpness * log_e))
    return parameters.floor + parameters.near_weight / (x * x) + weak


cdef inline float length_weight(
    Parameters parameters, Geometry geometry, bint volume, float r, float x, float anti_r
) noexcept nogil:
    """ρ: falls with the distance, so that a boundary is not dear merely for being large."""
    cdef float small = parameters.radius / x, a = ONE / (r + HALF), b = ONE / (anti_r + HALF)
    cdef float seed = geometry.marker_peak * a * a * sqrtf(a)
    cdef float stop = geometry.anti_marker_peak * (ONE + TWO * TWO * b * b) * b
    cdef float peaks = seed * a + stop * b if volume else seed + stop
    return (ONE + small * sqrtf(small)) * exponential(-parameters.decay * logarithm(x)) + peaks


cdef inline float dissimilarity(Parameters parameters, float d) noexcept nogil:
    return d / (d + parameters.tolerance)


cdef inline void inner_terms(
    const Terms* job, bint volume, Index start, Out weight, Out rho, Out forcing
) noexcept nogil:
    cdef Terms v = job[0]
    cdef float r, x, d, g
    cdef Index p
    for p in range(start, start + job.grid.n[2]):
        r, d = v.features.r[p], v.features.barrier[p]
        x = r + v.geometry.offset + HALF
        rho[p] = length_weight(v.parameters, v.geometry, volume, r, x, v.anti_r[p])
        g = edge_weight(v.parameters, r, x, v.features.slope[p], d, v.features.cos_angle[p], v.T[p])
        weight[p] = g * rho[p]
        forcing[p] = rho[p] * v.parameters.affinity * (TWO * dissimilarity(v.parameters, d) - ONE)


cdef inline void side_terms(
    const Terms* job, int side, Index step, Index start, Index stop, In rho, Out forcing
) noexcept nogil:
    """Charge for the faces on one side of some pixels that touch the frame or an excluded pixel."""
    cdef float face = <float>(1 / job.grid.h[side // 2]), frame = job.parameters.frame, q
    cdef float prior_edge_weight = job.parameters.prior_edge_weight * face
    cdef const uint8_t* excluded = job.excluded + step
    cdef Index p
    if step:
        for p in range(start, stop):
            forcing[p] += rho[p] * prior_edge_weight * <float>(excluded[p] != 0)
        return
    for p in range(start, stop):
        q = dissimilarity(job.parameters, job.features.barrier[p])
        forcing[p] += rho[p] * face * (ONE if job.geometry.inner[side] else frame * q * q)


cdef void terms_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Terms* job = <const Terms*>data
    cdef Index start = row * job.grid.n[2], stop = start + job.grid.n[2]
    cdef int axis
    if job.grid.n[0] > 1:
        inner_terms(job, True, start, job.weight, job.rho, job.forcing)
    else:
        inner_terms(job, False, start, job.weight, job.rho, job.forcing)
    for axis in range(job.grid.n[0] == 1, 2):
        side_terms(
            job, 2 * axis, offset_before(job.grid, row, axis), start, stop, job.rho, job.forcing
        )
        side_terms(
            job, 2 * axis + 1, offset_after(job.grid, row, axis), start, stop, job.rho, job.forcing
        )
    side_terms(job, 4, 0, start, start + 1, job.rho, job.forcing)
    side_terms(job, 4, -1, start + 1, stop, job.rho, job.forcing)
    side_terms(job, 5, 1, start, stop - 1, job.rho, job.forcing)
    side_terms(job, 5, 0, stop - 1, stop, job.rho, job.forcing)


# Write the weight g ρ, ρ and the forcing, with nothing pinned.
cdef Status compute_terms(const Terms* job, Executor* executor) noexcept nogil:
    return parallel_for(executor, terms_row, <void*>job, row_count(job.grid), 8 * job.grid.n[2])


cdef void exclude_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Terms* job = <const Terms*>data
    cdef Index width = job.grid.n[2], up = offset_after(job.grid, row, 0), p
    cdef Index down = offset_after(job.grid, row, 1), end = (row + 1) * width
    cdef const uint8_t* excluded = job.excluded
    cdef float w[3]
    for p in range(3):
        w[p] = <float>(1 / (job.grid.h[p] * job.grid.h[p]))
    for p in range(row * width, end):
        if excluded[p]:
            job.weight[p], job.forcing[p] = ZERO, <float>INFINITY
        else:
            job.forcing[p] -= job.weight[p] * sqrtf(
                w[0] * (excluded[p + up] != 0) + w[1] * (excluded[p + down] != 0)
                + w[2] * (excluded[p + (p + 1 < end)] != 0)
            )


# Pin the excluded pixels out, and refund what the total variation charges for touching it.
cdef Status exclude(
    const Grid* grid, const uint8_t* excluded, float* weight, float* forcing, Executor* executor
) noexcept nogil:
    cdef Terms job
    job.grid, job.excluded, job.weight, job.forcing = grid, excluded, weight, forcing
    return parallel_for(executor, exclude_row, &job, row_count(grid), 2 * grid.n[2])


def energy(
    layout, parameters, Geometry geometry, const float[:, :, ::1] r, float[:, :, :, ::1] features,
    const float[:, :, ::1] T, const float[:, :, ::1] anti_r, const uint8_t[:, :, ::1] excluded,
    PyExecutor py_executor,
):
    """Return the weight, ρ and the forcing, with nothing pinned yet."""
    cdef Grid grid = as_grid(layout, (r, features, T, anti_r, excluded))
    result = tuple([np.empty(layout.dims, np.float32) for _ in range(3)])
    cdef float[:, :, ::1] weight = result[0], rho = result[1], forcing = result[2]
    cdef Terms job
    job.grid, job.parameters, job.geometry = &grid, as_parameters(parameters), geometry
    job.features = Features(
        &r[0, 0, 0], &features[0, 0, 0, 0], &features[1, 0, 0, 0], &features[2, 0, 0, 0]
    )
    job.T, job.anti_r, job.excluded = &T[0, 0, 0], &anti_r[0, 0, 0], &excluded[0, 0, 0]
    job.weight, job.rho, job.forcing = &weight[0, 0, 0], &rho[0, 0, 0], &forcing[0, 0, 0]
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = compute_terms(&job, executor)
    py_executor.finish(status)
    return result


def exclude_in_place(
    layout, const uint8_t[:, :, ::1] excluded, float[:, :, ::1] weight, float[:, :, ::1] forcing,
    PyExecutor py_executor,
):
    """Keep a region out of the excluded pixels, and let it run along them for nothing."""
    cdef Grid grid = as_grid(layout, (excluded, weight, forcing))
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = exclude(&grid, &excluded[0, 0, 0], &weight[0, 0, 0], &forcing[0, 0, 0], executor)
    py_executor.finish(status)
