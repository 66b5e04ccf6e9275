"""Scaling a crop's intensities by their neighbourhood alone, channel by channel."""

from libc.math cimport fabsf, sqrtf
from libc.string cimport memset

from geoseg._ext.auto.constants cimport STAIN_RATIO
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.grid cimport pixel_count, row_count, squared_gradient
from geoseg._ext.common.platform cimport ONE, ZERO, In, Out
from geoseg._ext.common.reductions cimport dot, max_abs
from geoseg._ext.common.workspace cimport failed, take_floats

cdef enum:
    REWEIGHTINGS = 2
    POWER_ITERATIONS = 4


cdef void gradient_size(
    const Grid* grid, const float* z, Index channels, float* gradient
) noexcept nogil:
    cdef Index row, i
    for row in range(row_count(grid)):
        squared_gradient(grid, z, channels, row, gradient + row * grid.n[2])
    for i in range(pixel_count(grid)):
        gradient[i] = sqrtf(gradient[i])


cdef float usual_slope(Index size, In gradient, In weights, Out scratch) noexcept nogil:
    """Return a geometric mean of the gradient, which a few strong edges hardly change.

    Each value is first raised by a floor, since an image with no noise has gradients of 0. The
    least floor is just above the rounding error of intensities in [0, 1].
    """
    cdef Index i
    for i in range(size):
        scratch[i] = sqrtf(gradient[i])
    cdef float mean_root = dot(size, scratch, weights)
    cdef float floor = <float>0.1 * mean_root * mean_root + <float>5e-7
    for i in range(size):
        scratch[i] = logarithm(gradient[i] + floor)
    return exponential(dot(size, scratch, weights))


cdef float seed_value(
    Index size, In z, In seed_weights, float slope, Out scratch
) noexcept nogil:
    """Return the mean of z at the seeds, with less weight on the values that are far from it."""
    cdef float value = dot(size, z, seed_weights) / dot(size, seed_weights, seed_weights)
    cdef float inverse_width = <float>0.5 / slope, difference
    cdef Index i, _
    for _ in range(REWEIGHTINGS):
        for i in range(size):
            difference = (z[i] - value) * inverse_width
            scratch[i] = seed_weights[i] / (ONE + difference * difference)
        value = dot(size, z, scratch) / dot(size, seed_weights, scratch)
    return value


cdef void centre_and_scale(
    const Grid* grid, float* z, const float* weights, const float* seed_weights, float* gradient,
    float* scratch,
) noexcept nogil:
    """Subtract the seeds' value from one channel, and divide it by a measure of its noise."""
    cdef Index size = pixel_count(grid), i
    gradient_size(grid, z, 1, gradient)
    cdef float slope = usual_slope(size, gradient, weights, scratch)
    cdef float value = seed_value(size, z, seed_weights, slope, scratch)
    for i in range(size):
        z[i] -= value
        scratch[i] = sqrtf(fabsf(z[i]))
    # The second term keeps a channel with no noise from outweighing all the others.
    cdef float mean_root = dot(size, scratch, weights)
    cdef float factor = ONE / (slope + <float>0.05 * mean_root * mean_root)
    if max_abs(size, z) < <float>1e-6:  # An even channel varies only by its rounding errors.
        factor = ZERO
    for i in range(size):
        z[i] *= factor


cdef float difference_at_rim(const Grid* grid, In z) noexcept nogil:
    """Return the usual size of a centred channel in the first and last rows and columns."""
    cdef Index rows = row_count(grid), columns = grid.n[2], count = 0, row, x
    cdef float roots = 0
    cdef bint is_outer_row
    for row in range(rows):
        is_outer_row = grid.n[1] > 1 and row % grid.n[1] in (0, grid.n[1] - 1)
        x = 0
        while x < columns:
            roots += sqrtf(fabsf(z[row * columns + x]))
            count += 1
            x += 1 if is_outer_row else max(columns - 1, 1)
    return (roots / <float>count) * (roots / <float>count) + <float>1e-6


cdef void fade_other_stains(const Grid* grid, float* z, Index channels, Out sizes) noexcept nogil:
    """Fade the channels in which the seeds look like the crop's rim, if they do not in another.

    Such a channel shows other objects, as a second fluorescent stain does.
    """
    cdef Index size = pixel_count(grid), channel, i
    for channel in range(channels):
        sizes[channel] = difference_at_rim(grid, z + channel * size)
    cdef float greatest = max_abs(channels, sizes), share
    for channel in range(channels):
        share = min(<float>STAIN_RATIO * sizes[channel] / greatest, ONE)
        for i in range(size):
            z[channel * size + i] *= share * share


cdef void project(Index size, Index channels, In z, In direction, Out out) noexcept nogil:
    cdef Index channel, i
    memset(out, 0, size * sizeof(float))
    for channel in range(channels):
        for i in range(size):
            out[i] += direction[channel] * z[channel * size + i]


cdef void remove_principal_component(
    Index size, Index channels, float* z, const float* weights, float* direction, float* component
) noexcept nogil:
    """Find the first principal component by power iteration, and subtract it from z.

    `direction` holds the start of the iteration, which also settles the component's sign.
    """
    cdef Index channel, i, _
    cdef float length
    for _ in range(POWER_ITERATIONS):
        project(size, channels, z, direction, component)
        for i in range(size):
            component[i] *= weights[i]
        for channel in range(channels):
            direction[channel] = dot(size, z + channel * size, component)
        length = sqrtf(dot(channels, direction, direction)) + <float>1e-6
        for channel in range(channels):
            direction[channel] /= length
    project(size, channels, z, direction, component)
    for channel in range(channels):
        for i in range(size):
            z[channel * size + i] -= direction[channel] * component[i]


cdef Contrast measure_contrast(
    Workspace* work, const Grid* grid, float* z, Index channels, const float* weights,
    const uint8_t* seeds,
) noexcept nogil:
    cdef Index size = pixel_count(grid), channel, i
    cdef Contrast contrast = Contrast(
        take_floats(work, size), take_floats(work, size), take_floats(work, size),
        take_floats(work, size),
    )
    cdef float* seed_weights = take_floats(work, size)
    cdef float* scratch = take_floats(work, size)
    cdef float* direction = take_floats(work, channels)
    if failed(work):
        return contrast
    for i in range(size):
        seed_weights[i] = ONE if seeds[i] else ZERO
    for channel in range(channels):
        centre_and_scale(
            grid, z + channel * size, weights, seed_weights, contrast.gradient, scratch
        )
    if channels > 1:
        fade_other_stains(grid, z, channels, direction)
    for channel in range(channels):
        for i in range(size):
            contrast.length[i] += z[channel * size + i] * z[channel * size + i]
    gradient_size(grid, z, channels, contrast.gradient)

    if channels == 1:
        contrast.first = z
    else:
        # The first iteration starts from brightness, and the second from a ramp over the channels.
        for channel in range(channels):
            direction[channel] = ONE
        remove_principal_component(size, channels, z, weights, direction, contrast.first)
        for channel in range(channels):
            direction[channel] = <float>(2 * channel + 1 - channels)
        remove_principal_component(size, channels, z, weights, direction, contrast.second)

    # The floor leaves the rounding errors of a flat image small.
    cdef float per_slope = ONE / max(
        usual_slope(size, contrast.gradient, weights, scratch), <float>0.1
    )
    cdef float per_channel = per_slope / sqrtf(<float>channels)
    for i in range(size):
        contrast.first[i] *= per_channel
        contrast.second[i] *= per_channel
        contrast.length[i] = sqrtf(contrast.length[i]) * per_channel
        contrast.gradient[i] *= per_slope
    return contrast
