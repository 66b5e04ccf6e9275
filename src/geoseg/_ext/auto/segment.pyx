"""The default model's whole call: a first mask if there is no prior, and then the corrections."""

from libc.math cimport INFINITY
from libc.string cimport memset

from geoseg._ext.auto.constants cimport (
    MOST_CLICKS, BOX_MARGIN, FIT_MARGIN, OTHER_GROW, SAME_DICE, WIDE_MARGIN,
)
from geoseg._ext.auto.correction cimport apply_change, correct
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Patch, Points, box_of_points, box_size, cell_of, empty_box, enclosing, point_at,
    whole_box,
)
from geoseg._ext.auto.objects cimport fit_object, solve_object
from geoseg._ext.auto.patches cimport (
    dice_of, new_patch, paint_patch, paint_points, patch_on, pieces_with, pixels_and_points,
    points_where,
)
from geoseg._ext.auto.prediction cimport crop_round, predict, predicted_cells
from geoseg._ext.auto.query cimport NO_AXIS, Prediction
from geoseg._ext.auto.readings cimport rank_readings
from geoseg._ext.auto.search cimport Ranking
from geoseg._ext.auto.solve cimport pixels_above
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport begin_scratch, end_scratch, failed, keep_scratch, take


cdef inline bint wants_more(const Workspace* work, const Answers* answers) noexcept nogil:
    return answers.count < answers.wanted and not failed(work)


cdef inline void append(Answers* answers, Answer answer) noexcept nogil:
    answers.answers[answers.count] = answer
    answers.count += 1


cdef Answer unsolved(Patch mask) noexcept nogil:
    cdef Answer answer
    memset(&answer, 0, sizeof(answer))
    answer.mask = mask
    return answer


cdef Points first_stroke(Workspace* work, Points marks) noexcept nogil:
    """Return the marks that are joined to the first one."""
    cdef Workspace scratch = begin_scratch(work)
    cdef Patch every = new_patch(&scratch, box_of_points(marks))
    cdef Patch first = new_patch(&scratch, every.box)
    paint_points(every, marks, 1)
    paint_points(first, Points(marks.coordinates, 1), 1)
    cdef Points stroke = points_where(work, marks, pieces_with(&scratch, every, first, True), True)
    end_scratch(work, &scratch)
    return stroke


cdef bint choose_stroke(Workspace* work, Query* query, bint adding) noexcept nogil:
    """Set the query's stroke to the next that contradicts its prior, if there is one."""
    cdef Points marks = query.prompt.markers if adding else query.prompt.anti_markers
    marks = points_where(work, marks, query.prompt.prior, not adding)
    if marks.count == 0:
        return False
    query.prompt.stroke, query.prompt.adding = first_stroke(work, marks), adding
    return not failed(work)


cdef Answer obey_marks(Workspace* work, Query* query, Answer answer) noexcept nogil:
    """Correct an answer by each stroke that contradicts it, in turn.

    The query is left with the prior and the stroke of the last correction. Removals come first, so
    that none of them crosses a piece that this call has added.
    """
    # Only the latest answer and the one before it are kept in memory.
    cdef Workspace older = begin_scratch(work), latest = begin_scratch(work), newer
    cdef Query step = query[0]
    cdef bint stopped_early = answer.stopped_early
    step.prompt.box = empty_box()
    while not failed(&latest):
        newer = begin_scratch(work)
        step.prompt.prior = answer.mask
        if not (choose_stroke(&newer, &step, False) or choose_stroke(&newer, &step, True)):
            end_scratch(work, &newer)
            break
        query[0] = step
        answer = correct(&newer, &step)
        stopped_early |= answer.stopped_early
        end_scratch(work, &older)
        older, latest = latest, newer
    keep_scratch(work, &older)
    keep_scratch(work, &latest)
    answer.stopped_early = stopped_early
    return answer


