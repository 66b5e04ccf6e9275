"""The top level of the default model, which chooses what to do with the user's prompts.

`find_answers`, near the end, is the entry point. With no prior it finds an object from the markers
or in the box. With a prior it applies each stroke that contradicts the prior as a correction. The
modules that do the work follow the steps of docs/one-click.md:

- Steps 1 and 2, the predictions at each scale and their vote, are in `search` and `candidates`.
- Step 3, the prediction in a fitted crop, is in `objects` and `planes`.
- Step 4, the solve on the pixels, is in `forcing` and `solve`.
- Corrections are in `correction`.
- Each of those predicts through `prediction`, which uses `pyramid`, `contrast`, `inputs` and
  `network`.
"""

from libc.math cimport INFINITY
from libc.string cimport memset

from geoseg._ext.auto.candidates cimport rank_candidates
from geoseg._ext.auto.constants cimport (
    BOX_CANDIDATE_GROW, BOX_MARGIN, FIT_MARGIN, MAX_CLICKS, SAME_DICE, WIDE_MARGIN,
)
from geoseg._ext.auto.correction cimport apply_change, correct
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Patch, Points, box_of_points, box_size, cell_of, empty_box, enclosing, no_points,
    point_at, whole_box,
)
from geoseg._ext.auto.objects cimport refit_and_solve, solve_object
from geoseg._ext.auto.patches cimport (
    dice_of, new_patch, paint_patch, paint_points, patch_on, pieces_holding, pixels_and_points,
    points_where,
)
from geoseg._ext.auto.prediction cimport crop_around, predict, predicted_cells
from geoseg._ext.auto.query cimport NO_AXIS, Prediction, is_volume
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
    """Return an answer that has a mask, and no prediction or solve."""
    cdef Answer answer
    memset(&answer, 0, sizeof(answer))
    answer.mask = mask
    return answer


cdef Points first_stroke(Workspace* work, Points points) noexcept nogil:
    """Return the connected group of points that holds the first point."""
    cdef Workspace scratch = begin_scratch(work)
    cdef Patch every = new_patch(&scratch, box_of_points(points))
    cdef Patch first = new_patch(&scratch, every.box)
    paint_points(every, points, 1)
    paint_points(first, Points(points.coordinates, 1), 1)
    cdef Patch piece = pieces_holding(&scratch, every, first, diagonal=True)
    cdef Points stroke = points_where(work, points, piece, inside=True)
    end_scratch(work, &scratch)
    return stroke


cdef bint choose_stroke(Workspace* work, Query* query) noexcept nogil:
    """Set the query's stroke to the next one that contradicts the prior, or return False.

    Removals come first, so that they cannot cut into a piece that the same call has added.
    """
    cdef Points wrong = points_where(
        work, query.prompt.anti_markers, query.prompt.prior, inside=True
    )
    cdef bint adding = wrong.count == 0
    if adding:
        wrong = points_where(work, query.prompt.markers, query.prompt.prior, inside=False)
    if wrong.count == 0:
        return False
    query.prompt.stroke = first_stroke(work, wrong)
    query.prompt.adding = adding
    return not failed(work)


cdef Answer apply_corrections(Workspace* work, Query* query, Answer answer) noexcept nogil:
    """Correct an answer by each stroke that contradicts it, in turn.

    If there is any correction, the query is left with the prior and the stroke of the last one.
    """
    # Each correction gets its own workspace. Only the last two workspaces are kept, so the memory
    # does not grow with the number of strokes. `latest` holds the answer, and `older` its prior.
    cdef Workspace older = begin_scratch(work), latest = begin_scratch(work), newer
    cdef Query step = query[0]
    cdef bint stopped_early = answer.stopped_early
    step.prompt.box = empty_box()
    while not failed(&latest):
        newer = begin_scratch(work)
        step.prompt.prior = answer.mask
        if not choose_stroke(&newer, &step):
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
    cells = pieces_holding(work, cells, first, diagonal=True)
    if failed(work):
        return markers
    for i in range(markers.count):
        if cells.mask[cell_of(&prediction.crop, point_at(markers, i))]:
            for axis in range(3):
                kept[3 * count + axis] = point_at(markers, i)[axis]
            count += 1
    return Points(kept, count)


cdef Points middle_marker(const Query* query) noexcept nogil:
    """Return the marker whose squared distances from the others have the lowest sum."""
    cdef Points markers = query.prompt.markers
    cdef double lowest = INFINITY, squares, offset
    cdef Index best = 0, i, j, axis
    for i in range(markers.count):
        squares = 0
        for j in range(markers.count):
            for axis in range(3):
                offset = point_at(markers, i)[axis] - point_at(markers, j)[axis]
                squares += (offset * query.image.grid.h[axis]) ** 2
        if squares < lowest:
            best, lowest = i, squares
    return Points(point_at(markers, best), 1)


