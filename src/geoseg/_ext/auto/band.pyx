"""The energy that moves a coarse boundary onto the image's own pixels."""

from libc.math cimport INFINITY

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, OK, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, pixel_count
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, Index, ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid

import numpy as np


ctypedef struct Constants:
    float fit   # the weight of the intensities
    float coarse_weight  # the weight of the coarse mask
    float band_limit  # a pixel is pinned if the blurred coarse mask is within this of 0 or 1


# Write the paper's fit, (z − c₁)² − (z − c₂)², as a linear function of z over (c₁ − c₂)².
#
# `sums` holds local sums for the inside and then the outside, each of the weights and then of the
# weighted channels. `line` gets the constant term and then a slope for each channel. The fit is 0
# at `level`, which is ½ in the paper, and fades where the squared contrast is below `min_contrast`
# times its mean along the boundary. `share` is how much of each pixel's surroundings is inside.
cdef void discriminate(
    Index size, Index channels, const float* sums, const float* share, float level,
    float min_contrast, float* line,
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
    typical = min_contrast * typical / length if length else 0
    for p in range(size):
        contrast = <float>(typical + 1e-12)
        for k in range(1, 1 + channels):
            contrast += line[k * size + p] * line[k * size + p]
        for k in range(1 + channels):
            line[k * size + p] /= contrast


# forcing = fit · clip(line(z), −1, 1) + pull (½ − share), with the pixels outside the band pinned
cdef Status force_band(
    Index size, Index channels, const float* z, const float* line, const float* share,
    Constants constants, float* forcing, Executor* executor,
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
            force += constants.coarse_weight * (HALF - share[p])
            force = <float>INFINITY if share[p] < constants.band_limit else force
            forcing[p] = -<float>INFINITY if share[p] > ONE - constants.band_limit else force
        if checkpoint(executor, CHUNK * channels):
            return CANCELLED
    return OK


def discriminant(
    layout, const float[:, :, :, ::1] sums, const float[:, :, ::1] share, float level,
    float min_contrast,
):
    """Return the local fit's constant term and slopes."""
    cdef Grid grid = as_grid(layout, (sums, share))
    cdef Index channels = sums.shape[0] // 2 - 1
    result = np.empty((1 + channels, *layout.dims), np.float32)
    cdef float[:, :, :, ::1] line = result
    with nogil:
        discriminate(
            pixel_count(&grid), channels, &sums[0, 0, 0, 0], &share[0, 0, 0], level, min_contrast,
            &line[0, 0, 0, 0],
        )
    return result


def forcing(
    layout, const float[:, :, :, ::1] z, const float[:, :, :, ::1] line,
    const float[:, :, ::1] share, float fit, float coarse_weight, float band_limit,
    PyExecutor py_executor,
):
    """Return the forcing, which pins the pixels outside the band."""
    cdef Grid grid = as_grid(layout, (z, line, share))
    result = np.empty(layout.dims, np.float32)
    cdef float[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = force_band(
            pixel_count(&grid), z.shape[0], &z[0, 0, 0, 0], &line[0, 0, 0, 0], &share[0, 0, 0],
            Constants(fit, coarse_weight, band_limit), &out[0, 0, 0], executor,
        )
    py_executor.finish(status)
    return result
