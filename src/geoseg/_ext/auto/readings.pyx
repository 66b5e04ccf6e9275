"""The readings of some markers: their object, its parts, and the objects that hold it."""

from libc.math cimport fabs

from geoseg._ext.auto.constants cimport GROW_STEP, OUTER_MARGIN
from geoseg._ext.auto.geometry cimport Box, Points, box_of_points, enclosing, side
from geoseg._ext.auto.prediction cimport pixels_round, predicted_cells
from geoseg._ext.auto.query cimport Prediction
from geoseg._ext.auto.search cimport MAX_CROPS, search
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport failed, take

cdef enum:
    OUTER_READINGS = 2


cdef Points markers_outside(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    """Return the first marker, and two points at each side of a mask: just beyond it and within."""
    cdef Box box = enclosing(
        pixels_round(query, &prediction.crop, predicted_cells(work, query, prediction), 1),
        box_of_points(query.prompt.markers),
    )
    cdef Index* coordinates = <Index*>take(work, 13, 3 * sizeof(Index))
    cdef Index margin, point, axis
    cdef Index positions[4]
    if failed(work):
        return query.prompt.markers
    for axis in range(3):
        for point in range(13):
            coordinates[3 * point + axis] = (box.start[axis] + box.stop[axis]) // 2
        coordinates[axis] = query.prompt.markers.coordinates[axis]
        margin = <Index>(OUTER_MARGIN * side(box, axis))
        positions[0] = max(box.start[axis] - margin, query.bounds.start[axis])
        positions[1] = min(box.stop[axis] + margin, query.bounds.stop[axis]) - 1
        positions[2] = box.start[axis] + side(box, axis) // 4
        positions[3] = box.stop[axis] - 1 - side(box, axis) // 4
        for point in range(4):
            coordinates[3 * (1 + 4 * axis + point) + axis] = positions[point]
    return Points(coordinates, 13)


cdef void insert(
    Ranking* ranking, int position, int vacant, Prediction prediction, double log_width
) noexcept nogil:
    """Put a prediction at a position, and move those from there on towards a later, vacant one."""
    cdef int i
    for i in range(vacant, position, -1):
        ranking.predictions[i] = ranking.predictions[i - 1]
        ranking.log_widths[i] = ranking.log_widths[i - 1]
    ranking.predictions[position], ranking.log_widths[position] = prediction, log_width


cdef void add_outer_readings(Workspace* work, const Query* query, Ranking* ranking) noexcept nogil:
    """The network keeps to a clear inner object at every scale, so mark the pixels round it."""
    cdef Prediction inner = ranking.predictions[0]
    cdef Query wider = query[0]
    cdef Ranking outer
    cdef int position, best, i, _
    for _ in range(OUTER_READINGS):
        wider.prompt.markers = markers_outside(work, query, &inner)
        search(work, &wider, MAX_CROPS, &outer)
        if failed(work) or ranking.count == MAX_CROPS:
            return
        # The usual size of an object says nothing of what holds it, so the clearest is taken.
        best = 0
        for i in range(outer.count):
            if outer.predictions[i].dice > outer.predictions[best].dice:
                best = i
        inner, position = outer.predictions[best], 1
        while position < ranking.count and ranking.predictions[position].dice > inner.dice:
            position += 1
        insert(ranking, position, ranking.count, inner, outer.log_widths[best])
        ranking.count += 1


cdef void apply_grow(double grow, Ranking* ranking) noexcept nogil:
    """Move to the front the prediction that is nearest to the width that `grow` asks for."""
    cdef double wanted = ranking.log_widths[0] + GROW_STEP * grow, cost, least = 1e300
    cdef int best = 0, i
    for i in range(ranking.count):
        cost = fabs(ranking.log_widths[i] - wanted)
        if (ranking.log_widths[i] - wanted) * grow > 0:
            cost *= 2  # To go past the width that was asked for is worse than to fall short.
        cost += 2 * max(ranking.predictions[0].dice - ranking.predictions[i].dice, 0)
        if cost < least:
            best, least = i, cost
    insert(ranking, 0, best, ranking.predictions[best], ranking.log_widths[best])


cdef void rank_readings(
    Workspace* work, const Query* query, bint wants_several, Ranking* ranking
) noexcept nogil:
    search(work, query, MAX_CROPS if wants_several or query.grow != 0 else 1, ranking)
    if not failed(work) and (wants_several or query.grow > 0):
        add_outer_readings(work, query, ranking)
    if not failed(work) and query.grow != 0:
        apply_grow(query.grow, ranking)
