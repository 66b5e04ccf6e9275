"""From a prediction to the mask of a whole object."""

from libc.math cimport fabsf

from geoseg._ext.auto.constants cimport BAND_CELLS, FIT_MARGIN, HOLE_LOGIT, WIDE_MARGIN
from geoseg._ext.auto.geometry cimport Box, Crop, Patch, box_of_points, box_size, enclosing
from geoseg._ext.auto.patches cimport inverted, new_patch, paint_patch, paint_points, pieces_with
from geoseg._ext.auto.planes cimport with_planes
from geoseg._ext.auto.prediction cimport crop_round, pixels_round, predict, predicted_cells
from geoseg._ext.auto.query cimport NO_AXIS
from geoseg._ext.auto.solve cimport pixels_above, solve_in_box
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport begin_scratch, end_scratch, failed, take_floats


cdef Box keep_object(
    Workspace* work, const Query* query, Prediction* prediction, int margin
) noexcept nogil:
    """Leave only the object's cells positive, and return a box round them and the markers."""
    cdef Patch cells = predicted_cells(work, query, prediction)
    cdef float* logits = take_floats(work, box_size(cells.box))
    cdef Index i
    if not failed(work):
        for i in range(box_size(cells.box)):
            logits[i] = prediction.logits[i] if cells.mask[i] else -fabsf(prediction.logits[i])
        prediction.logits = logits
    return enclosing(
        pixels_round(query, &prediction.crop, cells, margin), box_of_points(query.prompt.markers)
    )


cdef void remove_specks(Workspace* work, const Query* query, Answer* answer) noexcept nogil:
    """Drop the pieces, and fill the holes, that the solve made and that the network did not."""
    cdef Workspace scratch = begin_scratch(work)
    cdef const Prediction* prediction = &answer.prediction
    cdef Box box = answer.mask.box
    cdef Patch seeds
    if query.prompt.markers.count > 0:
        seeds = new_patch(&scratch, box)
        paint_points(seeds, query.prompt.markers, 1)
    else:
        seeds = pixels_above(&scratch, prediction.logits, &prediction.crop, 0, box)
    cdef Patch outside = inverted(&scratch, pieces_with(&scratch, answer.mask, seeds, False))
    seeds = inverted(
        &scratch, pixels_above(&scratch, prediction.logits, &prediction.crop, HOLE_LOGIT, box)
    )
    paint_points(seeds, query.prompt.anti_markers, 1)
    paint_patch(answer.mask, outside, 1)
    paint_patch(answer.mask, pieces_with(&scratch, outside, seeds, False), 0)
    end_scratch(work, &scratch)


cdef Answer solve_object(Workspace* work, const Query* query, Prediction prediction) noexcept nogil:
    if query.flat_axis == NO_AXIS:
        prediction = with_planes(work, query, &prediction)
    cdef Box box = keep_object(work, query, &prediction, BAND_CELLS)
    cdef Answer answer = solve_in_box(work, query, &prediction, box)
    remove_specks(work, query, &answer)
    return answer


cdef Answer fit_object(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    cdef Prediction latest = prediction[0]
    cdef Query with_prior = query[0]
    cdef Box box = keep_object(work, query, &latest, 0)
    cdef Crop crop
    if box_size(box) > 0:
        if query.flat_axis == NO_AXIS:
            crop = crop_round(query, box, WIDE_MARGIN, False)  # The planes will add the detail.
        else:
            crop = crop_round(query, box, FIT_MARGIN, True)
        with_prior.prompt.prior = pixels_above(work, latest.logits, &latest.crop, 0, box)
        with_prior.prompt.markers = latest.markers
        latest = predict(work, &with_prior, crop)
    cdef Answer answer = solve_object(work, query, latest)
    answer.confidence = 0.5 * (answer.confidence + prediction.dice)
    return answer
