"""Sampling an image on the cells of a crop, through an image pyramid.

A cell may cover thousands of pixels. To average those afresh for every crop would be slow, so the
image is reduced once to half its resolution, a quarter, and so on. A crop is then resampled from
the coarsest level whose cells are at least MIN_OVERSAMPLING times finer than the crop's, or else
from the image itself. So a large crop takes hardly longer to sample than a small one.
"""

from libc.math cimport ceil, ldexp
from libc.string cimport memcpy

from geoseg._ext.auto.constants cimport MIN_OVERSAMPLING, OUTLIER_SPREADS
from geoseg._ext.auto.geometry cimport box_size, cell_count, crop_of_box, side, whole_box
from geoseg._ext.common.grid cimport pixel_count
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport check, failed, take, take_floats
from geoseg._ext.image.filters cimport Sampling
from geoseg._ext.image.intensity cimport FLOAT32, UINT8, Scale, pixel_at, scale_between
from geoseg._ext.image.resampling cimport resample

cdef enum:
    # A channel's usual range is estimated from this many pixels.
    SAMPLES = 1024
    # That range runs from the TAIL-th lowest of those samples to the TAIL-th highest.
    TAIL = 8
    # The last level is the first that has no more than this many cells along any axis.
    COARSEST_SIDE = 128

cdef extern from *:
    # The samples are this far apart, modulo the image's size. A large prime spreads them over the
    # image, and does not line them up with its rows.
    const Index SAMPLE_STRIDE "2654435761LL"


cdef void insert_among_lowest(double value, double* lowest) noexcept nogil:
    """Update `lowest`, which holds the TAIL lowest values so far in rising order."""
    cdef int i = TAIL - 1
    if not value < lowest[i]:
        return
    while i > 0 and value < lowest[i - 1]:
        lowest[i] = lowest[i - 1]
        i -= 1
    lowest[i] = value


cdef Scale channel_scale(
    const Source* pixels, Index channel, Index size, double low, double high
) noexcept nogil:
    """Return the `Scale` that maps a channel to [0, 1], and clips values far from its usual range.

    Without the clipping, one huge value would squeeze all the others into a range so narrow that
    float32 could not tell them apart.
    """
    cdef double lowest[TAIL]
    cdef double negated_highest[TAIL]
    cdef double value
    cdef Index i, pixel
    for i in range(TAIL):
        lowest[i], negated_highest[i] = high, -low
    for i in range(SAMPLES):
        pixel = i * SAMPLE_STRIDE % size
        value = pixel_at(pixels.values, pixels.type, channel * size + pixel)
        insert_among_lowest(value, lowest)
        insert_among_lowest(-value, negated_highest)
    cdef double usual_low = max(lowest[TAIL - 1], low)
    cdef double usual_high = min(-negated_highest[TAIL - 1], high)
    if usual_high > usual_low:
        low = max(low, usual_low - OUTLIER_SPREADS * (usual_high - usual_low))
        high = min(high, usual_high + OUTLIER_SPREADS * (usual_high - usual_low))
    return scale_between(low, high)


cdef Source floats_on(const Crop* crop, const float* values, Index channels) noexcept nogil:
    """Describe some values on the cells of a crop as a source for `resample`."""
    cdef Source source
    source.values, source.type, source.scales = values, FLOAT32, NULL
    source.channels = channels
    memcpy(source.n, crop.n, sizeof(source.n))
    return source


cdef float* sample(
    Workspace* work, const Source* source, const Crop* source_crop, const Crop* crop
) noexcept nogil:
    """Resample a source, whose values lie on the cells of `source_crop`, on the cells of `crop`."""
    cdef Sampling samplings[3]
    cdef int axis
    for axis in range(3):
        samplings[axis] = Sampling(
            start=(crop.first[axis] - source_crop.first[axis]) / source_crop.step[axis],
            ratio=crop.step[axis] / source_crop.step[axis],
            count=crop.n[axis], sigma=0, low=0, high=source.n[axis],
        )
    cdef float* values = take_floats(work, source.channels * cell_count(crop))
    if not failed(work):
        check(work, resample(source, samplings, values, work.executor))
    return values


