"""The forcing: the network's log odds, and the paper's fit to the mean of each side.

The network sees cells that may be many pixels wide, so it places a boundary only roughly. The fit
moves that boundary onto the image's own edge. Its means c₁ and c₂ are local, as in Lankton and
Tannenbaum, and it is strong only where they differ by much more than the image varies on each side.

References
----------
S. Lankton and A. Tannenbaum, "Localizing region-based active contours", IEEE Transactions on Image
Processing 17(11), 2008. doi:10.1109/TIP.2008.2004611
"""

from libc.math cimport INFINITY
from libc.string cimport memset

from geoseg._ext.auto.constants cimport (
    BAND_BLUR, BAND_LIMIT, EDGE_LEVEL, FIT_STEPS, FIT_WEIGHT, MEAN_BLUR, MOST_FIT, NETWORK_WEIGHT,
)
from geoseg._ext.auto.geometry cimport cell_count, coarsened
from geoseg._ext.auto.pyramid cimport blur_values, sample_image, sample_values
from geoseg._ext.common.exp_log cimport sigmoid
from geoseg._ext.common.platform cimport ONE, TWO, In, Index, Out
from geoseg._ext.common.workspace cimport failed, release_since, take_floats


ctypedef struct Fit:
    Crop pixels        # The grid of the solve. The arrays below have a value for each of its cells.
    Crop regions       # A coarser grid, on which local statistics are kept.
    float* weights[2]  # How much each pixel counts in the means of the inside and of the outside.
    float* log_ratio   # The log of how much likelier the pixel's value is inside than outside.
    float* contrast    # The sum over the channels of (c₁ − c₂)² / σ².


cdef float* local_sums(Workspace* work, const Fit* fit, const float* values) noexcept nogil:
    """Sum some pixels' values over the neighbourhood of each region."""
    values = sample_values(work, values, &fit.pixels, &fit.regions)
    return blur_values(work, values, &fit.regions, 1)


cdef void add_channel(
    Workspace* work, const Fit* fit, const float** counts, const float* z
) noexcept nogil:
    """Add one channel's terms of a linear discriminant between the two sides."""
    cdef Index size = cell_count(&fit.pixels), regions = cell_count(&fit.regions), side, i
    cdef float* terms = take_floats(work, size)
    cdef float* means[2]
    for side in range(2):
        if failed(work):
            return
        for i in range(size):
            terms[i] = fit.weights[side][i] * z[i]
        means[side] = local_sums(work, fit, terms)
        if failed(work):
            return
        for i in range(regions):
            means[side][i] /= counts[side][i]
        means[side] = sample_values(work, means[side], &fit.regions, &fit.pixels)
    if failed(work):
        return
    square_residuals(size, z, means[0], means[1], fit.weights[0], fit.weights[1], terms)
    cdef float* variance = local_sums(work, fit, terms)
    if failed(work):
        return
    for i in range(regions):
        variance[i] /= counts[0][i] + counts[1][i]
    variance = sample_values(work, variance, &fit.regions, &fit.pixels)
    if not failed(work):
        add_discriminant(size, z, means[0], means[1], variance, fit.log_ratio, fit.contrast)


cdef inline void square_residuals(
    Index size, In z, In c1, In c2, In inside, In outside, Out out
) noexcept nogil:
    cdef Index i
    for i in range(size):
        out[i] = inside[i] * (z[i] - c1[i]) * (z[i] - c1[i])
        out[i] += outside[i] * (z[i] - c2[i]) * (z[i] - c2[i])


cdef inline void add_discriminant(
    Index size, In z, In c1, In c2, In variance, Out log_ratio, Out contrast
) noexcept nogil:
    cdef float difference, slope, level = <float>EDGE_LEVEL
    cdef Index i
    for i in range(size):
        difference = c1[i] - c2[i]
        # The last two terms stand for rounding errors, which an image with no noise still has.
        slope = difference / (variance[i] + <float>1e-4 * difference * difference + <float>1e-12)
        log_ratio[i] += slope * (z[i] - c2[i] - level * difference)
        contrast[i] += slope * difference


