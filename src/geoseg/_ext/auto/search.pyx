"""Finding the object's scale, by a prediction in a crop of each size."""

from geoseg._ext.auto.constants cimport (
    BOX_MARGIN, CENTRALITY_WEIGHT, CLEAR_DICE, CLEAR_RANGE, CROP_RATIO, ENCLOSING_PENALTY,
    FILL_PENALTY, FULL_CROP, INNER_RATIO, LARGEST_CROP, LARGE_PENALTY, LEAST_AGREEMENT, MOST_SMALL,
    MOST_SPAN, SIMILAR_DICE, SLICE_CELLS, SMALLEST_STEP, SMALL_PENALTY, SPAN_PENALTY, SPAN_RATIO,
    USUAL_FILL, USUAL_SLICE_SIZE, USUAL_VOLUME_SIZE, VOLUME_CELLS, VOTE_TEMPERATURE,
)
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Patch, box_of_cells, box_of_points, box_size, cell_count, cell_size, side, whole_box
)
from geoseg._ext.auto.inputs cimport fill_box_shares
from geoseg._ext.auto.patches cimport cells_at, centrality
from geoseg._ext.auto.prediction cimport crop_at, predict, predicted_cells
from geoseg._ext.auto.pyramid cimport sample_values
from geoseg._ext.auto.query cimport NO_AXIS
from geoseg._ext.common.executor cimport OK, POLL_WORK, Executor, parallel_for
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.reductions cimport dot, total
from geoseg._ext.common.workspace cimport (
    check, failed, keep_scratch, release_since, take_floats
)


ctypedef struct Candidate:
    Workspace work  # Its own, since candidates are predicted on several threads.
    Prediction prediction
    float* mask     # 1 on the cells of the mask that are in the image.
    double size     # The mask's size in pixels.
    float centrality  # It is 1 if a marker is at the mask's deepest cell, and near 0 at its edge.


ctypedef struct Search:
    const Query* query
    double span        # The longest side of the box round the markers, in the spacing's unit.
    double pixel_size  # The area or volume of a pixel, in that unit.
    int count
    Candidate candidates[MAX_CROPS]  # From the smallest crop to the largest.
    double dice[MAX_CROPS][MAX_CROPS]


cdef void place_crops(Search* search) noexcept nogil:
    """Centre crops on the markers, from the least that holds them to one that holds the image."""
    cdef const Query* query = search.query
    cdef Box markers = box_of_points(query.prompt.markers)
    cdef double length = SMALLEST_STEP * (
        VOLUME_CELLS if query.flat_axis == NO_AXIS else SLICE_CELLS
    )
    cdef double largest = 0
    cdef double sides[3]
    cdef int axis
    search.span, search.pixel_size = 1, 1
    for axis in range(3):
        if axis != query.flat_axis:
            search.pixel_size *= query.image.grid.h[axis]
            search.span = max(search.span, (side(markers, axis) - 1) * query.image.grid.h[axis])
            length = max(length, BOX_MARGIN * side(markers, axis) * query.image.grid.h[axis])
            largest = max(
                largest, LARGEST_CROP * side(query.bounds, axis) * query.image.grid.h[axis]
            )
    # The ratio is larger than usual only if the usual one would need too many crops.
    cdef double ratio = max(
        CROP_RATIO, exponential(logarithm(<float>(largest / length)) / (MAX_CROPS - 1))
    )
    search.count = 0
    while search.count < MAX_CROPS:
        sides[0] = sides[1] = sides[2] = length
        search.candidates[search.count].prediction.crop = crop_at(query, markers, sides, False)
        search.count += 1
        if length >= largest:
            break
        length *= ratio


cdef void predict_candidate(void* data, Index item, int worker) noexcept nogil:
    cdef const Query* query = (<Search*>data).query
    cdef Candidate* candidate = &(<Search*>data).candidates[item]
    cdef Workspace* work = &candidate.work
    cdef Crop crop = candidate.prediction.crop
    cdef Executor serial = Executor(NULL, NULL, False, NULL, 1, 0, 0, 0)
    cdef Index i
    work.executor = &serial
    candidate.prediction = predict(work, query, crop)
    candidate.mask = take_floats(work, cell_count(&crop))
    cdef void* before = work.newest
    cdef Patch cells = predicted_cells(work, query, &candidate.prediction)
    fill_box_shares(work, &crop, query.bounds, candidate.mask)
    if failed(work):
        return
    for i in range(cell_count(&crop)):
        candidate.mask[i] *= cells.mask[i]
        cells.mask[i] = candidate.mask[i] > 0
    candidate.centrality = centrality(work, cells, cells_at(work, &crop, query.prompt.markers))
    candidate.size = total(cell_count(&crop), candidate.mask) * cell_size(&crop)
    release_since(work, before)


cdef double dice_between(
    Workspace* work, const Candidate* smaller, const Candidate* larger
) noexcept nogil:
    """Return the Dice score of two candidates' masks, measured on the cells of the smaller crop."""
    cdef const Crop* crop = &smaller.prediction.crop
    cdef const float* other = sample_values(work, larger.mask, &larger.prediction.crop, crop)
    if failed(work):
        return 0
    cdef double overlap = dot(cell_count(crop), smaller.mask, other) * cell_size(crop)
    return 2 * overlap / (smaller.size + larger.size)


cdef inline double log_width(const Query* query, double size) noexcept nogil:
    return logarithm(<float>size) / (3 if query.flat_axis == NO_AXIS else 2)


