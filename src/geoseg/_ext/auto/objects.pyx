"""Turning a prediction into the mask of a whole object: steps 3 and 4 of docs/one-click.md."""

from libc.math cimport fabsf

from geoseg._ext.auto.constants cimport BAND_CELLS, FIT_MARGIN, HOLE_LOGIT, WIDE_MARGIN
from geoseg._ext.auto.geometry cimport Box, Crop, Patch, box_of_points, box_size, enclosing
from geoseg._ext.auto.patches cimport (
    complement, new_patch, paint_patch, paint_points, pieces_holding,
)
from geoseg._ext.auto.planes cimport average_with_planes
from geoseg._ext.auto.prediction cimport crop_around, pixels_around, predict, predicted_cells
from geoseg._ext.auto.query cimport is_volume
from geoseg._ext.auto.solve cimport pixels_above, solve_in_box
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport begin_scratch, end_scratch, failed, take_floats


cdef Box isolate_object(
    Workspace* work, const Query* query, Prediction* prediction, int margin
) noexcept nogil:
    """Give a prediction new log odds, which are positive only in the pieces of its object.

    Those are the pieces that hold a marker, or the likeliest cell if no marker is in the crop.
    Return a box of pixels that holds the markers, and those pieces with `margin` cells around them.
    """
    cdef Patch cells = predicted_cells(work, query, prediction)
    cdef float* logits = take_floats(work, box_size(cells.box))
    cdef Index i
    if not failed(work):
        for i in range(box_size(cells.box)):
            logits[i] = prediction.logits[i] if cells.mask[i] else -fabsf(prediction.logits[i])
        prediction.logits = logits
    return enclosing(
        pixels_around(query, &prediction.crop, cells, margin), box_of_points(query.prompt.markers)
    )


cdef void remove_specks(Workspace* work, const Query* query, Answer* answer) noexcept nogil:
    """Drop the pieces, and fill the holes, that the solve made and that the network did not."""
    cdef Workspace scratch = begin_scratch(work)
    cdef const Prediction* prediction = &answer.prediction
    cdef Box box = answer.mask.box

    # A piece stays if it holds a marker. With no markers, it must overlap the network's mask.
    cdef Patch seeds
    if query.prompt.markers.count > 0:
        seeds = new_patch(&scratch, box)
        paint_points(seeds, query.prompt.markers, 1)
    else:
        seeds = pixels_above(&scratch, prediction.logits, &prediction.crop, 0, box)
    cdef Patch kept = pieces_holding(&scratch, answer.mask, seeds, diagonal=False)

    # `rest` is everything outside the kept pieces. A piece of `rest` is background if it holds an
    # anti-marker, or a pixel that the network puts clearly outside. Any other piece is a hole.
    cdef Patch rest = complement(&scratch, kept)
    cdef Patch outside_seeds = complement(
        &scratch, pixels_above(&scratch, prediction.logits, &prediction.crop, HOLE_LOGIT, box)
    )
    paint_points(outside_seeds, query.prompt.anti_markers, 1)
    cdef Patch outside = pieces_holding(&scratch, rest, outside_seeds, diagonal=False)

    # The mask becomes everything but the background, which fills the holes.
    paint_patch(answer.mask, rest, 1)
    paint_patch(answer.mask, outside, 0)
    end_scratch(work, &scratch)


cdef Answer solve_object(Workspace* work, const Query* query, Prediction prediction) noexcept nogil:
    if is_volume(query):
        prediction = average_with_planes(work, query, &prediction)
    cdef Box box = isolate_object(work, query, &prediction, BAND_CELLS)
    cdef Answer answer = solve_in_box(work, query, &prediction, box)
    remove_specks(work, query, &answer)
    return answer


cdef Answer refit_and_solve(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    cdef Prediction latest = prediction[0]
    cdef Query with_prior = query[0]
    cdef Box box = isolate_object(work, query, &latest, margin=0)
    cdef Crop crop
    if box_size(box) > 0:
        if is_volume(query):
            # A volume needs no fine crop, because `average_with_planes` will add the detail.
            crop = crop_around(query, box, WIDE_MARGIN, fine=False)
        else:
            crop = crop_around(query, box, FIT_MARGIN, fine=True)
        with_prior.prompt.prior = pixels_above(work, latest.logits, &latest.crop, 0, box)
        # Show the network the markers that gave the first prediction. They need not be the query's:
        # candidates.pyx finds an enclosing object by placing markers around an inner one.
        with_prior.prompt.markers = latest.markers
        latest = predict(work, &with_prior, crop)
    cdef Answer answer = solve_object(work, query, latest)
    # The confidence is the mean of the Dice scores that the two predictions expect.
    answer.confidence = 0.5 * (answer.confidence + prediction.dice)
    return answer
