"""Finding the object's scale: steps 1 and 2 of "From a click to a mask" in docs/one-click.md.

A click does not say how large its object is. So the network predicts a mask in crops of many sizes,
all centred on the markers, and those predictions then vote:

1. Each prediction is a voter, and gets a weight. The weight rises with the Dice score that the
   network expects, and falls if the mask has an unusual size.
2. Each voter votes for every mask, its own included. A vote is the voter's weight times the Dice
   score between that mask and the voter's mask.
3. The mask with the most votes wins, and is averaged with the predictions that resemble it.

To rank further candidates, the voters that resemble the winner lose their weight, and the vote is
held again.
"""

from libc.float cimport DBL_MAX

from geoseg._ext.auto.constants cimport (
    AGREEMENT_ALLOWANCE, BOX_MARGIN, CENTRALITY_WEIGHT, CLEAR_DICE, CLEAR_RANGE, CROP_RATIO,
    DIVISOR_FLOOR, ENCLOSING_PENALTY, FILL_PENALTY, FIRST_CELL_LENGTH, FULL_CROP, FULL_CROP_FACTOR,
    INNER_RATIO, LARGEST_CROP, LARGE_PENALTY, MAX_LOG_SHORTFALL, MAX_LOG_SPAN_EXCESS,
    MAX_VOTE_LOGIT, MIN_AGREEMENT, MIN_RELATIVE_WEIGHT, SIMILAR_DICE, SLICE_CELLS, SMALL_PENALTY,
    SPAN_PENALTY, SPAN_RATIO, USUAL_FILL, USUAL_SLICE_SIZE, USUAL_VOLUME_SIZE, VOLUME_CELLS,
    VOTE_TEMPERATURE,
)
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Patch, box_of_cells, box_of_points, box_size, cell_count, cell_size, side, whole_box,
)
from geoseg._ext.auto.inputs cimport fill_box_shares
from geoseg._ext.auto.parallel cimport run_in_parallel
from geoseg._ext.auto.patches cimport cells_at, centrality
from geoseg._ext.auto.prediction cimport crop_at, predict, predicted_cells
from geoseg._ext.auto.pyramid cimport sample_values
from geoseg._ext.auto.query cimport is_volume
from geoseg._ext.common.executor cimport POLL_WORK
from geoseg._ext.common.exp_log cimport exponential, logarithm
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.reductions cimport dot, total
from geoseg._ext.common.workspace cimport failed, release_since, take_floats

cdef enum:
    NO_WINNER = -1


# A voter is the prediction at one scale, with the measurements of its mask.
ctypedef struct Voter:
    Prediction prediction
    # This has one value for each cell of the crop. It is 0 outside the predicted mask. Inside, it
    # is the share of the cell that lies within the query's `bounds`.
    float* mask
    # This is the number of pixels that the mask covers.
    double size
    # This is 1 if a marker is at the mask's deepest cell, and near 0 if all are at its boundary.
    float centrality


ctypedef struct Search:
    const Query* query
    # The span is the longest side of the box around the markers' centres, and is at least 1. Its
    # unit is the shortest side of a pixel.
    double span
    # This is the area or the volume of one pixel, in the same unit of length.
    double pixel_size
    # There are `count` voters, in order from the smallest crop to the largest.
    int count
    Voter voters[MAX_CROPS]
    # This holds the Dice score between the masks of each pair of voters.
    double agreement[MAX_CROPS][MAX_CROPS]


cdef void measure_markers(Search* search) noexcept nogil:
    """Set the search's `span` and `pixel_size`."""
    cdef const Query* query = search.query
    cdef Box markers = box_of_points(query.prompt.markers)
    cdef int axis
    search.span, search.pixel_size = 1, 1
    for axis in range(3):
        if axis != query.flat_axis:
            search.pixel_size *= query.image.grid.h[axis]
            search.span = max(search.span, (side(markers, axis) - 1) * query.image.grid.h[axis])


cdef void place_crops(Search* search) noexcept nogil:
    """Give each voter a crop, from one that just holds the markers to one as wide as the image."""
    cdef const Query* query = search.query
    cdef Box markers = box_of_points(query.prompt.markers)
    cdef double length = FIRST_CELL_LENGTH * (VOLUME_CELLS if is_volume(query) else SLICE_CELLS)
    cdef double largest = 0, spacing
    cdef double sides[3]
    cdef int axis
    for axis in range(3):
        if axis != query.flat_axis:
            spacing = query.image.grid.h[axis]
            length = max(length, BOX_MARGIN * side(markers, axis) * spacing)
            largest = max(largest, LARGEST_CROP * side(query.bounds, axis) * spacing)
    # In a huge image, the ratio is raised so that MAX_CROPS crops are enough to reach the largest.
    cdef double ratio = max(
        CROP_RATIO, exponential(logarithm(<float>(largest / length)) / (MAX_CROPS - 1))
    )
    search.count = 0
    while search.count < MAX_CROPS:
        sides[0] = sides[1] = sides[2] = length
        search.voters[search.count].prediction.crop = crop_at(query, markers, sides, fine=False)
        search.count += 1
        if length >= largest:
            break
        length *= ratio


