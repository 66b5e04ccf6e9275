"""One prediction: placing a crop, running the network on it, and reading off its mask."""

from libc.math cimport ceil, fabs, sqrtf

from geoseg._ext.auto.constants cimport (
    CROP_PADDING, FEATURELESS_DICE, FINE_SLICE_CELLS, FINE_VOLUME_CELLS, GROW_LOGIT,
    GUIDED_VOLUME_BIAS, MAX_STRETCH, MIN_CELL_LENGTH, POSITION_TOLERANCE, SLICE_CELLS, VOLUME_BIAS,
    VOLUME_CELLS, WIDE_MARGIN,
)
from geoseg._ext.auto.geometry cimport (
    Prompt, box_of_cells, box_size, cell_count, empty_box, grid_of, intersection, mark_cells, side,
    whole_box,
)
from geoseg._ext.auto.inputs cimport DIFFERENCE, FAR_SEEDS, INPUT_COUNT, compute_inputs
from geoseg._ext.auto.network cimport Network, run_network
from geoseg._ext.auto.patches cimport bounding_box, new_patch, pieces_holding
from geoseg._ext.auto.query cimport NO_AXIS, is_volume
from geoseg._ext.common.executor cimport POLL_WORK, Executor, checkpoint
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport HALF, ONE, Index, Out
from geoseg._ext.common.reductions cimport arg_max
from geoseg._ext.common.workspace cimport (
    begin_scratch, check, end_scratch, failed, release_since, take_floats,
)


cdef inline Index cells_per_side(const Query* query, bint fine) noexcept nogil:
    if is_volume(query):
        return FINE_VOLUME_CELLS if fine else VOLUME_CELLS
    return FINE_SLICE_CELLS if fine else SLICE_CELLS


cdef inline bint is_mirrored(const Query* query, int axis, double centre) noexcept nogil:
    """Tell whether the network sees a crop reversed along an axis.

    It does if the crop's centre is in the second half of the image. For a crop in the very middle,
    the first marker's position decides.
    """
    cdef double middle = 0.5 * (query.image.grid.n[axis] - 1)
    if fabs(centre - middle) < POSITION_TOLERANCE and query.prompt.markers.count > 0:
        return query.prompt.markers.coordinates[axis] > middle
    return centre > middle


cdef Crop crop_at(const Query* query, Box box, const double* sides, bint fine) noexcept nogil:
    cdef Index cells = cells_per_side(query, fine), middle
    cdef double centre
    cdef Crop crop
    cdef int axis
    for axis in range(3):
        if axis == query.flat_axis:
            crop.n[axis], crop.first[axis], crop.step[axis] = 1, query.bounds.start[axis], 1
            continue
        centre = 0.5 * (box.start[axis] + box.stop[axis] - 1)
        # The centre is put on a cell, not between two, so that a click is always sampled in the
        # same way. Once any mirroring is done, that cell has the index cells // 2.
        middle = cells // 2 - 1 if is_mirrored(query, axis, centre) else cells // 2
        crop.n[axis] = cells
        crop.step[axis] = max(sides[axis] / cells, MIN_CELL_LENGTH) / query.image.grid.h[axis]
        crop.first[axis] = centre - middle * crop.step[axis]
    return crop


cdef Crop crop_around(const Query* query, Box box, double margin, bint fine) noexcept nogil:
    cdef double sides[3]
    cdef double longest = 0
    cdef int axis
    for axis in range(3):
        sides[axis] = side(box, axis) * query.image.grid.h[axis]
        if axis != query.flat_axis:
            longest = max(longest, sides[axis])
    for axis in range(3):
        sides[axis] = margin * max(sides[axis], longest / MAX_STRETCH) + CROP_PADDING
    return crop_at(query, box, sides, fine)


cdef inline void swap(Index count, Out first, Out second) noexcept nogil:
    cdef Index i
    for i in range(count):
        first[i], second[i] = second[i], first[i]


