"""Describing a crop's image in terms that depend on neither its offset nor its gain.

The seeds are the cells that stand for the object, which are usually those of the markers.

1. From each channel of the image z, subtract its value at the seeds. Then divide the channel by its
   usual gradient, which measures its noise and texture. The code calls that gradient the slope.
2. Fade any channel in which the object stands out far less than it does in another channel.
3. Project the channels on their first two principal components, so that the network has the same
   inputs for any number of channels.

Every statistic is taken within the crop, so the rest of the image has no effect on it.
"""

from libc.math cimport fabsf, sqrtf
from libc.string cimport memset

from geoseg._ext.auto.constants cimport STAIN_RATIO
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.grid cimport pixel_count, row_count, squared_gradient
from geoseg._ext.common.platform cimport HALF, ONE, ZERO, In, Out
from geoseg._ext.common.reductions cimport dot, max_abs
from geoseg._ext.common.workspace cimport failed, take_floats

# The network was trained with the constants below, so they are part of its definition.

cdef enum:
    # The robust mean at the seeds is refined this many times.
    REWEIGHTINGS = 2
    # A principal component takes this many steps of power iteration.
    POWER_ITERATIONS = 4

cdef extern from * nogil:
    # An image with no noise has gradients of 0, which have no logarithm. So each gradient is raised
    # by RELATIVE_GRADIENT_FLOOR times a typical gradient, plus GRADIENT_FLOOR. The latter is a
    # little more than the rounding error of an intensity in [0, 1].
    const float RELATIVE_GRADIENT_FLOOR "0.1f"
    const float GRADIENT_FLOOR "5e-7f"
    # A channel is divided by its slope plus this share of its typical difference from the seeds.
    # With the slope alone, a channel with no noise would outweigh all the others.
    const float DIFFERENCE_SHARE "0.05f"
    # A channel that varies by less than this has only rounding errors. This is also added to
    # divisors that could be 0.
    const float NEGLIGIBLE "1e-6f"
    # `measure_contrast` ends by dividing by the slope of all the channels together. That divisor is
    # at least this, so that a flat image's rounding errors stay small.
    const float MIN_SLOPE "0.1f"


cdef void gradient_size(
    const Grid* grid, const float* z, Index channels, float* gradient
) noexcept nogil:
    """Write the magnitude of the gradient, over all the channels."""
    cdef Index row, i
    for row in range(row_count(grid)):
        squared_gradient(grid, z, channels, row, gradient + row * grid.n[2])
    for i in range(pixel_count(grid)):
        gradient[i] = sqrtf(gradient[i])


cdef float usual_slope(Index size, In gradient, In weights, Out scratch) noexcept nogil:
    """Return a weighted geometric mean of the gradient, which a few strong edges hardly change."""
    cdef Index i
    for i in range(size):
        scratch[i] = sqrtf(gradient[i])
    cdef float mean_root = dot(size, scratch, weights)
    cdef float floor = RELATIVE_GRADIENT_FLOOR * mean_root * mean_root + GRADIENT_FLOOR
    for i in range(size):
        scratch[i] = logarithm(gradient[i] + floor)
    return exponential(dot(size, scratch, weights))


cdef float seed_value(
    Index size, In z, In seed_weights, float slope, Out scratch
) noexcept nogil:
    """Return a robust mean of z at the seeds, by iteratively reweighted least squares.

    The reweighting is Cauchy's, so a seed counts half if it is 2 · slope from the mean.
    `seed_weights` is 1 at a seed and 0 elsewhere, so a dot product with it is a sum over the seeds.
    """
    cdef float value = dot(size, z, seed_weights) / dot(size, seed_weights, seed_weights)
    cdef float inverse_width = HALF / slope, difference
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
    """Subtract the seeds' value from one channel, and divide it by a measure of its noise.

    `gradient` and `scratch` are both overwritten.
    """
    cdef Index size = pixel_count(grid), i
    gradient_size(grid, z, 1, gradient)
    cdef float slope = usual_slope(size, gradient, weights, scratch)
    cdef float value = seed_value(size, z, seed_weights, slope, scratch)
    for i in range(size):
        z[i] -= value
        scratch[i] = sqrtf(fabsf(z[i]))
    cdef float mean_root = dot(size, scratch, weights)
    cdef float factor = ONE / (slope + DIFFERENCE_SHARE * mean_root * mean_root)
    if max_abs(size, z) < NEGLIGIBLE:
        factor = ZERO
    for i in range(size):
        z[i] *= factor


