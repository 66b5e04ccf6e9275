"""Correcting a prior by one stroke, in a crop that is moved and scaled to fit the error."""

from libc.math cimport sqrt

from geoseg._ext.auto.constants cimport (
    BALL_LOGIT, BALL_WIDTHS, BAND_CELLS, DOUBTFUL_DICE, FIT_MARGIN, GROWN_MARGIN, LEAST_CENTRALITY,
    LEAST_CHANGE, LEAST_ZOOM, MOST_CROPS_PER_ERROR, NEAR_WIDTHS, SEPARATE_WIDTHS, WHOLE_DICE,
    WIDE_MARGIN, ZOOM_CELLS,
)
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Points, Prompt, box_of_points, box_size, cell_count, empty_box, enclosing,
    intersection, is_inside, point_at,
)
from geoseg._ext.auto.objects cimport fit_object
from geoseg._ext.auto.patches cimport (
    bounding_box, cells_above, cells_at, dice_of, centrality, inverted, new_patch, paint_patch,
    paint_points, patch_on, patch_size, pieces_with,
)
from geoseg._ext.auto.prediction cimport crop_round, is_cut_off, pixels_round, predict
from geoseg._ext.auto.pyramid cimport blur_patch, sample_patch, sample_values
from geoseg._ext.auto.query cimport NO_AXIS, Prediction
from geoseg._ext.auto.search cimport Ranking, search
from geoseg._ext.auto.solve cimport pixels_above, solve_in_box
from geoseg._ext.common.exp_log cimport exponential, logarithm, sigmoid
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport failed


