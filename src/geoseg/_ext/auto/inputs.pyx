"""The network's inputs: the local contrast, the geodesic distances, and the prompt.

The numbers in this file only bring each input to a useful range. The network was trained with them,
so they are part of its definition, like the widths of its layers.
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

cdef enum:
    BINS = 64        # Of the histograms, which span components from -2 to 2 on their log scale.
    FAR = 48         # The geodesic distance at which the long decay reaches 0.
    PLANE_GAP = 16   # Planes whose starts are a power of 2 apart would share the same cache lines.


cdef inline float share_on_axis(const Crop* crop, Box box, int axis, Index cell) noexcept nogil:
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


cdef void fill_weights(const Grid* grid, In in_image, Out weights) noexcept nogil:
    """Write weights that sum to 1, and give each octave of distance from the centre a like sum.

    The statistics of a crop then change little with its size.
    """
    cdef Index size = pixel_count(grid), z, y, i
    cdef float core = <float>grid.n[2] / <float>8, dz, dy, dx, squared
    cdef bint is_volume = axis_count(grid) == 3
    cdef int x
    for z in range(grid.n[0]):
        for y in range(grid.n[1]):
            dz, dy = HALF * <float>(2 * z + 1 - grid.n[0]), HALF * <float>(2 * y + 1 - grid.n[1])
            i = (z * grid.n[1] + y) * grid.n[2]
            for x in range(<int>grid.n[2]):
                dx = HALF * <float>(2 * x + 1 - <int>grid.n[2])
                squared = dz * dz + dy * dy + dx * dx + core * core
                if is_volume:
                    squared *= sqrtf(squared)
                weights[i + x] = (in_image[i + x] + <float>1e-6) / squared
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
    cdef float least_weight = HALF * max_abs(size, weights)
    for i in range(size):
        seeds[i] = weights[i] > least_weight


cdef void fill_log_scale(Index size, In values, Out out) noexcept nogil:
    cdef Index i
    for i in range(size):
        out[i] = copysignf(HALF * logarithm(ONE + min(fabsf(values[i]), <float>400)), values[i])


cdef void fill_linear_scale(Index size, In values, In weights, Out out) noexcept nogil:
    cdef Index i
    for i in range(size):
        out[i] = min(fabsf(values[i]), <float>1000)
    cdef float factor = HALF / (dot(size, out, weights) + HALF)
    for i in range(size):
        out[i] = min(max(factor * values[i], <float>-3), <float>3)


cdef void fill_geodesic_decays(
    Workspace* work, const Grid* grid, const float* cost, const uint8_t* sources, float* near,
    float* far,
) noexcept nogil:
    """Solve the paper's eikonal equation (11) from some cells, and write its two decays."""
    cdef float remaining
    cdef Index i
    check(work, march_floats(grid, 1, cost, sources, FAR, far, work.executor))
    for i in range(pixel_count(grid)):
        near[i] = TWO * exponential(max(far[i] * <float>(-1 / 3.0), <float>-16))
        remaining = max(ONE - far[i] * <float>(1.0 / FAR), ZERO)
        far[i] = TWO * remaining * remaining


cdef inline int bin_of(float value) noexcept nogil:
    return <int>min(max((value + TWO) * <float>(BINS / 4.0), ZERO), <float>(BINS - 1))


cdef void smooth_histogram(float* counts) noexcept nogil:
    """Turn counts into smoothed shares, none of which is 0."""
    cdef float factor = <float>(0.25 / (total(BINS, counts) + 1e-12)), before = counts[0], here
    cdef int i
    for i in range(BINS):
        here = counts[i]
        counts[i] = factor * (before + TWO * here + counts[min(i + 1, BINS - 1)]) + <float>1e-3
        before = here


cdef void add_log_ratio(
    Index size, In values, In inside_weights, In outside_weights, Out likelihood
) noexcept nogil:
    """Add the log ratio of two weighted histograms of some values."""
    cdef float inside[BINS]
    cdef float outside[BINS]
    cdef Index i
    for i in range(BINS):
        inside[i] = outside[i] = ZERO
    for i in range(size):
        inside[bin_of(values[i])] += inside_weights[i]
        outside[bin_of(values[i])] += outside_weights[i]
    smooth_histogram(inside)
    smooth_histogram(outside)
    for i in range(BINS):
        inside[i] = <float>0.3 * logarithm(inside[i] / outside[i])
    for i in range(size):
        likelihood[i] += inside[bin_of(values[i])]


cdef void fill_likelihood(
    Index size, Index channels, float** planes, In inside, In outside, Out likelihood
) noexcept nogil:
    add_log_ratio(size, planes[FIRST_COMPONENT], inside, outside, likelihood)
    if channels > 1:
        add_log_ratio(size, planes[SECOND_COMPONENT], inside, outside, likelihood)


