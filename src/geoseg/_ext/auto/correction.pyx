"""Correcting a prior by one stroke, as "Corrections" in docs/one-click.md describes.

A stroke of markers adds to the prior, and a stroke of anti-markers removes from it. The "stroke's
side" is the inside of the mask in the first case, and the outside in the second. The "error" is the
region around the stroke that the prior has on the wrong side. Most corrections take three steps:

1. Predict in a crop around the prior and the stroke, with the log odds shifted towards the stroke's
   side in a ball around the stroke. The error is where that prediction contradicts the prior.
2. Predict again in a larger crop if the error is cut off, or in a smaller crop if it is small.
3. Minimise the energy near the error, and change the one piece that is connected to the stroke.

In three cases the model searches for a whole object instead: if the stroke is far from the prior,
if it removes from the middle of a piece that is an object of its own, and if the prior may be far
too large or too small. `correct`, at the end of this file, chooses among the cases.
"""

from libc.math cimport sqrt

from geoseg._ext.auto.constants cimport (
    BALL_LOGIT, BALL_WIDTHS, BAND_CELLS, CORE_BOX_REACH, CORE_RADIUS_SQUARED, CORE_SLOPE,
    DOUBTFUL_DICE, FINEST_USEFUL_STEP, FIT_MARGIN, GROWN_MARGIN, MAX_CROPS_PER_ERROR,
    MIN_CENTRALITY, MIN_CHANGE, MIN_CORE_SHARE, MIN_ZOOM, NEAR_ERROR_LEVEL, NEAR_WIDTHS,
    SEPARATE_WIDTHS, WHOLE_DICE, WIDE_MARGIN, ZOOM_CELLS,
)
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Points, Prompt, box_of_points, box_size, cell_count, empty_box, enclosing,
    intersection, is_inside, no_points, point_at,
)
from geoseg._ext.auto.objects cimport refit_and_solve
from geoseg._ext.auto.patches cimport (
    bounding_box, cells_above, cells_at, centrality, complement, dice_of, new_patch, paint_patch,
    paint_points, patch_on, patch_size, pieces_holding,
)
from geoseg._ext.auto.prediction cimport crop_around, is_cut_off, pixels_around, predict
from geoseg._ext.auto.pyramid cimport blur_patch, sample_patch, sample_values
from geoseg._ext.auto.query cimport Prediction, is_volume
from geoseg._ext.auto.search cimport Ranking, search_scales
from geoseg._ext.auto.solve cimport pixels_above, solve_in_box
from geoseg._ext.common.exp_log cimport exponential, logarithm, sigmoid
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport failed


# ---- The stroke and the prior

