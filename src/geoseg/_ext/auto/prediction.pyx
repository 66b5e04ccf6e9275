"""Placing a crop, and asking the network for its mask there."""

from libc.math cimport ceil, fabs, sqrtf

from geoseg._ext.auto.constants cimport (
    FINE_SLICE_CELLS, FINE_VOLUME_CELLS, GROW_LOGIT, LEAST_STEP, MOST_STRETCH, SLICE_CELLS,
    VOLUME_BIAS, VOLUME_CELLS, SMALLER_BIAS, WIDE_MARGIN,
)
from geoseg._ext.auto.geometry cimport (
    Prompt, box_of_cells, box_size, cell_count, empty_box, grid_of, intersection, mark_cells, side,
    whole_box,
)
from geoseg._ext.auto.inputs cimport DIFFERENCE, FAR_SEEDS, INPUT_COUNT, compute_inputs
from geoseg._ext.auto.network cimport Network, run_network
from geoseg._ext.auto.patches cimport bounding_box, new_patch, pieces_with
from geoseg._ext.auto.query cimport NO_AXIS
from geoseg._ext.common.executor cimport OK, POLL_WORK, Executor, checkpoint, parallel_for
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport HALF, ONE, Index, Out
from geoseg._ext.common.reductions cimport arg_max
from geoseg._ext.common.workspace cimport (
    begin_scratch, check, end_scratch, failed, keep_scratch, release_since, take_floats,
)

cdef enum:
    WORK_PER_CELL = 64  # A prediction takes about as long as this many operations on each cell.


cdef inline Index cells_per_side(const Query* query, bint fine) noexcept nogil:
    if query.flat_axis == NO_AXIS:
        return FINE_VOLUME_CELLS if fine else VOLUME_CELLS
    return FINE_SLICE_CELLS if fine else SLICE_CELLS


cdef inline bint is_mirrored(const Query* query, int axis, double centre) noexcept nogil:
    """Tell whether the network sees a crop reversed along an axis.

    It does if the crop is in the second half of the image, and a crop in the very middle goes by
    the first marker. The network then sees the same inputs when the image is flipped.
    """
    cdef double middle = 0.5 * (query.image.grid.n[axis] - 1)
    if fabs(centre - middle) < 1e-6 and query.prompt.markers.count > 0:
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
        # The centre lies on a cell and not between two, so that a click is always sampled alike.
        middle = cells // 2 - 1 if is_mirrored(query, axis, centre) else cells // 2
        crop.n[axis] = cells
        crop.step[axis] = max(sides[axis] / cells, LEAST_STEP) / query.image.grid.h[axis]
        crop.first[axis] = centre - middle * crop.step[axis]
    return crop


cdef Crop crop_round(const Query* query, Box box, double margin, bint fine) noexcept nogil:
    cdef double sides[3]
    cdef double longest = 0
    cdef int axis
    for axis in range(3):
        sides[axis] = side(box, axis) * query.image.grid.h[axis]
        if axis != query.flat_axis:
            longest = max(longest, sides[axis])
    for axis in range(3):
        sides[axis] = margin * max(sides[axis], longest / MOST_STRETCH) + 4
    return crop_at(query, box, sides, fine)


cdef inline void swap(Index count, Out first, Out second) noexcept nogil:
    cdef Index i
    for i in range(count):
        first[i], second[i] = second[i], first[i]