cdef void predict_voter(Workspace* work, void* data, Index item) noexcept nogil:
    """Predict in one voter's crop, and measure the mask. `data` is the `Search`."""
    cdef Search* search = <Search*>data
    cdef const Query* query = search.query
    cdef Voter* voter = &search.voters[item]
    cdef Crop crop = voter.prediction.crop
    cdef Index i
    voter.prediction = predict(work, query, crop)
    voter.mask = take_floats(work, cell_count(&crop))

    cdef void* before = work.newest
    cdef Patch cells = predicted_cells(work, query, &voter.prediction)
    fill_box_shares(work, &crop, query.bounds, voter.mask)
    if failed(work):
        return
    # The crop may reach beyond the bounds, and the cells out there do not count.
    for i in range(cell_count(&crop)):
        voter.mask[i] *= cells.mask[i]
        cells.mask[i] = voter.mask[i] > 0
    voter.centrality = centrality(work, cells, cells_at(work, &crop, query.prompt.markers))
    voter.size = total(cell_count(&crop), voter.mask) * cell_size(&crop)
    release_since(work, before)


cdef double dice_between(Workspace* work, const Voter* smaller, const Voter* larger) noexcept nogil:
    """Return the Dice score of two voters' masks, measured on the cells of the smaller crop."""
    cdef const Crop* crop = &smaller.prediction.crop
    cdef const float* other = sample_values(work, larger.mask, &larger.prediction.crop, crop)
    if failed(work):
        return 0
    cdef double overlap = dot(cell_count(crop), smaller.mask, other) * cell_size(crop)
    return 2 * overlap / (smaller.size + larger.size)


cdef void measure_agreement(Workspace* work, Search* search) noexcept nogil:
    """Fill in the search's `agreement`."""
    cdef void* before = work.newest
    cdef int i, j
    for i in range(search.count):
        search.agreement[i][i] = 1
        for j in range(i):
            if failed(work):
                return
            search.agreement[i][j] = dice_between(work, &search.voters[j], &search.voters[i])
            search.agreement[j][i] = search.agreement[i][j]
            release_since(work, before)


cdef inline double log_width(const Query* query, double size) noexcept nogil:
    """Return the log of the side of a square or cube of some size.

    Given a ratio of two sizes, this returns the log of the ratio of their widths.
    """
    return logarithm(<float>size) / (3 if is_volume(query) else 2)


cdef double size_penalty(const Search* search, const Voter* voter) noexcept nogil:
    """Return the penalty for a mask that is unusually large or small for the image."""
    cdef const Query* query = search.query
    cdef double usual = USUAL_VOLUME_SIZE if is_volume(query) else USUAL_SLICE_SIZE
    cdef double excess = log_width(query, voter.size / box_size(query.bounds))
    excess = max(excess - logarithm(<float>usual), -MAX_LOG_SHORTFALL)
    return (LARGE_PENALTY if excess > 0 else SMALL_PENALTY) * excess * excess


cdef double span_penalty(const Search* search, const Voter* voter) noexcept nogil:
    """Return the penalty for a mask that is much wider than the span of the clicks in it.

    Separate clicks tend to span their object, but one click or a stroke says little of its size. So
    the penalty is multiplied by `separateness`, which is near 1 for a few markers that lie far
    apart. It is near 0 for one click or a stroke, which has about one marker for each pixel of its
    span.
    """
    cdef const Query* query = search.query
    cdef double separateness = max(1 - query.prompt.markers.count / search.span, 0.0)
    cdef double excess = log_width(query, voter.size * search.pixel_size)
    excess -= logarithm(<float>(SPAN_RATIO * search.span))
    return separateness * SPAN_PENALTY * min(max(excess, 0.0), MAX_LOG_SPAN_EXCESS)


cdef double fill_penalty(const Search* search, const Voter* voter) noexcept nogil:
    """Return the penalty for a mask that is large or small for its crop, and so less reliable."""
    cdef const Crop* crop = &voter.prediction.crop
    cdef double fill = voter.size / (cell_count(crop) * cell_size(crop))
    cdef double misfit = log_width(search.query, fill) - logarithm(<float>USUAL_FILL)
    if fill > FULL_CROP:
        misfit *= FULL_CROP_FACTOR
    return FILL_PENALTY * misfit * misfit


