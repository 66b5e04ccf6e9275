"""Computing the network's inputs: the local contrast, the geodesic distances, and the prompt.

`inputs.pxd` lists the inputs. Each is first written to its own array, a "map" with one value for
each cell. The maps are then interleaved, since the network reads all the inputs of a cell together.
"""

from libc.math cimport copysignf, fabsf, sqrtf
from libc.stdint cimport uint8_t

from geoseg._ext.auto.contrast cimport Contrast, measure_contrast
from geoseg._ext.auto.geometry cimport box_size, cell_count, grid_of, mark_cells, whole_box
from geoseg._ext.auto.pyramid cimport sample_image, sample_patch
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.grid cimport Grid, axis_count, pixel_count
from geoseg._ext.common.platform cimport HALF, ONE, TWO, ZERO, In, Index, Out
from geoseg._ext.common.reductions cimport dot, max_abs, total
from geoseg._ext.common.transpose cimport transpose
from geoseg._ext.common.workspace cimport check, failed, release_since, take_floats, take_mask
from geoseg._ext.marching.euclidean cimport euclidean_transform
from geoseg._ext.marching.marching cimport march_floats

# Apart from MAP_GAP, the constants below only bring each input to a useful range. The network was
# trained with them, so they are part of its definition, as the widths of its layers are.

cdef enum:
    # The likelihoods compare histograms of the inputs FIRST_COMPONENT and SECOND_COMPONENT. Each
    # histogram has this many bins, which span the values from -2 to 2.
    BINS = 64
    # The inputs FAR_SEEDS and FAR_ANTI_MARKERS decay slowly, and reach 0 at this geodesic distance.
    # So fast marching stops there.
    FAR_DISTANCE = 48
    # This many unused floats lie between the maps. If their starts were a power of 2 apart, they
    # would compete for the same sets of the processor's cache.
    MAP_GAP = 16

cdef extern from * nogil:
    # `fill_cell_weights` weights the cells for the crop's statistics. The weights level off
    # near the centre, within a radius of this share of the crop's side.
    const float PLATEAU_SHARE "0.125f"
    # A cell beyond the image keeps this share of its weight, so that the weights never sum to 0.
    const float OUTSIDE_WEIGHT "1e-6f"
    # A contrast is clipped to this before its log is taken, so that the input is at most about 3.
    const float MAX_LOG_CONTRAST "400.0f"
    # A contrast is clipped to this when its mean is taken, so that a few cells cannot dominate it.
    const float MAX_MEAN_CONTRAST "1000.0f"
    # The input on the linear scale is clipped to ± this.
    const float MAX_LINEAR_INPUT "3.0f"
    # The cost of crossing a cell whose gradient is G is FLAT_COST · (1 + GRADIENT_COST · G + G²).
    const float FLAT_COST "0.1f"
    const float GRADIENT_COST "3.0f"
    # The inputs NEAR_SEEDS and NEAR_ANTI_MARKERS decay quickly, by a factor of e over this geodesic
    # distance.
    const double NEAR_DISTANCE "3.0"
    # That decay's exponent is clipped to this, because a cell that fast marching never reached has
    # an infinite distance.
    const float MIN_EXPONENT "(-16.0f)"
    # The stroke's input decays at this rate for each cell of distance.
    const float STROKE_DECAY "0.2f"
    # This is added to a histogram's total, which is 0 if no cell has any weight.
    const double TOTAL_FLOOR "1e-12"
    # This is added to each bin's share, so that the ratio of two bins is always finite.
    const float BIN_FLOOR "1e-3f"
    # The log of that ratio is multiplied by this.
    const float LIKELIHOOD_SCALE "0.3f"


cdef inline float share_on_axis(const Crop* crop, Box box, int axis, Index cell) noexcept nogil:
    """Return the share of a cell's extent along one axis that lies in a box."""
    cdef double centre = crop.first[axis] + cell * crop.step[axis], half = 0.5 * crop.step[axis]
    cdef double low = max(centre - half, box.start[axis] - 0.5)
    cdef double high = min(centre + half, box.stop[axis] - 0.5)
    return <float>(max(high - low, 0.0) / crop.step[axis])