cdef bint is_new(const Answers* answers, Patch mask) noexcept nogil:
    """Tell whether a mask differs clearly from that of every answer so far."""
    cdef int i
    for i in range(answers.count):
        if dice_of(answers.answers[i].mask, mask) > SAME_DICE:
            return False
    return True


cdef void find_by_markers(Workspace* work, const Query* query, Answers* answers) noexcept nogil:
    """Find the object of some markers, and its other candidates.

    The search starts from only some of the markers if they are a few clicks in a volume, or if they
    lie on separate objects. Any marker that the resulting mask misses becomes a correction.
    """
    cdef Query searched = query[0], whole
    cdef bint wants_several = answers.wanted > 1
    cdef Ranking ranking
    cdef Answer answer
    cdef int i
    if is_volume(query) and query.prompt.markers.count <= MAX_CLICKS:
        # Search from the middle click alone. In a volume, a crop that held all the clicks would be
        # too coarse for a long, thin object.
        searched.prompt.markers = middle_marker(query)
    rank_candidates(work, &searched, wants_several, &ranking)
    if failed(work):
        return

    # If the best prediction puts the markers in separate pieces, they mark several objects. Objects
    # that lie far apart need a crop each, so search again for the first marker's object alone.
    cdef Points joined = markers_of_first_object(work, &searched, &ranking.predictions[0])
    if joined.count < searched.prompt.markers.count:
        searched.prompt.markers = joined
        rank_candidates(work, &searched, wants_several, &ranking)

    for i in range(ranking.count):
        if not wants_more(work, answers):
            break
        answer = refit_and_solve(work, &searched, &ranking.predictions[i])
        # The corrections overwrite their query, so each candidate gets a copy.
        whole = query[0]
        answer = apply_corrections(work, &whole, answer)
        if is_new(answers, answer.mask):
            append(answers, answer)


cdef void find_in_box(Workspace* work, const Query* query, Answers* answers) noexcept nogil:
    """Find the object in a box. Its other candidates are a larger and a smaller mask."""
    cdef Crop crop = crop_around(query, query.bounds, BOX_MARGIN, fine=True)
    cdef Query grown = query[0]
    cdef Answer answer
    cdef double extra_grow[3]
    cdef int i
    extra_grow[0], extra_grow[1], extra_grow[2] = 0, BOX_CANDIDATE_GROW, -BOX_CANDIDATE_GROW
    for i in range(3):
        if not wants_more(work, answers):
            break
        grown.grow = query.grow + extra_grow[i]
        answer = solve_object(work, &grown, predict(work, &grown, crop))
        if is_new(answers, answer.mask):
            append(answers, answer)


cdef void find_from_slice(Workspace* work, Query query, Answers* answers) noexcept nogil:
    """Find an object in a volume from a box on one slice.

    The box is first solved on that slice. The pixels of its mask then become markers, and the rest
    of the slice becomes anti-markers.
    """
    cdef Answers on_slice
    cdef Box plane = whole_box(query.image.grid.n)
    plane.start[query.flat_axis] = query.bounds.start[query.flat_axis]
    plane.stop[query.flat_axis] = query.bounds.stop[query.flat_axis]
    on_slice.wanted, on_slice.count = 1, 0
    find_in_box(work, &query, &on_slice)
    if failed(work):
        return
    cdef Patch drawn = patch_on(work, on_slice.answers[0].mask, plane)
    query.prompt.markers = pixels_and_points(work, drawn, inside=True, others=no_points())
    query.prompt.anti_markers = pixels_and_points(
        work, drawn, inside=False, others=query.prompt.anti_markers
    )
    query.prompt.box = empty_box()
    query.bounds = whole_box(query.image.grid.n)
    query.flat_axis = NO_AXIS
    if query.prompt.markers.count == 0:
        append(answers, on_slice.answers[0])
    else:
        find_by_markers(work, &query, answers)


cdef Patch changed_pixels(Workspace* work, Patch before, Patch after) noexcept nogil:
    """Return the pixels that are in one of two masks, but not in both."""
    cdef Box box = enclosing(before.box, after.box)
    cdef Patch changed = patch_on(work, before, box), added = patch_on(work, after, box)
    paint_patch(added, before, 0)
    paint_patch(changed, after, 0)
    paint_patch(changed, added, 1)
    return changed