cdef Points markers_of_first_object(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    """Return the markers that lie in the same piece of a prediction as the first marker."""
    cdef Points markers = query.prompt.markers
    cdef Patch cells = predicted_cells(work, query, prediction)
    cdef Patch first = new_patch(work, cells.box)
    cdef Index* kept = <Index*>take(work, markers.count, 3 * sizeof(Index))
    cdef Index count = 0, i, axis
    if failed(work):
        return markers
    first.mask[cell_of(&prediction.crop, point_at(markers, 0))] = 1
    cells = pieces_with(work, cells, first, True)
    if failed(work):
        return markers
    for i in range(markers.count):
        if cells.mask[cell_of(&prediction.crop, point_at(markers, i))]:
            for axis in range(3):
                kept[3 * count + axis] = point_at(markers, i)[axis]
            count += 1
    return Points(kept, count)


cdef Points middle_marker(const Query* query) noexcept nogil:
    """Return the marker that is nearest to the others."""
    cdef Points markers = query.prompt.markers
    cdef double squares, least = INFINITY
    cdef Index best = 0, i, j, axis
    for i in range(markers.count):
        squares = 0
        for j in range(markers.count):
            for axis in range(3):
                squares += (
                    (point_at(markers, i)[axis] - point_at(markers, j)[axis])
                    * query.image.grid.h[axis]
                ) ** 2
        if squares < least:
            best, least = i, squares
    return Points(point_at(markers, best), 1)


cdef bint is_new(const Answers* answers, Patch mask) noexcept nogil:
    cdef int i
    for i in range(answers.count):
        if dice_of(answers.answers[i].mask, mask) > SAME_DICE:
            return False
    return True


cdef void find_by_markers(Workspace* work, const Query* query, Answers* answers) noexcept nogil:
    cdef Query first = query[0], rest
    cdef Ranking ranking
    cdef Answer answer
    cdef int i
    if query.flat_axis == NO_AXIS and query.prompt.markers.count <= MOST_CLICKS:
        # A volume's crop that held all the clicks would be too coarse for a long, thin object.
        first.prompt.markers = middle_marker(query)
    rank_readings(work, &first, answers.wanted > 1, &ranking)
    if failed(work):
        return
    # Objects that lie far apart need a crop each. The markers left out are added as corrections.
    cdef Points joined = markers_of_first_object(work, &first, &ranking.predictions[0])
    if joined.count < first.prompt.markers.count:
        first.prompt.markers = joined
        rank_readings(work, &first, answers.wanted > 1, &ranking)
    for i in range(ranking.count):
        if wants_more(work, answers):
            rest = query[0]
            answer = obey_marks(work, &rest, fit_object(work, &first, &ranking.predictions[i]))
            if is_new(answers, answer.mask):
                append(answers, answer)


cdef void find_in_box(Workspace* work, const Query* query, Answers* answers) noexcept nogil:
    """Find the object of a box, and offer a larger and a smaller reading of it as well."""
    cdef Crop crop = crop_round(query, query.bounds, BOX_MARGIN, True)
    cdef Query reading = query[0]
    cdef Answer answer
    cdef double changes[3]
    cdef int i
    changes[0], changes[1], changes[2] = 0, OTHER_GROW, -OTHER_GROW
    for i in range(3):
        if wants_more(work, answers):
            reading.grow = query.grow + changes[i]
            answer = solve_object(work, &reading, predict(work, &reading, crop))
            if is_new(answers, answer.mask):
                append(answers, answer)


cdef void find_from_slice(Workspace* work, Query query, Answers* answers) noexcept nogil:
    """Mark the object of a box on one slice, anti-mark the rest of it, and find its depth."""
    cdef Answers on_slice
    cdef Box plane = whole_box(query.image.grid.n)
    plane.start[query.flat_axis] = query.bounds.start[query.flat_axis]
    plane.stop[query.flat_axis] = query.bounds.stop[query.flat_axis]
    on_slice.wanted, on_slice.count = 1, 0
    find_in_box(work, &query, &on_slice)
    if failed(work):
        return
    cdef Patch drawn = patch_on(work, on_slice.answers[0].mask, plane)
    query.prompt.markers = pixels_and_points(work, drawn, True, Points(NULL, 0))
    query.prompt.anti_markers = pixels_and_points(work, drawn, False, query.prompt.anti_markers)
    query.prompt.box, query.bounds = empty_box(), whole_box(query.image.grid.n)
    query.flat_axis = NO_AXIS
    if query.prompt.markers.count == 0:
        append(answers, on_slice.answers[0])
    else:
        find_by_markers(work, &query, answers)


cdef void add_object_in_box(Workspace* work, Query query, Answers* answers) noexcept nogil:
    cdef Patch prior = query.prompt.prior, found
    cdef int i
    # The markers are all in the prior already, and say nothing of the new object.
    query.prompt.prior.box, query.prompt.markers = empty_box(), Points(NULL, 0)
    find_in_box(work, &query, answers)
    for i in range(answers.count):
        found = answers.answers[i].mask
        answers.answers[i].mask = patch_on(work, prior, enclosing(prior.box, found.box))
        paint_patch(answers.answers[i].mask, found, 1)


cdef Patch changed_pixels(Workspace* work, Patch before, Patch after) noexcept nogil:
    cdef Box box = enclosing(before.box, after.box)
    cdef Patch changed = patch_on(work, before, box), added = patch_on(work, after, box)
    paint_patch(added, before, 0)
    paint_patch(changed, after, 0)
    paint_patch(changed, added, 1)
    return changed


cdef void add_other_corrections(
    Workspace* work, const Query* last, Answers* answers
) noexcept nogil:
    """Offer the objects at the last stroke, at each scale, as other pieces for it to change."""
    cdef Query at_stroke = last[0], rest
    cdef Answers pieces
    cdef Ranking ranking
    cdef Answer answer
    cdef Patch piece
    cdef int i
    at_stroke.prompt.markers, at_stroke.prompt.anti_markers = last.prompt.stroke, Points(NULL, 0)
    at_stroke.prompt.prior.box, at_stroke.prompt.stroke = empty_box(), Points(NULL, 0)
    pieces.count = 0
    append(&pieces, unsolved(changed_pixels(work, last.prompt.prior, answers.answers[0].mask)))
    rank_readings(work, &at_stroke, True, &ranking)
    for i in range(ranking.count):
        if wants_more(work, answers):
            answer, rest = fit_object(work, &at_stroke, &ranking.predictions[i]), last[0]
            answer.mask = apply_change(work, last, answer.mask)
            answer = obey_marks(work, &rest, answer)
            piece = changed_pixels(work, last.prompt.prior, answer.mask)
            if is_new(&pieces, piece):
                append(&pieces, unsolved(piece))
                append(answers, answer)


cdef float confidence_in_prior(Workspace* work, const Query* query) noexcept nogil:
    """Return the Dice score that the network expects, times its agreement with the prior."""
    cdef Patch prior = query.prompt.prior
    if box_size(prior.box) == 0:
        return 0
    cdef Prediction prediction = predict(
        work, query, crop_round(query, prior.box, FIT_MARGIN, False)
    )
    cdef Patch mask = pixels_above(work, prediction.logits, &prediction.crop, 0, prior.box)
    return <float>(prediction.dice * dice_of(prior, mask))


cdef void find_answers(
    Workspace* work, Query query, bint has_prior, Answers* answers
) noexcept nogil:
    cdef bint has_box = box_size(query.prompt.box) > 0
    cdef Answer answer
    answers.count = 0
    if box_size(query.prompt.prior.box) == 0 and has_box:
        if query.flat_axis != NO_AXIS and query.image.grid.n[0] > 1 and not has_prior:
            find_from_slice(work, query, answers)
        else:
            find_in_box(work, &query, answers)
        return
    if box_size(query.prompt.prior.box) == 0 and query.prompt.markers.count > 0:
        find_by_markers(work, &query, answers)
        return

    answer = obey_marks(work, &query, unsolved(query.prompt.prior))
    if query.prompt.stroke.count > 0:
        append(answers, answer)
        if wants_more(work, answers):
            add_other_corrections(work, &query, answers)
    elif has_box:
        add_object_in_box(work, query, answers)
    else:
        answer.confidence = confidence_in_prior(work, &query)
        append(answers, answer)


cdef Answer refine(Workspace* work, const Query* query) noexcept nogil:
    cdef Prediction prediction = predict(
        work, query, crop_round(query, query.prompt.prior.box, WIDE_MARGIN, False)
    )
    return fit_object(work, query, &prediction)