cdef Patch error_cells(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    """Return the cells, joined to the stroke, in which a prediction overturns the prior."""
    cdef const float* prior = sample_patch(
        work, &query.image.grid, query.prompt.prior, &prediction.crop
    )
    cdef Patch stroke = cells_at(work, &prediction.crop, query.prompt.stroke)
    cdef Patch cells = new_patch(work, stroke.box)
    cdef float sign = 1 if query.prompt.adding else -1, change
    cdef Index i
    if failed(work):
        return cells
    for i in range(box_size(cells.box)):
        change = sign * (sigmoid(prediction.logits[i]) - prior[i])
        cells.mask[i] = (change > <float>LEAST_CHANGE) | stroke.mask[i]
    return pieces_with(work, cells, stroke, False)


cdef Box box_near(const Query* query, Box box, double distance) noexcept nogil:
    """Return a box that is wider by a distance on each side, within the bounds."""
    cdef Index margin
    cdef int axis
    for axis in range(3):
        margin = <Index>(distance / query.image.grid.h[axis]) + 1
        box.start[axis] -= margin
        box.stop[axis] += margin
    return intersection(box, query.bounds)


cdef double width_of_prior(const Query* query) noexcept nogil:
    """Return the side of a square or a cube with the prior's size."""
    cdef const Grid* grid = &query.image.grid
    cdef double size = (patch_size(query.prompt.prior) + 1) * grid.h[0] * grid.h[1] * grid.h[2]
    return exponential(logarithm(<float>size) / (3 if grid.n[0] > 1 else 2))


cdef double distance_to_boundary(
    const Query* query, const Index* click, double most
) noexcept nogil:
    """Return a click's distance from the other side of the prior's boundary, up to a limit."""
    cdef Box box = box_near(query, box_of_points(Points(click, 1)), most)
    cdef const double* h = &query.image.grid.h[0]
    cdef double least = most * most, across
    cdef Index pixel[3]
    cdef Index z, y, x, reach
    for z in range(box.start[0], box.stop[0]):
        for y in range(box.start[1], box.stop[1]):
            across = ((z - click[0]) * h[0]) ** 2 + ((y - click[1]) * h[1]) ** 2
            if across >= least:
                continue
            reach = <Index>(sqrt(least - across) / h[2])
            for x in range(
                max(click[2] - reach, box.start[2]), min(click[2] + reach + 1, box.stop[2])
            ):
                pixel[0], pixel[1], pixel[2] = z, y, x
                if is_inside(query.prompt.prior, pixel) == query.prompt.adding:
                    least = min(least, across + ((x - click[2]) * h[2]) ** 2)
    return sqrt(least)


cdef Prediction predict_change(
    Workspace* work, const Query* query, double radius, Crop crop
) noexcept nogil:
    """Predict, and move the log odds towards the stroke's side in a ball round its middle.

    Users click in the middle of an error, so it tends to reach as far as the prior's boundary.
    """
    cdef Prediction prediction = predict(work, query, crop)
    cdef const Index* click = point_at(query.prompt.stroke, query.prompt.stroke.count // 2)
    cdef float sign = 1 if query.prompt.adding else -1, squared, logit
    cdef double offset
    cdef int cell, rest, axis
    if failed(work):
        return prediction
    for cell in range(<int>cell_count(&crop)):
        squared, rest = 0, cell
        for axis in range(2, -1, -1):
            offset = crop.first[axis] + rest % <int>crop.n[axis] * crop.step[axis] - click[axis]
            squared += <float>(offset * query.image.grid.h[axis] / radius) ** 2
            rest //= <int>crop.n[axis]
        if squared < 1:
            logit = sign * prediction.logits[cell] + <float>BALL_LOGIT * (1 - squared)
            # The inner part of the ball is changed whatever the network says.
            prediction.logits[cell] = sign * max(logit, <float>(4 * (0.36 - squared)))
    return prediction


cdef bint is_much_finer(const Query* query, const Crop* finer, const Crop* crop) noexcept nogil:
    """Tell whether a crop would show much more detail. Cells smaller than a pixel show no more."""
    cdef double gain = 1, least_gain = 1
    cdef int axis
    for axis in range(3):
        if axis != query.flat_axis:
            gain *= max(crop.step[axis], 0.7) / max(finer.step[axis], 0.7)
            least_gain *= LEAST_ZOOM
    return gain > least_gain


cdef Prediction follow_error(
    Workspace* work, const Query* query, double radius, Prediction prediction
) noexcept nogil:
    """Predict again in a larger crop if the error is cut off, or in a smaller if it is small."""
    cdef Box stroke = box_of_points(query.prompt.stroke), box
    cdef bint is_volume = query.flat_axis == NO_AXIS, has_grown = False
    cdef Patch cells
    cdef Crop crop
    cdef int _
    for _ in range(MOST_CROPS_PER_ERROR):
        cells = error_cells(work, query, &prediction)
        if is_cut_off(query, &prediction.crop, cells):
            box = enclosing(pixels_round(query, &prediction.crop, cells, 0), stroke)
            crop, has_grown = crop_round(query, box, GROWN_MARGIN, is_volume), True
        else:
            box = enclosing(pixels_round(query, &prediction.crop, cells, ZOOM_CELLS), stroke)
            crop = crop_round(query, box, WIDE_MARGIN, is_volume)
            if has_grown or not is_much_finer(query, &crop, &prediction.crop):
                break
        prediction = predict_change(work, query, radius, crop)
    return prediction


cdef Patch apply_change(Workspace* work, const Query* query, Patch change) noexcept nogil:
    cdef bint adding = query.prompt.adding
    cdef Patch prior = patch_on(work, query.prompt.prior, change.box)
    cdef Patch stroke = new_patch(work, change.box)
    paint_patch(change, prior if adding else inverted(work, prior), 0)
    paint_points(change, query.prompt.anti_markers if adding else query.prompt.markers, 0)
    paint_points(change, query.prompt.stroke, 1)
    paint_points(stroke, query.prompt.stroke, 1)
    cdef Patch piece = pieces_with(work, change, stroke, False)
    cdef Patch mask = patch_on(
        work, query.prompt.prior, enclosing(query.prompt.prior.box, piece.box)
    )
    paint_patch(mask, piece, adding)
    return patch_on(work, mask, bounding_box(mask))


cdef Patch near_error(
    Workspace* work, const Prediction* prediction, Patch cells, Box box
) noexcept nogil:
    """Return the pixels of a box that are within about a cell or a pixel of the error."""
    cdef const Crop* crop = &prediction.crop
    cdef float* values = blur_patch(work, cells, crop, 1 / min(crop.step[1], crop.step[2], 1.0))
    return pixels_above(work, values, crop, 0.02, box)


cdef double changed_share(
    Workspace* work, const Query* query, Patch mask, double radius
) noexcept nogil:
    """Return the share of a box within the stroke's ball that a mask puts on the stroke's side."""
    cdef Points stroke = query.prompt.stroke
    cdef Box box = box_of_points(Points(point_at(stroke, stroke.count // 2), 1))
    box = intersection(box_near(query, box, 0.4 * radius), mask.box)
    cdef double share = <double>patch_size(patch_on(work, mask, box)) / max(box_size(box), 1)
    return share if query.prompt.adding else 1 - share


cdef Answer correct_locally(
    Workspace* work, const Query* query, double radius, const Prediction* prediction
) noexcept nogil:
    cdef bint adding = query.prompt.adding
    cdef Patch cells = error_cells(work, query, prediction)
    cdef Box box = enclosing(
        pixels_round(query, &prediction.crop, cells, BAND_CELLS + 1),
        box_of_points(query.prompt.stroke),
    )
    cdef Answer answer = solve_in_box(work, query, prediction, box)
    if changed_share(work, query, answer.mask, radius) < 0.5:
        # The error looks like the object, as a rib does beside air, so the fit has undone it.
        answer.mask = pixels_above(work, prediction.logits, &prediction.crop, 0, box)

    # `kept` is the other side of the boundary, after the change. Any part of it that the change
    # would leave as an island is changed too, unless the user has marked it.
    cdef Patch far = inverted(work, near_error(work, prediction, cells, box))
    cdef Patch prior = patch_on(work, query.prompt.prior, box)
    cdef Patch kept = inverted(work, answer.mask) if adding else patch_on(work, answer.mask, box)
    paint_patch(kept, far, 1)
    paint_patch(kept, prior if adding else inverted(work, prior), 0)
    paint_points(far, query.prompt.anti_markers if adding else query.prompt.markers, 1)
    answer.mask = apply_change(work, query, inverted(work, pieces_with(work, kept, far, False)))
    return answer


cdef Box prior_near_stroke(Workspace* work, const Query* query, double reach) noexcept nogil:
    """Return the box round the part of the prior within some of its widths of the stroke."""
    cdef Box near = box_near(
        query, box_of_points(query.prompt.stroke), reach * width_of_prior(query)
    )
    near = intersection(near, query.prompt.prior.box)
    return bounding_box(patch_on(work, query.prompt.prior, near))


cdef Query without_prior(const Query* query, Points markers) noexcept nogil:
    cdef Query result = query[0]
    result.prompt.markers, result.prompt.stroke = markers, Points(NULL, 0)
    result.prompt.prior.box = empty_box()
    return result


cdef bint is_better(
    Workspace* work, const Query* query, Prediction found, const Prediction* local
) noexcept nogil:
    """Tell whether an object found afresh explains the stroke better than a local change."""
    if found.dice < local.dice:
        return False
    if not query.prompt.adding:
        # What would be removed may reach far beyond the object's own crop.
        found.logits = sample_values(work, found.logits, &found.crop, &local.crop)
        found.crop = local.crop
    cdef Patch stroke = cells_at(work, &found.crop, query.prompt.stroke)
    return centrality(work, error_cells(work, query, &found), stroke) > LEAST_CENTRALITY


cdef Answer correct_by_object(
    Workspace* work, const Query* query, const Query* afresh, const Prediction* found
) noexcept nogil:
    """Take the stroke's piece from an object that was found without the prior."""
    cdef Answer answer = fit_object(work, afresh, found)
    cdef Patch change = answer.mask
    if not query.prompt.adding:
        change = inverted(
            work, patch_on(work, answer.mask, intersection(query.prompt.prior.box, query.bounds))
        )
    answer.mask = apply_change(work, query, change)
    return answer


cdef bint is_on_whole_object(
    Workspace* work, const Query* query, const Prediction* local
) noexcept nogil:
    """Tell whether a removal lies in the middle of an unmarked piece that is one whole object."""
    cdef const Prompt* prompt = &query.prompt
    cdef const float* shares = sample_patch(work, &query.image.grid, prompt.prior, &local.crop)
    cdef Patch stroke = cells_at(work, &local.crop, prompt.stroke)
    cdef Patch piece = pieces_with(work, cells_above(work, shares, &local.crop, 0.5), stroke, False)
    cdef Query afresh = without_prior(query, prompt.stroke)
    cdef Ranking ranking
    if dice_of(piece, cells_at(work, &local.crop, prompt.markers)) > 0:
        return False
    if centrality(work, piece, stroke) < LEAST_CENTRALITY:
        return False
    afresh.prompt.anti_markers = Points(NULL, 0)
    search(work, &afresh, 1, &ranking)
    if failed(work):
        return False
    cdef const Prediction* found = &ranking.predictions[0]
    cdef const float* logits = sample_values(work, found.logits, &found.crop, &local.crop)
    return dice_of(piece, cells_above(work, logits, &local.crop, 0)) > WHOLE_DICE


cdef Answer correct(Workspace* work, const Query* query) noexcept nogil:
    cdef const Prompt* prompt = &query.prompt
    cdef Ranking ranking
    cdef Query afresh
    cdef Answer answer
    if box_size(prior_near_stroke(work, query, SEPARATE_WIDTHS)) == 0:
        # The stroke is too far from the prior to be on the same object.
        afresh = without_prior(query, prompt.stroke)
        search(work, &afresh, 1, &ranking)
        if not failed(work):
            return correct_by_object(work, query, &afresh, &ranking.predictions[0])

    cdef Box near = prior_near_stroke(work, query, NEAR_WIDTHS)
    cdef Box seen = enclosing(near, box_of_points(prompt.stroke))
    cdef Crop crop = crop_round(query, seen, FIT_MARGIN, query.flat_axis == NO_AXIS)
    cdef const Index* click = point_at(prompt.stroke, prompt.stroke.count // 2)
    cdef double radius = distance_to_boundary(query, click, BALL_WIDTHS * width_of_prior(query) + 1)
    cdef Prediction first = predict_change(work, query, radius, crop)
    if not prompt.adding and is_on_whole_object(work, query, &first):
        answer = solve_in_box(work, query, &first, empty_box())
        seen = intersection(prompt.prior.box, query.bounds)
        answer.mask = apply_change(work, query, patch_on(work, prompt.prior, seen))
        return answer

    # A prior may have the wrong scale altogether. That is likeliest if the network doubts its own
    # correction, or if this is the first removal from a mask that ran away.
    cdef bint is_first_removal = (
        not prompt.adding and prompt.anti_markers.count == prompt.stroke.count
    )
    cdef bint sees_whole_prior = box_size(near) == box_size(prompt.prior.box)
    if prompt.markers.count > 0 and sees_whole_prior and (
        first.dice < DOUBTFUL_DICE or is_first_removal
    ):
        afresh = without_prior(query, prompt.markers)
        search(work, &afresh, 1, &ranking)
        if not failed(work) and is_better(work, query, ranking.predictions[0], &first):
            return correct_by_object(work, query, &afresh, &ranking.predictions[0])

    cdef Prediction last = follow_error(work, query, radius, first)
    answer = correct_locally(work, query, radius, &last)
    answer.confidence = first.dice
    return answer