cdef double size_penalty(const Search* search, const Candidate* candidate) noexcept nogil:
    """Return how unusual a mask's size is, for the image and for the spread of the markers."""
    cdef const Query* query = search.query
    cdef double usual = USUAL_VOLUME_SIZE if query.flat_axis == NO_AXIS else USUAL_SLICE_SIZE
    cdef double excess = log_width(query, candidate.size / box_size(query.bounds))
    excess = max(excess - logarithm(<float>usual), -MOST_SMALL)
    cdef double penalty = (LARGE_PENALTY if excess > 0 else SMALL_PENALTY) * excess * excess

    # Separate clicks tend to span their object. One click or a stroke says little of its size.
    cdef double separateness = max(1 - query.prompt.markers.count / search.span, 0.0)
    excess = log_width(query, candidate.size * search.pixel_size)
    excess = min(max(excess - logarithm(<float>(SPAN_RATIO * search.span)), 0.0), MOST_SPAN)
    return penalty + separateness * SPAN_PENALTY * excess


cdef double log_weight(const Search* search, const Candidate* candidate) noexcept nogil:
    """Return the log of the expected Dice, less the penalties for an unusual size.

    The network is also less reliable if the mask is very large or small for its crop.
    """
    cdef const Crop* crop = &candidate.prediction.crop
    cdef double fill = candidate.size / (cell_count(crop) * cell_size(crop))
    cdef double misfit = log_width(search.query, fill) - logarithm(<float>USUAL_FILL)
    if fill > FULL_CROP:  # The object goes on beyond this crop.
        misfit *= 2
    return (
        logarithm(candidate.prediction.dice) + CENTRALITY_WEIGHT * candidate.centrality
        - size_penalty(search, candidate) - FILL_PENALTY * misfit * misfit
    )


cdef double clarity_within(const Search* search, int outer) noexcept nogil:
    """Return a number from 0 to 1 that is high if a candidate holds a clear, far smaller one.

    A candidate is clear if the network is sure of it, and gives it again in the next larger crop.
    """
    cdef double clarity = 0, certainty, ratio
    cdef int i
    for i in range(search.count - 1):
        ratio = search.candidates[outer].size / search.candidates[i].size
        if log_width(search.query, ratio) > logarithm(<float>INNER_RATIO):
            certainty = min(search.candidates[i].prediction.dice, search.dice[i][i + 1] + 0.02)
            clarity = max(clarity, (certainty - CLEAR_DICE) / CLEAR_RANGE)
    return min(clarity, 1.0)


cdef Prediction consensus(
    Workspace* work, const Search* search, const double* weights, int best
) noexcept nogil:
    """Return the weighted mean of the predictions that resemble one, on that one's cells."""
    cdef Prediction mean = search.candidates[best].prediction
    cdef Index size = cell_count(&mean.crop), i
    mean.logits = take_floats(work, size)
    cdef void* before = work.newest
    cdef float* seen = take_floats(work, size)
    cdef float* counts = take_floats(work, size)
    cdef const Prediction* other
    cdef const float* logits
    cdef float weight
    cdef int j
    for j in range(search.count):
        weight = <float>(weights[j] / weights[best])
        if search.dice[best][j] < LEAST_AGREEMENT or weight < 0.01:
            continue
        other = &search.candidates[j].prediction
        logits = sample_values(work, other.logits, &other.crop, &mean.crop)
        fill_box_shares(work, &mean.crop, box_of_cells(&other.crop, whole_box(other.crop.n)), seen)
        if failed(work):
            return mean
        for i in range(size):
            counts[i] += weight * seen[i]
            mean.logits[i] += weight * seen[i] * min(max(logits[i], <float>-6), <float>6)
    for i in range(size):
        mean.logits[i] /= counts[i] + <float>1e-6
    release_since(work, before)
    return mean


cdef void rank(Workspace* work, const Search* search, int wanted, Ranking* ranking) noexcept nogil:
    """Choose the candidate that agrees most with the others, and then with those that remain."""
    cdef double weights[MAX_CROPS]
    cdef double votes[MAX_CROPS]
    cdef double greatest = -1e300
    cdef int best, i, j
    for i in range(search.count):
        weights[i] = log_weight(search, &search.candidates[i])
        weights[i] -= ENCLOSING_PENALTY * clarity_within(search, i)
        greatest = max(greatest, weights[i])
    for i in range(search.count):
        weights[i] = exponential(<float>((weights[i] - greatest) / VOTE_TEMPERATURE))
    while ranking.count < wanted and not failed(work):
        best = -1
        for i in range(search.count):
            votes[i] = 0
            for j in range(search.count):
                votes[i] += weights[j] * search.dice[i][j]
            if weights[i] > 0 and (best < 0 or votes[i] > votes[best]):
                best = i
        if best < 0:
            return
        ranking.predictions[ranking.count] = consensus(work, search, weights, best)
        ranking.log_widths[ranking.count] = log_width(search.query, search.candidates[best].size)
        ranking.count += 1
        for i in range(search.count):
            if search.dice[best][i] > SIMILAR_DICE:
                weights[i] = 0


cdef void search(Workspace* work, const Query* query, int wanted, Ranking* ranking) noexcept nogil:
    cdef Search job
    cdef int i, j
    ranking.count = 0
    if failed(work):
        return
    job.query = query
    place_crops(&job)
    for i in range(job.count):
        job.candidates[i].work = Workspace(NULL, OK, NULL)
    check(work, parallel_for(work.executor, predict_candidate, &job, job.count, POLL_WORK))
    for i in range(job.count):
        keep_scratch(work, &job.candidates[i].work)

    cdef void* before = work.newest
    for i in range(job.count):
        job.dice[i][i] = 1
        for j in range(i):
            if not failed(work):
                job.dice[i][j] = dice_between(work, &job.candidates[j], &job.candidates[i])
                job.dice[j][i] = job.dice[i][j]
            release_since(work, before)
    if not failed(work):
        rank(work, &job, wanted, ranking)