cdef void add_object_in_box(Workspace* work, Query query, Answers* answers) noexcept nogil:
    """Find the object in a box, and add it to the prior."""
    cdef Patch prior = query.prompt.prior, found, change
    cdef Answers objects, changes
    cdef Answer answer
    cdef int i
    objects.wanted, objects.count, changes.count = answers.wanted, 0, 0
    # This function is called only if no stroke contradicts the prior. So the markers are all in the
    # prior, and say nothing of the new object.
    query.prompt.markers = no_points()
    query.prompt.prior.box = empty_box()
    find_in_box(work, &query, &objects)
    for i in range(objects.count):
        answer = objects.answers[i]
        found = answer.mask
        answer.mask = patch_on(work, prior, enclosing(prior.box, found.box))
        paint_patch(answer.mask, found, 1)
        # Two objects may differ only within the prior, so they are compared by what they add.
        change = patch_on(work, found, found.box)
        paint_patch(change, prior, 0)
        if is_new(&changes, change):
            append(&changes, unsolved(change))
            append(answers, answer)


cdef void add_other_corrections(
    Workspace* work, const Query* last, Answers* answers
) noexcept nogil:
    """Add the other candidates for the last correction, whose query is `last`.

    The stroke's pixels are used as markers in a search for whole objects. Each candidate is the
    prior with one of those objects added, or removed if the stroke is made of anti-markers.
    """
    cdef Query at_stroke = last[0], remaining
    cdef Ranking ranking
    cdef Answer answer
    cdef Patch change
    cdef int i
    at_stroke.prompt.markers = last.prompt.stroke
    at_stroke.prompt.anti_markers = no_points()
    at_stroke.prompt.stroke = no_points()
    at_stroke.prompt.prior.box = empty_box()

    # The candidates share most of the prior, so they are compared by the pixels that they change.
    cdef Answers changes
    changes.count = 0
    append(&changes, unsolved(changed_pixels(work, last.prompt.prior, answers.answers[0].mask)))

    rank_candidates(work, &at_stroke, wants_several=True, ranking=&ranking)
    for i in range(ranking.count):
        if not wants_more(work, answers):
            break
        answer = refit_and_solve(work, &at_stroke, &ranking.predictions[i])
        answer.mask = apply_change(work, last, answer.mask)
        # In the first answer, the last correction may have satisfied other strokes as well as its
        # own. This candidate replaces that correction, so apply any strokes that it contradicts.
        remaining = last[0]
        answer = apply_corrections(work, &remaining, answer)
        change = changed_pixels(work, last.prompt.prior, answer.mask)
        if is_new(&changes, change):
            append(&changes, unsolved(change))
            append(answers, answer)


cdef float confidence_in_prior(Workspace* work, const Query* query) noexcept nogil:
    """Return the confidence in a prior that comes back unchanged.

    It is the Dice score that the network expects of its own mask, times the Dice score between that
    mask and the prior.
    """
    cdef Patch prior = query.prompt.prior
    if box_size(prior.box) == 0:
        return 0
    cdef Crop crop = crop_around(query, prior.box, FIT_MARGIN, fine=False)
    cdef Prediction prediction = predict(work, query, crop)
    cdef Patch mask = pixels_above(work, prediction.logits, &prediction.crop, 0, prior.box)
    return <float>(prediction.dice * dice_of(prior, mask))


cdef void find_answers(
    Workspace* work, Query query, bint has_prior, Answers* answers
) noexcept nogil:
    cdef bint has_box = box_size(query.prompt.box) > 0
    cdef bint prior_is_empty = box_size(query.prompt.prior.box) == 0
    cdef bint is_slice_of_volume = not is_volume(&query) and query.image.grid.n[0] > 1
    answers.count = 0
    if prior_is_empty and has_box:
        # With a prior, even an empty one, a box on one slice changes only that slice.
        if is_slice_of_volume and not has_prior:
            find_from_slice(work, query, answers)
        else:
            find_in_box(work, &query, answers)
        return
    if prior_is_empty and query.prompt.markers.count > 0:
        find_by_markers(work, &query, answers)
        return

    cdef Answer answer = apply_corrections(work, &query, unsolved(query.prompt.prior))
    cdef bint was_corrected = query.prompt.stroke.count > 0
    if was_corrected:
        append(answers, answer)
        if wants_more(work, answers):
            add_other_corrections(work, &query, answers)
    elif has_box:
        add_object_in_box(work, query, answers)
    else:
        answer.confidence = confidence_in_prior(work, &query)
        append(answers, answer)


cdef Answer refine(Workspace* work, const Query* query) noexcept nogil:
    cdef Crop crop = crop_around(query, query.prompt.prior.box, WIDE_MARGIN, fine=False)
    cdef Prediction prediction = predict(work, query, crop)
    return refit_and_solve(work, query, &prediction)