cdef double enclosing_penalty(const Search* search, const Voter* outer) noexcept nogil:
    """Return the penalty for a mask that encloses a clear and far smaller object.

    An object is clear if the network is sure of it, and finds it again in the next larger crop.
    """
    cdef double clarity = 0, certainty
    cdef const Voter* inner
    cdef int i
    for i in range(search.count - 1):
        inner = &search.voters[i]
        if log_width(search.query, outer.size / inner.size) > logarithm(<float>INNER_RATIO):
            certainty = min(inner.prediction.dice, search.agreement[i][i + 1] + AGREEMENT_ALLOWANCE)
            clarity = max(clarity, (certainty - CLEAR_DICE) / CLEAR_RANGE)
    return ENCLOSING_PENALTY * min(clarity, 1.0)


cdef double log_weight(const Search* search, const Voter* voter) noexcept nogil:
    """Return the log of a voter's weight, before `weigh_voters` divides it by VOTE_TEMPERATURE."""
    cdef double result = logarithm(voter.prediction.dice) + CENTRALITY_WEIGHT * voter.centrality
    result -= size_penalty(search, voter) + span_penalty(search, voter)
    result -= fill_penalty(search, voter)
    result -= enclosing_penalty(search, voter)
    return result


cdef void weigh_voters(const Search* search, double* weights) noexcept nogil:
    """Write each voter's weight. The greatest weight is 1."""
    cdef double greatest = -DBL_MAX
    cdef int i
    for i in range(search.count):
        weights[i] = log_weight(search, &search.voters[i])
        greatest = max(greatest, weights[i])
    for i in range(search.count):
        weights[i] = exponential(<float>((weights[i] - greatest) / VOTE_TEMPERATURE))


cdef int find_winner(const Search* search, const double* weights) noexcept nogil:
    """Return the voter whose mask gets the most votes, or NO_WINNER if none has any weight."""
    cdef double most_votes = 0, votes
    cdef int winner = NO_WINNER, i, j
    for i in range(search.count):
        votes = 0
        for j in range(search.count):
            votes += weights[j] * search.agreement[i][j]
        if weights[i] > 0 and (winner == NO_WINNER or votes > most_votes):
            winner, most_votes = i, votes
    return winner


cdef Prediction average_with_similar(
    Workspace* work, const Search* search, const double* weights, int winner
) noexcept nogil:
    """Return the weighted mean of the predictions that resemble the winner's, on its crop."""
    cdef Prediction mean = search.voters[winner].prediction
    cdef Index size = cell_count(&mean.crop), i
    mean.logits = take_floats(work, size)

    cdef void* before = work.newest
    cdef float* coverage = take_floats(work, size)
    cdef float* weight_sums = take_floats(work, size)
    cdef const Prediction* other
    cdef const float* logits
    cdef float weight, logit
    cdef Box other_box
    cdef int j
    for j in range(search.count):
        weight = <float>(weights[j] / weights[winner])
        if search.agreement[winner][j] < MIN_AGREEMENT or weight < MIN_RELATIVE_WEIGHT:
            continue
        other = &search.voters[j].prediction
        logits = sample_values(work, other.logits, &other.crop, &mean.crop)
        # A prediction counts only on the cells that its own crop covers.
        other_box = box_of_cells(&other.crop, whole_box(other.crop.n))
        fill_box_shares(work, &mean.crop, other_box, coverage)
        if failed(work):
            return mean
        for i in range(size):
            logit = min(max(logits[i], -MAX_VOTE_LOGIT), MAX_VOTE_LOGIT)
            weight_sums[i] += weight * coverage[i]
            mean.logits[i] += weight * coverage[i] * logit
    for i in range(size):
        mean.logits[i] /= weight_sums[i] + DIVISOR_FLOOR
    release_since(work, before)
    return mean


cdef void vote(Workspace* work, const Search* search, int wanted, Ranking* ranking) noexcept nogil:
    """Hold the vote up to `wanted` times, and append each winner to the ranking."""
    cdef double weights[MAX_CROPS]
    cdef int winner, i
    weigh_voters(search, weights)
    while ranking.count < wanted and not failed(work):
        winner = find_winner(search, weights)
        if winner == NO_WINNER:
            return
        ranking.predictions[ranking.count] = average_with_similar(work, search, weights, winner)
        ranking.log_widths[ranking.count] = log_width(search.query, search.voters[winner].size)
        ranking.count += 1
        for i in range(search.count):
            if search.agreement[winner][i] > SIMILAR_DICE:
                weights[i] = 0


cdef void search_scales(
    Workspace* work, const Query* query, int wanted, Ranking* ranking
) noexcept nogil:
    cdef Search search
    ranking.count = 0
    if failed(work):
        return
    search.query = query
    measure_markers(&search)
    place_crops(&search)
    # Each crop is declared to cost POLL_WORK, so the executor polls for a cancellation after every
    # batch of one crop for each worker.
    run_in_parallel(work, predict_voter, &search, search.count, POLL_WORK)
    measure_agreement(work, &search)
    if not failed(work):
        vote(work, &search, wanted, ranking)
