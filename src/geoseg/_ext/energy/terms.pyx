"""Scaling, the edge weight, the cost, and the distances D_M, D_AM and D_G."""

from libc.math cimport expm1, isfinite
from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t

from geoseg._ext.fit cimport Fit, refit
from geoseg._ext.grid cimport pixel_count, row_count, squared_gradient
from geoseg._ext.host cimport CANCELLED, CHUNK, OK, OVERFLOWED, checkpoint, spread
from geoseg._ext.lanes cimport largest
from geoseg._ext.platform cimport HALF, ONE, ceil_div
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np

ctypedef fused Pixel:
    uint8_t
    int16_t
    uint16_t
    int32_t
    float
    double

# Past this exponent, exp(−x) is below anything that float32 can add to a distance near 1.
cdef enum:
    NEGLIGIBLE = 40


cdef Status scale_intensity(
    Index size, const Pixel* image, double low, double high, float* z, Host* host
) noexcept nogil:
    cdef double shrink = 1 if isfinite(high - low) else 0.5
    cdef double origin = shrink * low, span = shrink * high - origin if high > low else 1
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            z[p] = <float>((shrink * min(max(<double>image[p], low), high) - origin) / span)
        if checkpoint(host, CHUNK):
            return CANCELLED
    return OK


cdef extern Status scale_floats(
    Index size, const float* image, double low, double high, float* z, Host* host
) noexcept nogil:
    return scale_intensity(size, image, low, high, z, host)


ctypedef struct EdgeJob:
    const Grid* grid
    const float* z
    Index channels
    float beta
    float level
    float* out


cdef void weigh_row(void* data, Index row, int worker) noexcept nogil:
    cdef EdgeJob job = (<EdgeJob*>data)[0]
    cdef Index width = job.grid.n[2], x
    cdef float* out = job.out + row * width
    squared_gradient(job.grid, job.z, job.channels, row, out)
    for x in range(width):
        out[x] = job.level / (ONE + job.beta * out[x])


cdef void price_row(void* data, Index row, int worker) noexcept nogil:
    cdef EdgeJob job = (<EdgeJob*>data)[0]
    cdef Index width = job.grid.n[2], x
    cdef float* out = job.out + row * width
    squared_gradient(job.grid, job.z, job.channels, row, out)
    for x in range(width):
        out[x] = job.level + job.beta * out[x]


cdef extern Status weigh_edges(
    const Grid* grid, const float* z, Index channels, float beta, float mu, float* weight,
    Host* host,
) noexcept nogil:
    cdef EdgeJob job = EdgeJob(grid, z, channels, beta, mu, weight)
    return spread(host, weigh_row, &job, row_count(grid), channels * grid.n[2])


cdef extern Status price_edges(
    const Grid* grid, const float* z, Index channels, float beta, float floor, float* cost,
    Host* host,
) noexcept nogil:
    cdef EdgeJob job = EdgeJob(grid, z, channels, beta, floor, cost)
    return spread(host, price_row, &job, row_count(grid), channels * grid.n[2])


cdef extern Status normalise(
    Index size, float* values, float scale, const float* base, Host* host
) noexcept nogil:
    cdef float top = 0
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        top = max(top, largest(min(CHUNK, size - chunk * CHUNK), values + chunk * CHUNK))
        if checkpoint(host, CHUNK):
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
        if checkpoint(host, CHUNK):
            return CANCELLED
    return OK


cdef extern Status repel(
    Index size, float* distance, const float* anti, double decay, Host* host
) noexcept nogil:
    cdef double at_one = expm1(-decay), push
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            push = 1 - expm1(-decay * anti[p]) / at_one if decay * anti[p] < NEGLIGIBLE else 0
            distance[p] = HALF * (distance[p] + <float>push)
        if checkpoint(host, 4 * CHUNK):
            return CANCELLED
    return OK


def scaled(const Pixel[::1] image, double low, double high, Runner runner):
    """Return the flat image scaled to [0, 1]."""
    result = np.empty(image.shape[0], np.float32)
    cdef float[::1] z = result
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = scale_intensity(image.shape[0], &image[0], low, high, &z[0], host)
    runner.finish(status)
    return result


def edge_weight(layout, const float[:, :, :, ::1] z, float beta, float mu, Runner runner):
    """Return mu/(1 + beta |∇z|²)."""
    cdef Grid grid = as_grid(layout, (z,))
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = weigh_edges(&grid, &z[0, 0, 0, 0], z.shape[0], beta, mu, &out[0, 0, 0], host)
    runner.finish(status)
    return result


def edge_cost(layout, const float[:, :, :, ::1] z, float beta, float floor, Runner runner):
    """Return floor + beta |∇z|²."""
    cdef Grid grid = as_grid(layout, (z,))
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = price_edges(&grid, &z[0, 0, 0, 0], z.shape[0], beta, floor, &out[0, 0, 0], host)
    runner.finish(status)
    return result


def normalise_in_place(
    layout, float[:, :, ::1] values, Runner runner, float scale=1,
    const float[:, :, ::1] base=None,
):
    """Make `values` into base + scale · values/max(values)."""
    cdef Grid grid = as_grid(layout, (values,) if base is None else (values, base))
    cdef const float* start = NULL
    if base is not None:
        start = &base[0, 0, 0]
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = normalise(pixel_count(&grid), &values[0, 0, 0], scale, start, host)
    runner.finish(status)


def repel_in_place(
    layout, float[:, :, ::1] distance, const float[:, :, ::1] anti, double decay, Runner runner
):
    """Make D_M into D_G."""
    cdef Grid grid = as_grid(layout, (distance, anti))
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = repel(pixel_count(&grid), &distance[0, 0, 0], &anti[0, 0, 0], decay, host)
    runner.finish(status)


def phase_means(layout, const float[:, :, :, ::1] z, const float[:, :, ::1] u, Runner runner):
    """Return each channel's mean where u > ½, and elsewhere. An empty phase gets the image's."""
    cdef Grid grid = as_grid(layout, (z, u))
    result = np.full((2, z.shape[0]), np.nan)
    cdef double[:, ::1] means = result
    cdef Fit fit
    fit.z, fit.channels, fit.means = &z[0, 0, 0, 0], z.shape[0], &means[0, 0]
    fit.emphasis = NULL
    cdef Host* host = runner.begin(None)
    cdef Status status
    cdef float peak
    with nogil:
        status = refit(&fit, pixel_count(&grid), &u[0, 0, 0], NULL, &peak, host)
    runner.finish(status)
    return result