cdef float difference_at_rim(const Grid* grid, In z) noexcept nogil:
    """Return a centred channel's typical magnitude in the first and last rows and columns.

    That is the square of the mean square root, which a few large values hardly change.
    """
    cdef Index rows = row_count(grid), columns = grid.n[2], count = 0, row, x, stride
    cdef float roots = 0
    for row in range(rows):
        if grid.n[1] > 1 and row % grid.n[1] in (0, grid.n[1] - 1):
            stride = 1
        else:
            # Only the two ends of an inner row are on the rim.
            stride = max(columns - 1, 1)
        x = 0
        while x < columns:
            roots += sqrtf(fabsf(z[row * columns + x]))
            count += 1
            x += stride
    cdef float mean_root = roots / <float>count
    return mean_root * mean_root + NEGLIGIBLE


cdef void fade_other_stains(
    const Grid* grid, float* z, Index channels, Out differences
) noexcept nogil:
    """Fade each channel in which the object has far less contrast than in the clearest channel.

    The contrast here is the difference between the seeds and the crop's rim. A channel with little
    contrast shows other objects, as a second fluorescent stain does. `differences` is scratch
    space, with one value for each channel.
    """
    cdef Index size = pixel_count(grid), channel, i
    for channel in range(channels):
        differences[channel] = difference_at_rim(grid, z + channel * size)
    cdef float greatest = max_abs(channels, differences), share
    for channel in range(channels):
        share = min(<float>STAIN_RATIO * differences[channel] / greatest, ONE)
        for i in range(size):
            z[channel * size + i] *= share * share


cdef void project(Index size, Index channels, In z, In direction, Out out) noexcept nogil:
    """Write the dot product of each cell's channels with a direction."""
    cdef Index channel, i
    memset(out, 0, size * sizeof(float))
    for channel in range(channels):
        for i in range(size):
            out[i] += direction[channel] * z[channel * size + i]


cdef void remove_principal_component(
    Index size, Index channels, float* z, const float* weights, float* direction, float* component
) noexcept nogil:
    """Find the first principal component by power iteration, and subtract it from z.

    `direction` holds the start of the iteration, which also settles the component's sign. Each
    cell's coordinate along the component is written to `component`.
    """
    cdef Index channel, i, _
    cdef float length
    for _ in range(POWER_ITERATIONS):
        project(size, channels, z, direction, component)
        for i in range(size):
            component[i] *= weights[i]
        for channel in range(channels):
            direction[channel] = dot(size, z + channel * size, component)
        length = sqrtf(dot(channels, direction, direction)) + NEGLIGIBLE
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
        # The search for the first component starts from brightness, which weighs all the channels
        # equally. The search for the second starts from a ramp over the channels.
        for channel in range(channels):
            direction[channel] = ONE
        remove_principal_component(size, channels, z, weights, direction, contrast.first)
        for channel in range(channels):
            direction[channel] = <float>(2 * channel + 1 - channels)
        remove_principal_component(size, channels, z, weights, direction, contrast.second)

    # Express all four arrays in units of the usual gradient of the channels together.
    cdef float slope = usual_slope(size, contrast.gradient, weights, scratch)
    cdef float per_slope = ONE / max(slope, MIN_SLOPE)
    cdef float per_channel = per_slope / sqrtf(<float>channels)
    for i in range(size):
        contrast.first[i] *= per_channel
        contrast.second[i] *= per_channel
        contrast.length[i] = sqrtf(contrast.length[i]) * per_channel
        contrast.gradient[i] *= per_slope
    return contrast
