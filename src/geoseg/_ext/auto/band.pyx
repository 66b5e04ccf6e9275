"""The energy that moves a coarse boundary onto the image's own pixels."""

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, OK, Executor, Status, checkpoint
from geoseg._ext.common.grid cimport Grid, pixel_count
from geoseg._ext.common.platform cimport ONE, ZERO, Index, ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid

import numpy as np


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


# forcing += fit · clip(line(z), −1, 1)
cdef Status add_fit(
    Index size, Index channels, const float* z, const float* line, float fit, float* forcing,
    Executor* executor,
) noexcept nogil:
    cdef float value[CHUNK]
    cdef Index chunk, start, count, x, k
    for chunk in range(ceil_div(size, CHUNK)):
        start, count = chunk * CHUNK, min(CHUNK, size - chunk * CHUNK)
        for x in range(count):
            value[x] = line[start + x]
        for k in range(channels):
            for x in range(count):
                value[x] += line[(1 + k) * size + start + x] * z[k * size + start + x]
        for x in range(count):
            forcing[start + x] += fit * min(max(value[x], -ONE), ONE)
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


def add_fit_in_place(
    layout, const float[:, :, :, ::1] z, const float[:, :, :, ::1] line, float fit,
    float[:, :, ::1] forcing, PyExecutor py_executor,
):
    """Add the local fit to a forcing."""
    cdef Grid grid = as_grid(layout, (z, line, forcing))
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = add_fit(
            pixel_count(&grid), z.shape[0], &z[0, 0, 0, 0], &line[0, 0, 0, 0], fit,
            &forcing[0, 0, 0], executor,
        )
    py_executor.finish(status)