cdef inline void weigh_pixels(
    Index size, In logits, In log_ratio, In share, Out inside, Out outside
) noexcept nogil:
    """Weigh pixels by the probability of each side. Those near the boundary get little weight."""
    cdef float probability, near
    cdef Index i
    for i in range(size):
        # The network's log odds are clipped, so that clear evidence in the image can overrule them.
        probability = sigmoid(<float>3 * (min(max(logits[i], -ONE), ONE) + log_ratio[i]))
        near = share[i] * share[i]
        inside[i] = probability * near * near + <float>1e-9
        near = (ONE - share[i]) * (ONE - share[i])
        outside[i] = (ONE - probability) * near * near + <float>1e-9


cdef void update_fit(
    Workspace* work, const Fit* fit, const float* logits, const float* share, const float* z,
    Index channels,
) noexcept nogil:
    """Take one step of expectation and maximisation, with the network's log odds as the prior."""
    cdef void* before = work.newest
    cdef Index size = cell_count(&fit.pixels), channel
    cdef const float* counts[2]
    weigh_pixels(size, logits, fit.log_ratio, share, fit.weights[0], fit.weights[1])
    counts[0] = local_sums(work, fit, fit.weights[0])
    counts[1] = local_sums(work, fit, fit.weights[1])
    memset(fit.log_ratio, 0, size * sizeof(float))
    memset(fit.contrast, 0, size * sizeof(float))
    cdef void* before_channel = work.newest
    for channel in range(channels):
        add_channel(work, fit, counts, z + channel * size)
        release_since(work, before_channel)
    release_since(work, before)


cdef float* nearby_share(
    Workspace* work, const Prediction* prediction, const Crop* pixels
) noexcept nogil:
    """Return the share of each pixel's neighbourhood that the network puts in the object."""
    cdef double least_step[3]
    cdef int axis
    for axis in range(3):
        least_step[axis] = 1
    # The neighbourhood is measured in cells, or in pixels where those are larger.
    cdef Crop cells = coarsened(&prediction.crop, least_step)
    cdef float* share = sample_values(work, prediction.logits, &prediction.crop, &cells)
    cdef Index i
    if failed(work):
        return NULL
    for i in range(cell_count(&cells)):
        share[i] = sigmoid(share[i])
    return sample_values(work, blur_values(work, share, &cells, BAND_BLUR), &cells, pixels)


cdef inline void combine(
    Index size, In logits, In share, In log_ratio, In contrast, Out forcing
) noexcept nogil:
    cdef float likeness, strength
    cdef Index i
    for i in range(size):
        # The likeness goes from -1 for a pixel like the outside to 1 for a pixel like the inside.
        likeness = min(max(<float>3 * log_ratio[i] / (contrast[i] + <float>1e-6), -ONE), ONE)
        strength = min(<float>FIT_WEIGHT * contrast[i], <float>MOST_FIT)
        forcing[i] = <float>NETWORK_WEIGHT * (ONE - TWO * sigmoid(logits[i])) - strength * likeness
        if share[i] < <float>BAND_LIMIT:
            forcing[i] = INFINITY
        if share[i] > ONE - <float>BAND_LIMIT:
            forcing[i] = -INFINITY


cdef void compute_forcing(
    Workspace* work, const Query* query, const Prediction* prediction, const Crop* crop,
    float* forcing,
) noexcept nogil:
    cdef void* before = work.newest
    cdef Index size = cell_count(crop)
    cdef double region_step[3]
    cdef Fit fit
    cdef int axis, _
    for axis in range(3):
        region_step[axis] = MEAN_BLUR * max(prediction.crop.step[axis], 1.0)
    fit.pixels, fit.regions = crop[0], coarsened(crop, region_step)
    fit.weights[0], fit.weights[1] = take_floats(work, size), take_floats(work, size)
    fit.log_ratio, fit.contrast = take_floats(work, size), take_floats(work, size)
    cdef float* logits = sample_values(work, prediction.logits, &prediction.crop, crop)
    cdef float* share = nearby_share(work, prediction, crop)
    cdef float* z = sample_image(work, query.image, crop)
    for _ in range(FIT_STEPS):
        if not failed(work):
            update_fit(work, &fit, logits, share, z, query.image.levels[0].channels)
    if not failed(work):
        combine(size, logits, share, fit.log_ratio, fit.contrast, forcing)
    release_since(work, before)