cdef void fill_stroke(
    Workspace* work, const Grid* grid, const Prompt* prompt, const Crop* crop, float* out
) noexcept nogil:
    cdef uint8_t* cells = take_mask(work, pixel_count(grid))
    cdef float peak = TWO if prompt.adding else -TWO
    cdef Index i
    if failed(work) or mark_cells(crop, prompt.stroke, cells) == 0:
        return
    check(work, euclidean_transform(grid, cells, out, work.executor))
    for i in range(pixel_count(grid)):
        out[i] = peak * exponential(<float>-0.2 * out[i])


cdef void fill_planes(
    Workspace* work, const Pyramid* image, const Prompt* prompt, const Crop* crop, float** planes
) noexcept nogil:
    """Write each input to its own array, which starts as zeros."""
    cdef Grid grid = grid_of(crop.n, NULL)
    cdef Index size = cell_count(crop), channels = image.levels[0].channels, i
    cdef float* z = sample_image(work, image, crop)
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

    # The prompt, and the edge of the image.
    mark_cells(crop, prompt.markers, markers)
    cdef bint has_anti_markers = mark_cells(crop, prompt.anti_markers, anti_markers) > 0
    cdef bint has_prior = box_size(prompt.prior.box) > 0
    fill_stroke(work, &grid, prompt, crop, planes[STROKE])
    fill_box_shares(work, crop, whole_box(image.grid.n), planes[OUTSIDE])
    if failed(work):
        return
    fill_weights(&grid, planes[OUTSIDE], weights)
    for i in range(size):
        planes[OUTSIDE][i] = ONE - planes[OUTSIDE][i]
        planes[MARKS][i] = 2 * (<int>markers[i] - <int>anti_markers[i])
    if has_prior:
        for i in range(size):
            planes[PRIOR][i] = TWO * prior[i] - ONE
    if box_size(prompt.box) > 0:
        fill_box_shares(work, crop, prompt.box, in_box)
        for i in range(size):
            planes[BOX][i] = TWO * in_box[i] - ONE
            # The geodesic distance from the anti-markers is also from the outside of the box.
            anti_markers[i] |= (in_box[i] == 0) & (planes[OUTSIDE][i] < HALF)
        has_anti_markers = True

    # The contrast.
    choose_seeds(&grid, markers, prior, weights, seeds)
    cdef Contrast contrast = measure_contrast(work, &grid, z, channels, weights, seeds)
    if failed(work):
        return
    fill_log_scale(size, contrast.first, planes[FIRST_COMPONENT])
    fill_log_scale(size, contrast.second, planes[SECOND_COMPONENT])
    fill_log_scale(size, contrast.length, planes[DIFFERENCE])
    fill_log_scale(size, contrast.gradient, planes[GRADIENT])
    fill_linear_scale(size, contrast.first, weights, planes[LINEAR_COMPONENT])

    # The geodesic distances.
    for i in range(size):
        cost[i] = <float>0.1 * (ONE + contrast.gradient[i] * (<float>3 + contrast.gradient[i]))
    fill_geodesic_decays(work, &grid, cost, seeds, planes[NEAR_SEEDS], planes[FAR_SEEDS])
    if has_anti_markers:
        fill_geodesic_decays(
            work, &grid, cost, anti_markers, planes[NEAR_ANTI_MARKERS],
            planes[FAR_ANTI_MARKERS],
        )

    # The likelihoods. For the first, the object is the prior, the box, and what is near the seeds.
    for i in range(size):
        inside[i] = weights[i] * max(prior[i], in_box[i], HALF * planes[NEAR_SEEDS][i])
        outside[i] = max(weights[i] - inside[i], ZERO)
    fill_likelihood(size, channels, planes, inside, outside, planes[LIKELIHOOD])
    if has_anti_markers:
        for i in range(size):
            inside[i] = weights[i] * planes[NEAR_SEEDS][i] * planes[NEAR_SEEDS][i]
            outside[i] = weights[i] * planes[NEAR_ANTI_MARKERS][i] * planes[NEAR_ANTI_MARKERS][i]
        fill_likelihood(size, channels, planes, inside, outside, planes[MARK_LIKELIHOOD])


cdef void compute_inputs(
    Workspace* work, const Pyramid* image, const Prompt* prompt, const Crop* crop, float* inputs
) noexcept nogil:
    cdef void* before = work.newest
    cdef Index size = cell_count(crop), pitch = size + PLANE_GAP, i
    cdef float* planes[INPUT_COUNT]
    planes[0] = take_floats(work, INPUT_COUNT * pitch)
    if failed(work):
        return
    for i in range(1, INPUT_COUNT):
        planes[i] = planes[0] + i * pitch
    fill_planes(work, image, prompt, crop, planes)
    transpose(INPUT_COUNT, size, planes[0], pitch, inputs, INPUT_COUNT)
    release_since(work, before)