cdef void fill_box_shares(Workspace* work, const Crop* crop, Box box, float* shares) noexcept nogil:
    cdef float* column_shares = take_floats(work, crop.n[2])
    cdef float row_share
    cdef Index z, y, x
    if failed(work):
        return
    for x in range(crop.n[2]):
        column_shares[x] = share_on_axis(crop, box, 2, x)
    for z in range(crop.n[0]):
        for y in range(crop.n[1]):
            row_share = share_on_axis(crop, box, 0, z) * share_on_axis(crop, box, 1, y)
            for x in range(crop.n[2]):
                shares[(z * crop.n[1] + y) * crop.n[2] + x] = row_share * column_shares[x]


cdef void fill_cell_weights(const Grid* grid, In in_image, Out weights) noexcept nogil:
    """Write how much each cell counts in the crop's statistics. The weights sum to 1.

    They fall as 1 / r² in a slice and 1 / r³ in a volume, where r is the distance from the centre.
    Each doubling of r then adds about the same weight, so the statistics change little with the
    size of the crop. `in_image` is the share of each cell that lies inside the image.
    """
    cdef Index size = pixel_count(grid), z, y, i
    cdef float plateau = PLATEAU_SHARE * <float>grid.n[2], dz, dy, dx, falloff
    cdef bint is_volume = axis_count(grid) == 3
    cdef int x
    for z in range(grid.n[0]):
        for y in range(grid.n[1]):
            dz, dy = HALF * <float>(2 * z + 1 - grid.n[0]), HALF * <float>(2 * y + 1 - grid.n[1])
            i = (z * grid.n[1] + y) * grid.n[2]
            for x in range(<int>grid.n[2]):
                dx = HALF * <float>(2 * x + 1 - <int>grid.n[2])
                falloff = dz * dz + dy * dy + dx * dx + plateau * plateau
                if is_volume:
                    falloff *= sqrtf(falloff)
                weights[i + x] = (in_image[i + x] + OUTSIDE_WEIGHT) / falloff
    cdef float factor = <float>(1 / total(size, weights))
    for i in range(size):
        weights[i] *= factor


cdef void choose_seeds(
    const Grid* grid, const uint8_t* markers, const float* prior, const float* weights,
    uint8_t* seeds,
) noexcept nogil:
    """Mark the cells that stand for the object: the markers, else the prior, else the middle."""
    cdef Index size = pixel_count(grid), i
    cdef uint8_t found = 0
    for i in range(size):
        seeds[i] = markers[i]
        found |= seeds[i]
    if found:
        return
    for i in range(size):
        seeds[i] = prior[i] > HALF
        found |= seeds[i]
    if found:
        return
    cdef float middle_weight = HALF * max_abs(size, weights)
    for i in range(size):
        seeds[i] = weights[i] > middle_weight


cdef void fill_log_scale(Index size, In values, Out out) noexcept nogil:
    """Write ½ log(1 + |value|), with the value's sign."""
    cdef float magnitude
    cdef Index i
    for i in range(size):
        magnitude = min(fabsf(values[i]), MAX_LOG_CONTRAST)
        out[i] = copysignf(HALF * logarithm(ONE + magnitude), values[i])


cdef void fill_linear_scale(Index size, In values, In weights, Out out) noexcept nogil:
    """Write value / (1 + 2 m), clipped, where m is the weighted mean of the values' magnitudes."""
    cdef Index i
    for i in range(size):
        out[i] = min(fabsf(values[i]), MAX_MEAN_CONTRAST)
    cdef float factor = HALF / (dot(size, out, weights) + HALF)
    for i in range(size):
        out[i] = min(max(factor * values[i], -MAX_LINEAR_INPUT), MAX_LINEAR_INPUT)


cdef void fill_geodesic_decays(
    Workspace* work, const Grid* grid, const float* cost, const uint8_t* sources, float* near,
    float* far,
) noexcept nogil:
    """Write a quick and a slow decay of the geodesic distance from some cells.

    The distance solves the paper's eikonal equation (11). It is first written to `far`, and each
    value is then replaced by its slow decay.
    """
    cdef float remaining
    cdef Index i
    check(work, march_floats(grid, 1, cost, sources, FAR_DISTANCE, far, work.executor))
    for i in range(pixel_count(grid)):
        near[i] = TWO * exponential(max(far[i] * <float>(-1 / NEAR_DISTANCE), MIN_EXPONENT))
        remaining = max(ONE - far[i] * <float>(1.0 / FAR_DISTANCE), ZERO)
        far[i] = TWO * remaining * remaining


