"""The candidates for some markers: their object, its parts, and the objects that enclose it.

The vote in `search.pyx` gives the likeliest object and its rivals at other scales. The network
tends to keep to a clear inner object at every scale, though, such as the nucleus of a cell. So the
objects that enclose the winner are sought by further searches, from markers just outside it.
Lastly, `grow` chooses which candidate comes first.
"""

from libc.float cimport DBL_MAX
from libc.math cimport fabs

from geoseg._ext.auto.constants cimport (
    ENCLOSING_OBJECTS, GROW_DICE_COST, GROW_STEP, OUTER_MARGIN, OVERSHOOT_FACTOR,
)
from geoseg._ext.auto.geometry cimport Box, Patch, Points, box_of_points, enclosing, side
from geoseg._ext.auto.prediction cimport pixels_around, predicted_cells
from geoseg._ext.auto.query cimport Prediction
from geoseg._ext.auto.search cimport MAX_CROPS, search_scales
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport failed, take

cdef enum:
    # An enclosing object is marked by the user's first marker, and by four more along each axis.
    MARKERS_PER_AXIS = 4
    OUTER_MARKER_COUNT = 1 + 3 * MARKERS_PER_AXIS


cdef Points enclosing_markers(
    Workspace* work, const Query* query, const Prediction* inner
) noexcept nogil:
    """Return markers that only an object which encloses a prediction's mask could hold.

    All but the first lie on a cross through the centre of the mask's bounding box. Each arm of the
    cross has one marker just outside the box, and one halfway from the centre to the box's side.
    """
    cdef Patch cells = predicted_cells(work, query, inner)
    cdef Box box = enclosing(
        pixels_around(query, &inner.crop, cells, margin=1), box_of_points(query.prompt.markers)
    )
    cdef Index* coordinates = <Index*>take(work, OUTER_MARKER_COUNT, 3 * sizeof(Index))
    cdef Index positions[MARKERS_PER_AXIS]
    cdef Index margin, marker, axis, i
    if failed(work):
        return query.prompt.markers
    for axis in range(3):
        # Write every marker's coordinate on this axis. Most of them are at the centre.
        coordinates[axis] = query.prompt.markers.coordinates[axis]
        for marker in range(1, OUTER_MARKER_COUNT):
            coordinates[3 * marker + axis] = (box.start[axis] + box.stop[axis]) // 2

        margin = <Index>(OUTER_MARGIN * side(box, axis))
        positions[0] = max(box.start[axis] - margin, query.bounds.start[axis])
        positions[1] = min(box.stop[axis] + margin, query.bounds.stop[axis]) - 1
        positions[2] = box.start[axis] + side(box, axis) // 4
        positions[3] = box.stop[axis] - 1 - side(box, axis) // 4
        for i in range(MARKERS_PER_AXIS):
            marker = 1 + MARKERS_PER_AXIS * axis + i
            coordinates[3 * marker + axis] = positions[i]
    return Points(coordinates, OUTER_MARKER_COUNT)


cdef void move_up(Ranking* ranking, int source, int target) noexcept nogil:
    """Move a candidate to an earlier position, and shift those in between one place later."""
    cdef Prediction prediction = ranking.predictions[source]
    cdef double log_width = ranking.log_widths[source]
    cdef int i
    for i in range(source, target, -1):
        ranking.predictions[i] = ranking.predictions[i - 1]
        ranking.log_widths[i] = ranking.log_widths[i - 1]
    ranking.predictions[target] = prediction
    ranking.log_widths[target] = log_width


cdef void insert_by_dice(Ranking* ranking, Prediction prediction, double log_width) noexcept nogil:
    """Insert a candidate before the first one whose expected Dice is no higher.

    The winner, at position 0, always keeps its place.
    """
    cdef int last = ranking.count, position = 1
    while position < last and ranking.predictions[position].dice > prediction.dice:
        position += 1
    ranking.predictions[last] = prediction
    ranking.log_widths[last] = log_width
    ranking.count += 1
    move_up(ranking, last, position)


cdef int highest_dice(const Ranking* ranking) noexcept nogil:
    """Return the position of the candidate whose expected Dice is highest."""
    cdef int best = 0, i
    for i in range(ranking.count):
        if ranking.predictions[i].dice > ranking.predictions[best].dice:
            best = i
    return best


cdef void add_enclosing_objects(
    Workspace* work, const Query* query, Ranking* ranking
) noexcept nogil:
    """Add the object that encloses the first candidate, and the object that encloses that one."""
    cdef Prediction inner = ranking.predictions[0]
    cdef Query wider = query[0]
    cdef Ranking outer
    cdef int best, _
    for _ in range(ENCLOSING_OBJECTS):
        wider.prompt.markers = enclosing_markers(work, query, &inner)
        search_scales(work, &wider, MAX_CROPS, &outer)
        if failed(work) or ranking.count == MAX_CROPS:
            return
        # The vote favours objects of the usual size, and an enclosing object need not have that
        # size. So the choice goes by the expected Dice alone.
        best = highest_dice(&outer)
        insert_by_dice(ranking, outer.predictions[best], outer.log_widths[best])
        inner = outer.predictions[best]


cdef void apply_grow(double grow, Ranking* ranking) noexcept nogil:
    """Move to the front the candidate that is nearest to the width that `grow` asks for.

    A candidate is penalised if it goes past that width, or if its expected Dice is below the
    winner's.
    """
    cdef double wanted = ranking.log_widths[0] + GROW_STEP * grow
    cdef double lowest_cost = DBL_MAX, cost
    cdef float lost_dice
    cdef bint overshoots
    cdef int best = 0, i
    for i in range(ranking.count):
        cost = fabs(ranking.log_widths[i] - wanted)
        overshoots = (ranking.log_widths[i] - wanted) * grow > 0
        if overshoots:
            cost *= OVERSHOOT_FACTOR
        lost_dice = ranking.predictions[0].dice - ranking.predictions[i].dice
        if lost_dice > 0:
            cost += GROW_DICE_COST * lost_dice
        if cost < lowest_cost:
            best, lowest_cost = i, cost
    move_up(ranking, best, 0)


cdef void rank_candidates(
    Workspace* work, const Query* query, bint wants_several, Ranking* ranking
) noexcept nogil:
    cdef int wanted = 1
    if wants_several or query.grow != 0:
        wanted = MAX_CROPS
    search_scales(work, query, wanted, ranking)
    if not failed(work) and (wants_several or query.grow > 0):
        add_enclosing_objects(work, query, ranking)
    if not failed(work) and query.grow != 0:
        apply_grow(query.grow, ranking)
