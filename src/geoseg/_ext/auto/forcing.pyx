"""The forcing of the default model: the network's term, plus the paper's fitting term.

The network sees cells that may be many pixels wide, so it places a boundary only roughly. The
fitting term moves that boundary onto the image's own edge. It compares each pixel's intensity z
with c₁ and c₂, the mean intensities inside and outside. Those means are local, as in Lankton and
Tannenbaum, and so is σ², the variance around them. With sums over the channels,

    contrast   = Σ (c₁ − c₂)² / σ²
    log_ratio  = Σ (c₁ − c₂) (z − c₂ − EDGE_LEVEL (c₁ − c₂)) / σ²
    similarity = clip(FIT_SLOPE · log_ratio / contrast, −1, 1)
    strength   = min(FIT_WEIGHT · contrast, MAX_FIT_WEIGHT)
    forcing    = NETWORK_WEIGHT (1 − 2p) − strength · similarity

where p is the network's probability. If EDGE_LEVEL were ½, `log_ratio` would be the log likelihood
ratio of two Gaussians with a shared variance. The fitting term is strong only where the contrast
is high. The means are estimated by a few steps of expectation–maximisation.

References
----------
S. Lankton and A. Tannenbaum, "Localizing region-based active contours", IEEE Transactions on Image
Processing 17(11), 2008. doi:10.1109/TIP.2008.2004611
"""

from libc.math cimport INFINITY
from libc.string cimport memset

from geoseg._ext.auto.constants cimport (
    BAND_BLUR, BAND_LIMIT, DIVISOR_FLOOR, EDGE_LEVEL, FIT_SLOPE, FIT_STEPS, FIT_WEIGHT,
    MAX_FIT_WEIGHT, MEAN_BLUR, MIN_PIXEL_WEIGHT, NETWORK_WEIGHT, RELATIVE_VARIANCE_FLOOR,
    SIDE_SHARPNESS, VARIANCE_FLOOR,
)
from geoseg._ext.auto.geometry cimport cell_count, coarsened
from geoseg._ext.auto.pyramid cimport blur_values, sample_image, sample_values
from geoseg._ext.common.exp_log cimport sigmoid
from geoseg._ext.common.platform cimport ONE, TWO, In, Index, Out
from geoseg._ext.common.workspace cimport failed, release_since, take_floats

cdef enum:
    # These are the two sides of the boundary, as indices into a pair of arrays.
    INNER = 0
    OUTER = 1


ctypedef struct LocalFit:
    # This is the crop of the solve. The arrays below have one value for each of its cells, which
    # this file calls pixels.
    Crop pixels
    # The local means and variances are computed on this coarser crop, whose cells this file calls
    # regions. They are then interpolated onto the pixels.
    Crop regions
    # These say how much each pixel counts in c₁ and in c₂.
    float* weights[2]
    # The formulas at the top of this file define these two.
    float* log_ratio
    float* contrast


cdef float* local_average(Workspace* work, const LocalFit* fit, const float* values) noexcept nogil:
    """Return, for each region, the local average of an array that has a value for each pixel."""
    values = sample_values(work, values, &fit.pixels, &fit.regions)
    return blur_values(work, values, &fit.regions, sigma=1)


cdef void add_channel(
    Workspace* work, const LocalFit* fit, const float** mean_weights, const float* z
) noexcept nogil:
    """Add the terms of one channel z to the fit's `log_ratio` and `contrast`.

    `mean_weights` holds the local average of each side's weights: the denominators of c₁ and c₂.
    """
    cdef Index size = cell_count(&fit.pixels), regions = cell_count(&fit.regions), side, i
    cdef float* terms = take_floats(work, size)
    cdef float* means[2]
    for side in range(2):
        if failed(work):
            return
        for i in range(size):
            terms[i] = fit.weights[side][i] * z[i]
        means[side] = local_average(work, fit, terms)
        if failed(work):
            return
        for i in range(regions):
            means[side][i] /= mean_weights[side][i]
        means[side] = sample_values(work, means[side], &fit.regions, &fit.pixels)
    if failed(work):
        return

    square_residuals(
        size, z, means[INNER], means[OUTER], fit.weights[INNER], fit.weights[OUTER], terms
    )
    cdef float* variance = local_average(work, fit, terms)
    if failed(work):
        return
    for i in range(regions):
        variance[i] /= mean_weights[INNER][i] + mean_weights[OUTER][i]
    variance = sample_values(work, variance, &fit.regions, &fit.pixels)
    if not failed(work):
        add_discriminant(
            size, z, means[INNER], means[OUTER], variance, fit.log_ratio, fit.contrast
        )


cdef inline void square_residuals(
    Index size, In z, In c1, In c2, In inside, In outside, Out out
) noexcept nogil:
    """Write each pixel's squared differences from c₁ and c₂, times its weights in those means."""
    cdef Index i
    for i in range(size):
        out[i] = inside[i] * (z[i] - c1[i]) * (z[i] - c1[i])
        out[i] += outside[i] * (z[i] - c2[i]) * (z[i] - c2[i])