cdef inline int bin_of(float value) noexcept nogil:
    """Return a value's bin. The bins span -2 to 2, and the first and last take what lies beyond."""
    return <int>min(max((value + TWO) * <float>(BINS / 4.0), ZERO), <float>(BINS - 1))


cdef void smooth_histogram(float* counts) noexcept nogil:
    """Turn counts into shares, smooth them with the kernel (¼, ½, ¼), and raise them above 0."""
    cdef float factor = <float>(0.25 / (total(BINS, counts) + TOTAL_FLOOR))
    cdef float previous = counts[0], here, following
    cdef int i
    for i in range(BINS):
        here, following = counts[i], counts[min(i + 1, BINS - 1)]
        counts[i] = factor * (previous + TWO * here + following) + BIN_FLOOR
        previous = here


cdef void add_log_ratio(
    Index size, In values, In inside_weights, In outside_weights, Out likelihood
) noexcept nogil:
    """Add to `likelihood` the log of how much more common each value is inside than outside."""
    cdef float inside[BINS]
    cdef float outside[BINS]
    cdef float log_ratios[BINS]
    cdef Index i
    for i in range(BINS):
        inside[i] = outside[i] = ZERO
    for i in range(size):
        inside[bin_of(values[i])] += inside_weights[i]
        outside[bin_of(values[i])] += outside_weights[i]
    smooth_histogram(inside)
    smooth_histogram(outside)
    for i in range(BINS):
        log_ratios[i] = LIKELIHOOD_SCALE * logarithm(inside[i] / outside[i])
    for i in range(size):
        likelihood[i] += log_ratios[bin_of(values[i])]


cdef void fill_likelihood(
    Index size, Index channels, float** maps, In inside, In outside, Out likelihood
) noexcept nogil:
    """Add to `likelihood` the log ratios for the first and, in colour, the second component.

    `inside` and `outside` say how much each cell counts in the histogram of the object, and in that
    of its surroundings.
    """
    add_log_ratio(size, maps[FIRST_COMPONENT], inside, outside, likelihood)
    if channels > 1:
        add_log_ratio(size, maps[SECOND_COMPONENT], inside, outside, likelihood)


cdef void fill_stroke(
    Workspace* work, const Grid* grid, const Prompt* prompt, const Crop* crop, float* out
) noexcept nogil:
    """Write the input STROKE. It is left as zeros if no point of the stroke is in the crop."""
    cdef uint8_t* cells = take_mask(work, pixel_count(grid))
    cdef float peak = TWO if prompt.adding else -TWO
    cdef Index i
    if failed(work) or mark_cells(crop, prompt.stroke, cells) == 0:
        return
    check(work, euclidean_transform(grid, cells, out, work.executor))
    for i in range(pixel_count(grid)):
        out[i] = peak * exponential(-STROKE_DECAY * out[i])