cdef void mirror(
    const Query* query, const Crop* crop, Index channels, float* values
) noexcept nogil:
    cdef Index step = channels, line, i
    cdef float* start
    cdef int axis
    for axis in range(2, -1, -1):
        if is_mirrored(query, axis, crop.first[axis] + 0.5 * (crop.n[axis] - 1) * crop.step[axis]):
            for line in range(channels * cell_count(crop) // (step * crop.n[axis])):
                start = values + line * step * crop.n[axis]
                for i in range(crop.n[axis] // 2):
                    swap(step, start + i * step, start + (crop.n[axis] - 1 - i) * step)
        step *= crop.n[axis]


cdef double logit_bias(const Query* query) noexcept nogil:
    """Return what is added to the network's log odds."""
    cdef const Prompt* prompt = &query.prompt
    cdef double bias = GROW_LOGIT * query.grow
    if query.flat_axis != NO_AXIS or prompt.stroke.count > 0:
        return bias
    if box_size(prompt.box) > 0:
        return bias
    if box_size(prompt.prior.box) > 0 or prompt.markers.count > 1:
        return bias + SMALLER_BIAS
    return bias + VOLUME_BIAS


cdef Prediction predict(Workspace* work, const Query* query, Crop crop) noexcept nogil:
    cdef const Network* network = query.for_slices
    if query.flat_axis == NO_AXIS:
        network = query.for_volumes
    cdef Index size = cell_count(&crop), i
    cdef Grid grid = grid_of(crop.n, NULL)
    cdef float bias = <float>logit_bias(query)
    cdef bint has_contrast = False
    cdef Prediction result
    result.crop, result.markers, result.dice = crop, query.prompt.markers, 0
    result.logits = take_floats(work, size)

    # One prediction is short, so the caller is polled only at its end.
    cdef Executor unpolled = work.executor[0]
    cdef Workspace scratch = begin_scratch(work)
    unpolled.poll, scratch.executor = NULL, &unpolled
    cdef float* inputs = take_floats(&scratch, size * INPUT_COUNT)
    compute_inputs(&scratch, query.image, &query.prompt, &crop, inputs)
    if not failed(&scratch):
        for i in range(size):
            has_contrast |= inputs[i * INPUT_COUNT + DIFFERENCE] > 0
        mirror(query, &crop, INPUT_COUNT, inputs)
        result.dice = run_network(&scratch, network, &grid, inputs, result.logits)
        if not has_contrast:  # Any boundary in an even crop is a guess.
            result.dice = 0.01
        mirror(query, &crop, 1, result.logits)
        for i in range(size):
            result.logits[i] += bias
    end_scratch(work, &scratch)
    if not failed(work):
        check(work, checkpoint(work.executor, POLL_WORK))
    return result


cdef float* distance_round(
    Workspace* work, const Query* query, Patch mask, Crop* crop
) noexcept nogil:
    cdef Query plain = query[0]
    cdef Box box = bounding_box(mask)
    cdef Index i
    if box_size(box) == 0:
        return NULL
    if query.image.grid.n[0] > 1:
        plain.flat_axis = NO_AXIS
    plain.prompt.anti_markers.count, plain.prompt.box = 0, empty_box()
    crop[0] = crop_round(&plain, box, WIDE_MARGIN, False)
    cdef float* distance = take_floats(work, cell_count(crop))
    cdef void* before = work.newest
    cdef float* inputs = take_floats(work, cell_count(crop) * INPUT_COUNT)
    compute_inputs(work, query.image, &plain.prompt, crop, inputs)
    if not failed(work):
        for i in range(cell_count(crop)):
            distance[i] = ONE - sqrtf(HALF * inputs[i * INPUT_COUNT + FAR_SEEDS])
    release_since(work, before)
    return distance


cdef void run_job(void* jobs, Index item, int worker) noexcept nogil:
    cdef Job* job = <Job*>jobs + item
    cdef Executor serial = Executor(NULL, NULL, False, NULL, 1, 0, 0, 0)
    job.work.executor = &serial
    job.prediction = predict(&job.work, &job.query, job.prediction.crop)


cdef void predict_each(Workspace* work, Job* jobs, Index count) noexcept nogil:
    cdef Index i
    if failed(work):
        return
    for i in range(count):
        jobs[i].work = Workspace(NULL, OK, NULL)
    check(work, parallel_for(
        work.executor, run_job, jobs, count, WORK_PER_CELL * cell_count(&jobs[0].prediction.crop)
    ))
    for i in range(count):
        keep_scratch(work, &jobs[i].work)


cdef Patch predicted_cells(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    cdef Patch markers = new_patch(work, whole_box(prediction.crop.n))
    cdef Patch cells = new_patch(work, markers.box)
    cdef Index likeliest, i
    if failed(work):
        return cells
    cdef bint has_markers = mark_cells(&prediction.crop, query.prompt.markers, markers.mask) > 0
    for i in range(box_size(cells.box)):
        cells.mask[i] = (prediction.logits[i] > 0) | markers.mask[i]
    if not has_markers:
        # The likeliest cell stands in for a marker, so that the mask is one piece and not empty.
        likeliest = arg_max(box_size(cells.box), prediction.logits)
        cells.mask[likeliest] = markers.mask[likeliest] = 1
    return pieces_with(work, cells, markers, True)


cdef Box pixels_round(const Query* query, const Crop* crop, Patch cells, int margin) noexcept nogil:
    cdef Box box = bounding_box(cells)
    cdef Index count
    cdef int axis
    if box_size(box) == 0:
        return box
    for axis in range(3):
        count = <Index>ceil(margin / min(crop.step[axis] * query.image.grid.h[axis], 1.0))
        box.start[axis] = max(box.start[axis] - count, 0)
        box.stop[axis] = min(box.stop[axis] + count, crop.n[axis])
    return intersection(box_of_cells(crop, box), query.bounds)


cdef bint is_cut_off(const Query* query, const Crop* crop, Patch cells) noexcept nogil:
    cdef Box box = bounding_box(cells), seen = box_of_cells(crop, cells.box)
    cdef int axis
    if box_size(box) == 0:
        return False
    for axis in range(3):
        if box.start[axis] == 0 and seen.start[axis] > query.bounds.start[axis]:
            return True
        if box.stop[axis] == crop.n[axis] and seen.stop[axis] < query.bounds.stop[axis]:
            return True
    return False