cdef inline void add_discriminant(
    Index size, In z, In c1, In c2, In variance, Out log_ratio, Out contrast
) noexcept nogil:
    """Add one channel's terms of the linear discriminant between the two sides."""
    cdef float difference, floored, slope, level = <float>EDGE_LEVEL
    cdef Index i
    for i in range(size):
        difference = c1[i] - c2[i]
        floored = variance[i] + RELATIVE_VARIANCE_FLOOR * difference * difference + VARIANCE_FLOOR
        slope = difference / floored
        log_ratio[i] += slope * (z[i] - c2[i] - level * difference)
        contrast[i] += slope * difference


cdef inline void weigh_pixels(
    Index size, In logits, In log_ratio, In share, Out inside, Out outside
) noexcept nogil:
    """Write how much each pixel counts in c₁ and in c₂. This is the expectation step.

    `share` is the share of each pixel's neighbourhood that the network puts in the object. A
    pixel's weight in c₁ is its probability of being inside, times share⁴. Its weight in c₂ is its
    probability of being outside, times (1 − share)⁴. So pixels on the boundary count for little.
    """
    cdef float network_logit, probability, squared
    cdef Index i
    for i in range(size):
        # The network's log odds are clipped, so that clear evidence in the image can overrule them.
        network_logit = min(max(logits[i], -ONE), ONE)
        probability = sigmoid(SIDE_SHARPNESS * (network_logit + log_ratio[i]))
        squared = share[i] * share[i]
        inside[i] = probability * squared * squared + MIN_PIXEL_WEIGHT
        squared = (ONE - share[i]) * (ONE - share[i])
        outside[i] = (ONE - probability) * squared * squared + MIN_PIXEL_WEIGHT


cdef void update_fit(
    Workspace* work, const LocalFit* fit, const float* logits, const float* share, const float* z,
    Index channels,
) noexcept nogil:
    """Weigh the pixels by the fit so far, and compute the fit again from those weights."""
    cdef void* before = work.newest
    cdef Index size = cell_count(&fit.pixels), channel
    cdef const float* mean_weights[2]
    weigh_pixels(size, logits, fit.log_ratio, share, fit.weights[INNER], fit.weights[OUTER])
    mean_weights[INNER] = local_average(work, fit, fit.weights[INNER])
    mean_weights[OUTER] = local_average(work, fit, fit.weights[OUTER])
    memset(fit.log_ratio, 0, size * sizeof(float))
    memset(fit.contrast, 0, size * sizeof(float))
    cdef void* before_channel = work.newest
    for channel in range(channels):
        add_channel(work, fit, mean_weights, z + channel * size)
        release_since(work, before_channel)
    release_since(work, before)


cdef float* nearby_share(
    Workspace* work, const Prediction* prediction, const Crop* pixels
) noexcept nogil:
    """Return the share of each pixel's neighbourhood that the network puts in the object."""
    cdef double one_pixel[3]
    cdef int axis
    for axis in range(3):
        one_pixel[axis] = 1
    # The neighbourhood is a blur over the prediction's cells. Any cells that are smaller than a
    # pixel of the image are first enlarged to that size.
    cdef Crop cells = coarsened(&prediction.crop, one_pixel)
    cdef float* share = sample_values(work, prediction.logits, &prediction.crop, &cells)
    cdef Index i
    if failed(work):
        return NULL
    for i in range(cell_count(&cells)):
        share[i] = sigmoid(share[i])
    return sample_values(work, blur_values(work, share, &cells, BAND_BLUR), &cells, pixels)


cdef inline void combine_terms(
    Index size, In logits, In share, In log_ratio, In contrast, Out forcing
) noexcept nogil:
    """Write the forcing, and pin the pixels whose neighbourhood is all on one side."""
    cdef float similarity, strength, network_term
    cdef Index i
    for i in range(size):
        # The similarity is -1 for an intensity near c₂, and 1 for an intensity near c₁.
        similarity = min(max(FIT_SLOPE * log_ratio[i] / (contrast[i] + DIVISOR_FLOOR), -ONE), ONE)
        strength = min(<float>FIT_WEIGHT * contrast[i], <float>MAX_FIT_WEIGHT)
        network_term = <float>NETWORK_WEIGHT * (ONE - TWO * sigmoid(logits[i]))
        forcing[i] = network_term - strength * similarity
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
    cdef LocalFit fit
    cdef int axis, _
    for axis in range(3):
        region_step[axis] = MEAN_BLUR * max(prediction.crop.step[axis], 1.0)
    fit.pixels, fit.regions = crop[0], coarsened(crop, region_step)
    fit.weights[INNER], fit.weights[OUTER] = take_floats(work, size), take_floats(work, size)
    fit.log_ratio, fit.contrast = take_floats(work, size), take_floats(work, size)
    cdef float* logits = sample_values(work, prediction.logits, &prediction.crop, crop)
    cdef float* share = nearby_share(work, prediction, crop)
    cdef float* z = sample_image(work, query.image, crop)
    for _ in range(FIT_STEPS):
        if not failed(work):
            update_fit(work, &fit, logits, share, z, query.image.levels[0].channels)
    if not failed(work):
        combine_terms(size, logits, share, fit.log_ratio, fit.contrast, forcing)
    release_since(work, before)