cdef Crop level_crop(const Grid* grid, int level) noexcept nogil:
    """Return the cells of one level of the pyramid.

    Each side of a cell is 2 ** level times the smallest spacing, but is at least one pixel. The
    cells are centred on the image, so that a flip of the image flips each level.
    """
    cdef Crop crop
    cdef int axis
    for axis in range(3):
        crop.step[axis] = 1
        if grid.n[axis] > 1:
            crop.step[axis] = max(ldexp(1, level) / grid.h[axis], 1.0)
        crop.n[axis] = <Index>ceil((grid.n[axis] - 1) / crop.step[axis]) + 1
        crop.first[axis] = 0.5 * (grid.n[axis] - 1 - (crop.n[axis] - 1) * crop.step[axis])
    return crop


cdef void build_pyramid(
    Workspace* work, const Grid* grid, Source pixels, double low, double high, Pyramid* pyramid
) noexcept nogil:
    cdef Scale* scales = <Scale*>take(work, pixels.channels, sizeof(Scale))
    cdef Index channel
    cdef int level = 0
    cdef float* values
    cdef Crop* crops = pyramid.crops
    if failed(work):
        return
    for channel in range(pixels.channels):
        scales[channel] = channel_scale(&pixels, channel, pixel_count(grid), low, high)
    pixels.scales = scales
    pyramid.grid = grid[0]
    pyramid.levels[0] = pixels
    crops[0] = crop_of_box(whole_box(grid.n))
    while max(crops[level].n[0], crops[level].n[1], crops[level].n[2]) > COARSEST_SIDE:
        crops[level + 1] = level_crop(grid, level + 1)
        values = sample(work, &pyramid.levels[level], &crops[level], &crops[level + 1])
        level += 1
        pyramid.levels[level] = floats_on(&crops[level], values, pixels.channels)
    pyramid.count = level + 1


cdef bint is_fine_enough(const Crop* level, const Crop* crop) noexcept nogil:
    """Tell whether reading a crop from a level would add little blur."""
    cdef int axis
    for axis in range(3):
        if level.step[axis] > max(crop.step[axis] / MIN_OVERSAMPLING, 1.0):
            return False
    return True


cdef float* sample_image(Workspace* work, const Pyramid* pyramid, const Crop* crop) noexcept nogil:
    cdef int level = pyramid.count - 1
    while not is_fine_enough(&pyramid.crops[level], crop):
        level -= 1
    return sample(work, &pyramid.levels[level], &pyramid.crops[level], crop)


cdef float* sample_patch(
    Workspace* work, const Grid* grid, Patch patch, const Crop* crop
) noexcept nogil:
    cdef float* shares = take_floats(work, cell_count(crop))
    cdef Scale scale = scale_between(0, 1)
    cdef Sampling samplings[3]
    cdef Source source
    cdef Index start
    cdef int axis
    if failed(work) or box_size(patch.box) == 0:
        return shares
    source.values, source.type = patch.mask, UINT8
    source.channels, source.scales = 1, &scale
    for axis in range(3):
        start = patch.box.start[axis]
        source.n[axis] = side(patch.box, axis)
        # `low` and `high` are the ends of the image, counted from the start of the patch's box.
        # `resample` takes the pixels between that box and those ends to be 0.
        samplings[axis] = Sampling(
            start=crop.first[axis] - start, ratio=crop.step[axis], count=crop.n[axis], sigma=0,
            low=-start, high=grid.n[axis] - start,
        )
    check(work, resample(&source, samplings, shares, work.executor))
    return shares


cdef float* sample_values(
    Workspace* work, const float* values, const Crop* source_crop, const Crop* crop
) noexcept nogil:
    cdef Source source = floats_on(source_crop, values, 1)
    return sample(work, &source, source_crop, crop)


cdef float* blur_values(
    Workspace* work, const float* values, const Crop* crop, double sigma
) noexcept nogil:
    cdef Source source = floats_on(crop, values, 1)
    cdef Sampling samplings[3]
    cdef int axis
    for axis in range(3):
        samplings[axis] = Sampling(
            start=0, ratio=1, count=crop.n[axis], sigma=sigma if crop.n[axis] > 1 else 0, low=0,
            high=crop.n[axis],
        )
    cdef float* blurred = take_floats(work, cell_count(crop))
    if not failed(work):
        check(work, resample(&source, samplings, blurred, work.executor))
    return blurred


cdef float* blur_patch(Workspace* work, Patch cells, const Crop* crop, double sigma) noexcept nogil:
    cdef float* values = take_floats(work, cell_count(crop))
    cdef Index i
    if not failed(work):
        for i in range(cell_count(crop)):
            values[i] = cells.mask[i]
    return blur_values(work, values, crop, sigma)