cdef inline const Index* middle_of_stroke(const Query* query) noexcept nogil:
    """Return the point in the middle of the stroke's list, which is the centre of its ball."""
    return point_at(query.prompt.stroke, query.prompt.stroke.count // 2)


cdef inline Points opposing_points(const Query* query) noexcept nogil:
    """Return the points that the user has put on the other side from the stroke."""
    if query.prompt.adding:
        return query.prompt.anti_markers
    return query.prompt.markers


cdef Patch already_on_stroke_side(Workspace* work, const Query* query, Box box) noexcept nogil:
    """Return the pixels of a box that the prior has on the stroke's side."""
    cdef Patch prior = patch_on(work, query.prompt.prior, box)
    if query.prompt.adding:
        return prior
    return complement(work, prior)


cdef Box widen_box(const Query* query, Box box, double distance) noexcept nogil:
    """Widen a box on each side by a distance, in units of `grid.h`. Clip it to `query.bounds`."""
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
    # One pixel is added, so that an empty prior has a logarithm too.
    cdef double size = (patch_size(query.prompt.prior) + 1) * grid.h[0] * grid.h[1] * grid.h[2]
    return exponential(logarithm(<float>size) / (3 if grid.n[0] > 1 else 2))


cdef Box prior_near_stroke(Workspace* work, const Query* query, double widths) noexcept nogil:
    """Return the bounding box of the part of the prior that is near the stroke.

    A pixel is near if it lies in the stroke's bounding box, once that box has been widened on each
    side by `widths` times the prior's width.
    """
    cdef Box stroke = box_of_points(query.prompt.stroke)
    cdef Box near = widen_box(query, stroke, widths * width_of_prior(query))
    near = intersection(near, query.prompt.prior.box)
    return bounding_box(patch_on(work, query.prompt.prior, near))


cdef Patch apply_change(Workspace* work, const Query* query, Patch change) noexcept nogil:
    cdef const Prompt* prompt = &query.prompt
    paint_patch(change, already_on_stroke_side(work, query, change.box), 0)
    paint_points(change, opposing_points(query), 0)
    paint_points(change, prompt.stroke, 1)

    cdef Patch stroke = new_patch(work, change.box)
    paint_points(stroke, prompt.stroke, 1)
    cdef Patch piece = pieces_holding(work, change, stroke, diagonal=False)

    cdef Patch mask = patch_on(work, prompt.prior, enclosing(prompt.prior.box, piece.box))
    paint_patch(mask, piece, 1 if prompt.adding else 0)
    return patch_on(work, mask, bounding_box(mask))


# ---- Step 1: predicting the error

cdef double ball_radius(const Query* query) noexcept nogil:
    """Return the distance from the middle of the stroke to the prior's boundary, up to a limit.

    Users click in the middle of an error, so the error tends to reach about this far.
    """
    cdef const Index* centre = middle_of_stroke(query)
    cdef const double* h = &query.image.grid.h[0]
    cdef double limit = BALL_WIDTHS * width_of_prior(query) + 1
    cdef Box box = widen_box(query, box_of_points(Points(centre, 1)), limit)
    # These are squared distances from the centre. `nearest` is to the nearest pixel found so far
    # that the prior has on the stroke's side, and `to_row` is to the current row.
    cdef double nearest = limit * limit, to_row
    cdef Index pixel[3]
    cdef Index z, y, x, reach, start, stop
    for z in range(box.start[0], box.stop[0]):
        for y in range(box.start[1], box.stop[1]):
            to_row = ((z - centre[0]) * h[0]) ** 2 + ((y - centre[1]) * h[1]) ** 2
            if to_row >= nearest:
                continue
            # Only this part of the row could hold a nearer pixel.
            reach = <Index>(sqrt(nearest - to_row) / h[2])
            start = max(centre[2] - reach, box.start[2])
            stop = min(centre[2] + reach + 1, box.stop[2])
            for x in range(start, stop):
                pixel[0], pixel[1], pixel[2] = z, y, x
                if is_inside(query.prompt.prior, pixel) == query.prompt.adding:
                    nearest = min(nearest, to_row + ((x - centre[2]) * h[2]) ** 2)
    return sqrt(nearest)


cdef Prediction predict_with_ball(
    Workspace* work, const Query* query, double radius, Crop crop
) noexcept nogil:
    """Predict, and shift the log odds towards the stroke's side in a ball around its middle."""
    cdef Prediction prediction = predict(work, query, crop)
    cdef const Index* centre = middle_of_stroke(query)
    # Multiplied by this sign, the log odds are those of the stroke's side.
    cdef float sign = 1 if query.prompt.adding else -1
    cdef float squared, logit, lowest_logit
    cdef double offset
    cdef int cell, rest, index, axis
    if failed(work):
        return prediction
    for cell in range(<int>cell_count(&crop)):
        # Unravel the cell's index, and sum its squared distance from the centre, in radii.
        squared, rest = 0, cell
        for axis in range(2, -1, -1):
            index = rest % <int>crop.n[axis]
            rest //= <int>crop.n[axis]
            offset = crop.first[axis] + index * crop.step[axis] - centre[axis]
            squared += <float>(offset * query.image.grid.h[axis] / radius) ** 2
        if squared < 1:
            logit = sign * prediction.logits[cell] + <float>BALL_LOGIT * (1 - squared)
            # The core is the inner part of the ball, where `squared` is below CORE_RADIUS_SQUARED.
            # This floor is positive there, so the core is on the stroke's side whatever the network
            # says.
            lowest_logit = <float>(CORE_SLOPE * (CORE_RADIUS_SQUARED - squared))
            prediction.logits[cell] = sign * max(logit, lowest_logit)
    return prediction


cdef Patch error_cells(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    """Return the cells, connected to the stroke, in which a prediction contradicts the prior."""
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
        # With `|` in place of `or` there is no branch, so the loop can be vectorised.
        cells.mask[i] = (change > <float>MIN_CHANGE) | stroke.mask[i]
    return pieces_holding(work, cells, stroke, diagonal=False)


# ---- Step 2: fitting the crop to the error

cdef bint is_much_finer(const Query* query, const Crop* finer, const Crop* crop) noexcept nogil:
    """Tell whether `finer` shows so much more detail than `crop` that it is worth a try."""
    cdef double gain = 1, needed_gain = 1
    cdef int axis
    for axis in range(3):
        if axis != query.flat_axis:
            gain *= (
                max(crop.step[axis], FINEST_USEFUL_STEP) / max(finer.step[axis], FINEST_USEFUL_STEP)
            )
            needed_gain *= MIN_ZOOM
    return gain > needed_gain


cdef Prediction fit_crop_to_error(
    Workspace* work, const Query* query, double radius, Prediction prediction
) noexcept nogil:
    """Predict again, zooming out if the crop cuts the error off, or in if the error is small."""
    cdef Box stroke = box_of_points(query.prompt.stroke), box
    cdef bint has_grown = False
    cdef Patch error
    cdef Crop crop
    cdef int _
    for _ in range(MAX_CROPS_PER_ERROR):
        error = error_cells(work, query, &prediction)
        if is_cut_off(query, &prediction.crop, error):
            box = enclosing(pixels_around(query, &prediction.crop, error, margin=0), stroke)
            crop = crop_around(query, box, GROWN_MARGIN, fine=is_volume(query))
            has_grown = True
        else:
            box = enclosing(pixels_around(query, &prediction.crop, error, ZOOM_CELLS), stroke)
            crop = crop_around(query, box, WIDE_MARGIN, fine=is_volume(query))
            # A crop that has grown never shrinks again, or the two moves could alternate.
            if has_grown or not is_much_finer(query, &crop, &prediction.crop):
                break
        prediction = predict_with_ball(work, query, radius, crop)
    return prediction


# ---- Step 3: changing one piece

cdef bint misses_core_of_ball(
    Workspace* work, const Query* query, Patch mask, double radius
) noexcept nogil:
    """Tell whether a mask leaves most of the core of the stroke's ball on the wrong side.

    The pixels are counted in a box that lies roughly within the core.
    """
    cdef Box centre = box_of_points(Points(middle_of_stroke(query), 1))
    cdef Box core = intersection(widen_box(query, centre, CORE_BOX_REACH * radius), mask.box)
    cdef double inside = <double>patch_size(patch_on(work, mask, core)) / max(box_size(core), 1)
    cdef double on_stroke_side = inside if query.prompt.adding else 1 - inside
    return on_stroke_side < MIN_CORE_SHARE


cdef Patch pixels_near_error(
    Workspace* work, const Crop* crop, Patch error, Box box
) noexcept nogil:
    """Return the pixels of a box that are in or near the error. `error` is a mask of cells."""
    # The blur's sigma is one cell, or one pixel if that is larger.
    cdef double sigma = 1 / min(crop.step[1], crop.step[2], 1.0)
    return pixels_above(work, blur_patch(work, error, crop, sigma), crop, NEAR_ERROR_LEVEL, box)


cdef Patch change_without_islands(
    Workspace* work, const Query* query, Patch solved, Patch near_error, Box box
) noexcept nogil:
    """Return the pixels of a box that may move to the stroke's side.

    They are the pixels near the error that the solved mask has on that side. Moving them alone
    could leave a small piece stranded on the other side: an island after a removal, or a hole after
    an addition. Such a piece is included too, unless it holds one of the user's opposing points.
    """
    cdef Patch far_from_error = complement(work, near_error)

    # These pixels are on the other side from the stroke now, and the solve would leave them there.
    cdef Patch staying
    if query.prompt.adding:
        staying = complement(work, solved)
    else:
        staying = patch_on(work, solved, box)
    paint_patch(staying, far_from_error, 1)
    paint_patch(staying, already_on_stroke_side(work, query, box), 0)

    # A piece of `staying` really stays only if it holds a pixel that is far from the error, or an
    # opposing point. Any other piece would be stranded.
    cdef Patch anchors = far_from_error
    paint_points(anchors, opposing_points(query), 1)
    return complement(work, pieces_holding(work, staying, anchors, diagonal=False))


cdef Answer correct_locally(
    Workspace* work, const Query* query, double radius, const Prediction* prediction
) noexcept nogil:
    """Minimise the energy near a prediction's error, and apply the result to the prior."""
    cdef Patch error = error_cells(work, query, prediction)
    cdef Box box = enclosing(
        pixels_around(query, &prediction.crop, error, BAND_CELLS + 1),
        box_of_points(query.prompt.stroke),
    )
    cdef Answer answer = solve_in_box(work, query, prediction, box)
    if misses_core_of_ball(work, query, answer.mask, radius):
        # The prediction has the core on the stroke's side, so the solve has undone the correction.
        # The fitting term does that when the error's intensity is closer to the mean of the wrong
        # side. For example, a user may remove a rib that lies between an organ and air, but the rib
        # looks more like the organ than like air. The user's stroke takes priority, so the
        # prediction's own mask replaces the solved one.
        answer.mask = pixels_above(work, prediction.logits, &prediction.crop, 0, box)

    cdef Patch near_error = pixels_near_error(work, &prediction.crop, error, box)
    cdef Patch change = change_without_islands(work, query, answer.mask, near_error, box)
    answer.mask = apply_change(work, query, change)
    return answer


# ---- The cases that search for a whole object

cdef Query without_prior(const Query* query, Points markers) noexcept nogil:
    """Return a query for the object at some markers, with no prior and no stroke."""
    cdef Query result = query[0]
    result.prompt.markers = markers
    result.prompt.stroke = no_points()
    result.prompt.prior.box = empty_box()
    return result


cdef Answer correct_by_object(
    Workspace* work, const Query* query, const Query* afresh, const Prediction* found
) noexcept nogil:
    """Make the prior agree, around the stroke, with an object that the query `afresh` has found."""
    cdef Answer answer = refit_and_solve(work, afresh, found)
    cdef Patch change = answer.mask
    cdef Box removable
    if not query.prompt.adding:
        removable = intersection(query.prompt.prior.box, query.bounds)
        change = complement(work, patch_on(work, answer.mask, removable))
    answer.mask = apply_change(work, query, change)
    return answer


cdef bint is_on_whole_object(Workspace* work, const Query* query, const Crop* crop) noexcept nogil:
    """Tell whether a removal lies in the middle of a piece that has no marker and is one object."""
    cdef const Prompt* prompt = &query.prompt
    cdef const float* shares = sample_patch(work, &query.image.grid, prompt.prior, crop)
    cdef Patch prior = cells_above(work, shares, crop, 0.5)
    cdef Patch stroke = cells_at(work, crop, prompt.stroke)
    cdef Patch piece = pieces_holding(work, prior, stroke, diagonal=False)
    cdef bint holds_marker = dice_of(piece, cells_at(work, crop, prompt.markers)) > 0
    if holds_marker or centrality(work, piece, stroke) < MIN_CENTRALITY:
        return False

    # Treat the stroke as markers, and see whether their object is the piece.
    cdef Query afresh = without_prior(query, prompt.stroke)
    cdef Ranking ranking
    afresh.prompt.anti_markers = no_points()
    search_scales(work, &afresh, 1, &ranking)
    if failed(work):
        return False
    cdef const Prediction* found = &ranking.predictions[0]
    cdef const float* logits = sample_values(work, found.logits, &found.crop, crop)
    return dice_of(piece, cells_above(work, logits, crop, 0)) > WHOLE_DICE


cdef Answer remove_whole_piece(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    """Remove the piece of the prior that holds the stroke."""
    # With an empty box nothing is solved, and the answer gets only the prediction and confidence.
    cdef Answer answer = solve_in_box(work, query, prediction, empty_box())
    cdef Box removable = intersection(query.prompt.prior.box, query.bounds)
    answer.mask = apply_change(work, query, patch_on(work, query.prompt.prior, removable))
    return answer


cdef bint may_have_wrong_scale(
    const Query* query, Box prior_in_view, const Prediction* local
) noexcept nogil:
    """Tell whether the prior's size may be so wrong that a new search is worthwhile.

    That is likeliest if `local`, the prediction of step 1, has a low expected Dice. It is also
    likely at the first removal, which is how a user responds to a mask that has leaked far beyond
    its object. In either case, a search needs markers, and is tried only if the crop of step 1 held
    the whole prior.
    """
    cdef const Prompt* prompt = &query.prompt
    cdef bint sees_whole_prior = box_size(prior_in_view) == box_size(prompt.prior.box)
    if prompt.markers.count == 0 or not sees_whole_prior:
        return False
    cdef bint is_only_stroke = prompt.anti_markers.count == prompt.stroke.count
    cdef bint is_first_removal = not prompt.adding and is_only_stroke
    return local.dice < DOUBTFUL_DICE or is_first_removal


cdef bint explains_stroke_better(
    Workspace* work, const Query* query, Prediction found, const Prediction* local
) noexcept nogil:
    """Tell whether an object from a new search is a better correction than that of step 1.

    The object's expected Dice must be at least as high as that of `local`. The stroke must also lie
    near the middle of the region that would change if the object replaced the prior.
    """
    if found.dice < local.dice:
        return False
    if not query.prompt.adding:
        # What would be removed may reach far beyond the object's crop, so use the crop of step 1.
        found.logits = sample_values(work, found.logits, &found.crop, &local.crop)
        found.crop = local.crop
    cdef Patch stroke = cells_at(work, &found.crop, query.prompt.stroke)
    return centrality(work, error_cells(work, query, &found), stroke) > MIN_CENTRALITY


# ---- The choice among the cases

cdef Answer correct(Workspace* work, const Query* query) noexcept nogil:
    cdef const Prompt* prompt = &query.prompt
    cdef Ranking ranking
    cdef Query afresh

    cdef bint is_on_new_object = box_size(prior_near_stroke(work, query, SEPARATE_WIDTHS)) == 0
    if is_on_new_object:
        afresh = without_prior(query, prompt.stroke)
        search_scales(work, &afresh, 1, &ranking)
        if not failed(work):
            return correct_by_object(work, query, &afresh, &ranking.predictions[0])

    # This is step 1. The two tests for a whole object, below, need its prediction too.
    cdef Box prior_in_view = prior_near_stroke(work, query, NEAR_WIDTHS)
    cdef Box in_view = enclosing(prior_in_view, box_of_points(prompt.stroke))
    cdef Crop crop = crop_around(query, in_view, FIT_MARGIN, fine=is_volume(query))
    cdef double radius = ball_radius(query)
    cdef Prediction first = predict_with_ball(work, query, radius, crop)

    if not prompt.adding and is_on_whole_object(work, query, &first.crop):
        return remove_whole_piece(work, query, &first)

    if may_have_wrong_scale(query, prior_in_view, &first):
        afresh = without_prior(query, prompt.markers)
        search_scales(work, &afresh, 1, &ranking)
        if not failed(work) and explains_stroke_better(work, query, ranking.predictions[0], &first):
            return correct_by_object(work, query, &afresh, &ranking.predictions[0])

    # These are steps 2 and 3. The last crop may show only the error, so the confidence in the whole
    # mask comes from the first.
    cdef Prediction last = fit_crop_to_error(work, query, radius, first)
    cdef Answer answer = correct_locally(work, query, radius, &last)
    answer.confidence = first.dice
    return answer