cdef void fill_maps(
    Workspace* work, const Pyramid* image, const Prompt* prompt, const Crop* crop, float** maps
) noexcept nogil:
    """Write the map of each input. The maps start as zeros, and those of absent prompts stay so."""
    cdef Grid grid = grid_of(crop.n, NULL)
    cdef Index size = cell_count(crop), channels = image.levels[0].channels, i
    cdef float* intensities = sample_image(work, image, crop)
    cdef float* prior = sample_patch(work, &image.grid, prompt.prior, crop)
    cdef float* weights = take_floats(work, size)
    cdef float* cost = take_floats(work, size)
    cdef float* in_box = take_floats(work, size)
    cdef float* inside = take_floats(work, size)
    cdef float* outside = take_floats(work, size)
    cdef uint8_t* markers = take_mask(work, size)
    cdef uint8_t* anti_markers = take_mask(work, size)
    cdef uint8_t* seeds = take_mask(work, size)
    if failed(work):
        return

    # First come the prompt and the edge of the image.
    mark_cells(crop, prompt.markers, markers)
    cdef bint has_anti_markers = mark_cells(crop, prompt.anti_markers, anti_markers) > 0
    cdef bint has_prior = box_size(prompt.prior.box) > 0
    fill_stroke(work, &grid, prompt, crop, maps[STROKE])
    # OUTSIDE holds the share of each cell that is inside the image, until it is inverted below.
    fill_box_shares(work, crop, whole_box(image.grid.n), maps[OUTSIDE])
    if failed(work):
        return
    fill_cell_weights(&grid, maps[OUTSIDE], weights)
    for i in range(size):
        maps[OUTSIDE][i] = ONE - maps[OUTSIDE][i]
        maps[MARKS][i] = 2 * (<int>markers[i] - <int>anti_markers[i])
    if has_prior:
        for i in range(size):
            maps[PRIOR][i] = TWO * prior[i] - ONE
    if box_size(prompt.box) > 0:
        fill_box_shares(work, crop, prompt.box, in_box)
        for i in range(size):
            maps[BOX][i] = TWO * in_box[i] - ONE
            # A cell of the image that is outside the box counts as an anti-marker from here on.
            # With `&` and `|` there is no branch, so the loop can be vectorised.
            anti_markers[i] |= (in_box[i] == 0) & (maps[OUTSIDE][i] < HALF)
        has_anti_markers = True

    # The contrast is measured relative to the colour of the seeds.
    choose_seeds(&grid, markers, prior, weights, seeds)
    cdef Contrast contrast = measure_contrast(work, &grid, intensities, channels, weights, seeds)
    if failed(work):
        return
    fill_log_scale(size, contrast.first, maps[FIRST_COMPONENT])
    fill_log_scale(size, contrast.second, maps[SECOND_COMPONENT])
    fill_log_scale(size, contrast.length, maps[DIFFERENCE])
    fill_log_scale(size, contrast.gradient, maps[GRADIENT])
    fill_linear_scale(size, contrast.first, weights, maps[LINEAR_COMPONENT])

    # The geodesic distances grow quickly across an edge, where the gradient is large.
    for i in range(size):
        cost[i] = FLAT_COST * (ONE + contrast.gradient[i] * (GRADIENT_COST + contrast.gradient[i]))
    fill_geodesic_decays(work, &grid, cost, seeds, maps[NEAR_SEEDS], maps[FAR_SEEDS])
    if has_anti_markers:
        fill_geodesic_decays(
            work, &grid, cost, anti_markers, maps[NEAR_ANTI_MARKERS], maps[FAR_ANTI_MARKERS]
        )

    # The first likelihood takes the object to be the prior, the box, and what is near the seeds.
    for i in range(size):
        inside[i] = weights[i] * max(prior[i], in_box[i], HALF * maps[NEAR_SEEDS][i])
        outside[i] = max(weights[i] - inside[i], ZERO)
    fill_likelihood(size, channels, maps, inside, outside, maps[LIKELIHOOD])
    if has_anti_markers:
        # The second likelihood compares the cells near the seeds with those near the anti-markers.
        for i in range(size):
            inside[i] = weights[i] * maps[NEAR_SEEDS][i] * maps[NEAR_SEEDS][i]
            outside[i] = weights[i] * maps[NEAR_ANTI_MARKERS][i] * maps[NEAR_ANTI_MARKERS][i]
        fill_likelihood(size, channels, maps, inside, outside, maps[MARK_LIKELIHOOD])


cdef void compute_inputs(
    Workspace* work, const Pyramid* image, const Prompt* prompt, const Crop* crop, float* inputs
) noexcept nogil:
    cdef void* before = work.newest
    cdef Index size = cell_count(crop), pitch = size + MAP_GAP, i
    cdef float* maps[INPUT_COUNT]
    maps[0] = take_floats(work, INPUT_COUNT * pitch)
    if failed(work):
        return
    for i in range(1, INPUT_COUNT):
        maps[i] = maps[0] + i * pitch
    fill_maps(work, image, prompt, crop, maps)
    transpose(INPUT_COUNT, size, maps[0], pitch, inputs, INPUT_COUNT)
    release_since(work, before)