cdef void mirror(
    const Query* query, const Crop* crop, Index channels, float* values
) noexcept nogil:
    # `stride` is the number of values from one cell to the next along the axis.
    cdef Index stride = channels, length, line, i
    cdef double centre
    cdef float* start
    cdef int axis
    for axis in range(2, -1, -1):
        length = crop.n[axis]
        centre = crop.first[axis] + 0.5 * (length - 1) * crop.step[axis]
        if is_mirrored(query, axis, centre):
            for line in range(channels * cell_count(crop) // (stride * length)):
                start = values + line * stride * length
                for i in range(length // 2):
                    swap(stride, start + i * stride, start + (length - 1 - i) * stride)
        stride *= length


cdef double logit_bias(const Query* query) noexcept nogil:
    """Return the constant that is added to the network's log odds.

    It has a term for `grow`. In a volume it has another, because the network for volumes makes real
    organs too small. That term is left out for a correction, and when a box gives the extent.
    """
    cdef const Prompt* prompt = &query.prompt
    cdef double bias = GROW_LOGIT * query.grow
    if not is_volume(query) or prompt.stroke.count > 0 or box_size(prompt.box) > 0:
        return bias
    if box_size(prompt.prior.box) > 0 or prompt.markers.count > 1:
        return bias + GUIDED_VOLUME_BIAS
    return bias + VOLUME_BIAS


cdef bint has_contrast(Index size, const float* inputs) noexcept nogil:
    """Tell whether any cell's colour differs from that of the cells that stand for the object."""
    cdef Index i
    for i in range(size):
        if inputs[i * INPUT_COUNT + DIFFERENCE] > 0:
            return True
    return False


cdef Prediction predict(Workspace* work, const Query* query, Crop crop) noexcept nogil:
    cdef const Network* network = query.for_volumes if is_volume(query) else query.for_slices
    cdef Index size = cell_count(&crop), i
    cdef Grid grid = grid_of(crop.n, NULL)
    cdef float bias = <float>logit_bias(query)
    cdef Prediction result
    result.crop, result.markers, result.dice = crop, query.prompt.markers, 0
    result.logits = take_floats(work, size)

    # One prediction is short, so the caller is polled for cancellation only at its end.
    cdef Executor unpolled = work.executor[0]
    cdef Workspace scratch = begin_scratch(work)
    unpolled.poll = NULL
    scratch.executor = &unpolled

    cdef float* inputs = take_floats(&scratch, size * INPUT_COUNT)
    compute_inputs(&scratch, query.image, &query.prompt, &crop, inputs)
    if not failed(&scratch):
        mirror(query, &crop, INPUT_COUNT, inputs)
        result.dice = run_network(&scratch, network, &grid, inputs, result.logits)
        mirror(query, &crop, 1, result.logits)
        for i in range(size):
            result.logits[i] += bias
        if not has_contrast(size, inputs):
            result.dice = <float>FEATURELESS_DICE
    end_scratch(work, &scratch)
    if not failed(work):
        check(work, checkpoint(work.executor, POLL_WORK))
    return result


cdef float* distance_around(
    Workspace* work, const Query* query, Patch mask, Crop* crop
) noexcept nogil:
    cdef Query plain = query[0]
    cdef Box box = bounding_box(mask)
    cdef Index i
    if box_size(box) == 0:
        return NULL
    # The distance is from the markers alone. In a volume it is measured in three dimensions, even
    # if the query was about one slice.
    if query.image.grid.n[0] > 1:
        plain.flat_axis = NO_AXIS
    plain.prompt.anti_markers.count = 0
    plain.prompt.box = empty_box()
    crop[0] = crop_around(&plain, box, WIDE_MARGIN, fine=False)
    cdef float* distance = take_floats(work, cell_count(crop))
    cdef void* before = work.newest
    cdef float* inputs = take_floats(work, cell_count(crop) * INPUT_COUNT)
    compute_inputs(work, query.image, &plain.prompt, crop, inputs)
    if not failed(work):
        # The input FAR_SEEDS is 2 (1 − d)², where d is the geodesic distance divided by
        # FAR_DISTANCE (inputs.pyx) and capped at 1. Solve that for d.
        for i in range(cell_count(crop)):
            distance[i] = ONE - sqrtf(HALF * inputs[i * INPUT_COUNT + FAR_SEEDS])
    release_since(work, before)
    return distance


cdef Patch predicted_cells(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    cdef Patch markers = new_patch(work, whole_box(prediction.crop.n))
    cdef Patch cells = new_patch(work, markers.box)
    cdef Index likeliest, i
    if failed(work):
        return cells
    cdef bint has_markers = mark_cells(&prediction.crop, query.prompt.markers, markers.mask) > 0
    # With `|` in place of `or` there is no branch, so the loop can be vectorised.
    for i in range(box_size(cells.box)):
        cells.mask[i] = (prediction.logits[i] > 0) | markers.mask[i]
    if not has_markers:
        # The likeliest cell stands in for a marker, so that the mask is one piece and not empty.
        likeliest = arg_max(box_size(cells.box), prediction.logits)
        cells.mask[likeliest] = markers.mask[likeliest] = 1
    return pieces_holding(work, cells, markers, diagonal=True)


cdef Box pixels_around(
    const Query* query, const Crop* crop, Patch cells, int margin
) noexcept nogil:
    cdef Box box = bounding_box(cells)
    cdef Index margin_cells
    cdef int axis
    if box_size(box) == 0:
        return box
    for axis in range(3):
        margin_cells = <Index>ceil(margin / min(crop.step[axis] * query.image.grid.h[axis], 1.0))
        box.start[axis] = max(box.start[axis] - margin_cells, 0)
        box.stop[axis] = min(box.stop[axis] + margin_cells, crop.n[axis])
    return intersection(box_of_cells(crop, box), query.bounds)


cdef bint is_cut_off(const Query* query, const Crop* crop, Patch cells) noexcept nogil:
    cdef Box box = bounding_box(cells), in_view = box_of_cells(crop, cells.box)
    cdef int axis
    if box_size(box) == 0:
        return False
    for axis in range(3):
        if box.start[axis] == 0 and in_view.start[axis] > query.bounds.start[axis]:
            return True
        if box.stop[axis] == crop.n[axis] and in_view.stop[axis] < query.bounds.stop[axis]:
            return True
    return False
