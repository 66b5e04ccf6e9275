"""The energy that moves a coarse boundary onto the image's own pixels."""

from libc.math cimport INFINITY

from geoseg._ext.grid cimport Grid, pixel_count
from geoseg._ext.host cimport CANCELLED, CHUNK, OK, checkpoint
from geoseg._ext.platform cimport HALF, ONE, ZERO, ceil_div
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np


cdef void discriminate(
    Index size, Index channels, const float* sums, const float* share, float level, float caution,
    float* line,
) noexcept nogil:
    cdef const float* outside = sums + (1 + channels) * size
    cdef double typical = 0, length = 0, near
    cdef float c1, c2, contrast
    cdef Index p, k
    for p in range(size):
        contrast = line[p] = ZERO
        for k in range(1, 1 + channels):
            c1 = sums[k * size + p] / (sums[p] + <float>1e-12)
            c2 = outside[k * size + p] / (outside[p] + <float>1e-12)
            line[k * size + p] = c2 - c1
            line[p] += (c1 - c2) * (c2 + level * (c1 - c2))
            contrast += (c1 - c2) * (c1 - c2)
        near = share[p] * (ONE - share[p])
        typical, length = typical + near * near * contrast, length + near * near
    typical = caution * typical / length if length else 0
    for p in range(size):
        contrast = <float>(typical + 1e-12)
        for k in range(1, 1 + channels):
            contrast += line[k * size + p] * line[k * size + p]
        for k in range(1 + channels):
            line[k * size + p] /= contrast


cdef Status force_band(
    Index size, Index channels, const float* z, const float* line, const float* share,
    Constants constants, float* forcing, Host* host,
) noexcept nogil:
    cdef Index chunk, start, stop, p, k
    cdef float force
    for chunk in range(ceil_div(size, CHUNK)):
        start, stop = chunk * CHUNK, min(size, (chunk + 1) * CHUNK)
        for p in range(start, stop):
            forcing[p] = line[p]
        for k in range(channels):
            for p in range(start, stop):
                forcing[p] += line[(1 + k) * size + p] * z[k * size + p]
        for p in range(start, stop):
            force = constants.fit * min(max(forcing[p], -ONE), ONE)
            force += constants.pull * (HALF - share[p])
            force = <float>INFINITY if share[p] < constants.hold else force
            forcing[p] = -<float>INFINITY if share[p] > ONE - constants.hold else force
        if checkpoint(host, CHUNK * channels):
            return CANCELLED
    return OK


def discriminant(
    layout, const float[:, :, :, ::1] sums, const float[:, :, ::1] share, float level, float caution
):
    """Return the local fit's constant term and slopes."""
    cdef Grid grid = as_grid(layout, (sums, share))
    cdef Index channels = sums.shape[0] // 2 - 1
    result = np.empty((1 + channels, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] line = result
    with nogil:
        discriminate(
            pixel_count(&grid), channels, &sums[0, 0, 0, 0], &share[0, 0, 0], level, caution,
            &line[0, 0, 0, 0],
        )
    return result


def forcing(
    layout, const float[:, :, :, ::1] z, const float[:, :, :, ::1] line,
    const float[:, :, ::1] share, float fit, float pull, float hold, Runner runner,
):
    """Return the forcing, which pins the pixels outside the band."""
    cdef Grid grid = as_grid(layout, (z, line, share))
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Host* host = runner.begin(None)
    cdef Status status
    with nogil:
        status = force_band(
            pixel_count(&grid), z.shape[0], &z[0, 0, 0, 0], &line[0, 0, 0, 0], &share[0, 0, 0],
            Constants(fit, pull, hold), &out[0, 0, 0], host,
        )
    runner.finish(status)
    return result
