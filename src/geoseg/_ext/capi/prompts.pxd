# Checking a C caller's prompt, and converting it to the kernels' grid.
#
# A prompt is the markers, anti-markers, box and prior together. A caller's point has two or three
# indices. A point on the kernels' grid always has three, with the axes of length 1 first. The
# rules here mirror those for Python's callers, so that both get the same mask.

from libc.stdint cimport INT32_MAX, uint8_t
from libc.stdlib cimport qsort

from geoseg cimport cython_api as api
from geoseg._ext.auto.geometry cimport (
    Box, Patch, Points, box_size, contains, empty_box, enclosing, is_inside, point_at, whole_box
)
from geoseg._ext.auto.patches cimport patch_on
from geoseg._ext.auto.query cimport NO_AXIS, Query
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace, failed, take


# An image's shape with its axes in the caller's order. Only the first `ndim` lengths are used.
ctypedef struct CallerShape:
    int ndim
    ptrdiff_t lengths[3]


# A prompt as `geoseg_segment` receives it, before it has been checked.
ctypedef struct CallerPrompt:
    const ptrdiff_t* markers
    ptrdiff_t marker_count
    const ptrdiff_t* anti_markers
    ptrdiff_t anti_marker_count
    const ptrdiff_t* box
    const uint8_t* prior


cdef inline void copy_to_grid(
    const CallerShape* shape, const ptrdiff_t* point, Index* out
) noexcept nogil:
    """Write the three indices on the kernels' grid of one of the caller's points."""
    cdef int axis, position = 2
    out[0] = out[1] = out[2] = 0
    for axis in range(shape.ndim - 1, -1, -1):
        if shape.lengths[axis] > 1:
            out[position] = point[axis]
            position -= 1


cdef inline int compare_points(const void* a, const void* b) noexcept nogil:
    """Compare two points on the kernels' grid in lexicographic order, for `qsort`."""
    cdef const Index* first = <const Index*>a
    cdef const Index* second = <const Index*>b
    cdef int axis
    for axis in range(3):
        if first[axis] != second[axis]:
            return -1 if first[axis] < second[axis] else 1
    return 0


cdef inline Index drop_repeats(Index* coordinates, Index count) noexcept nogil:
    """Move the distinct points of a sorted list to its front, and return their number."""
    cdef Index kept = 0, i
    cdef int axis
    for i in range(count):
        if i == 0 or compare_points(coordinates + 3 * i, coordinates + 3 * (kept - 1)) != 0:
            for axis in range(3):
                coordinates[3 * kept + axis] = coordinates[3 * i + axis]
            kept += 1
    return kept


cdef inline int read_points(
    Workspace* work, const CallerShape* shape, const ptrdiff_t* given, Index count, Points* points
) noexcept nogil:
    """Check a caller's points, and write them to `points` on the kernels' grid.

    They are sorted and made distinct, so that neither their order nor a repeat changes the mask.
    """
    cdef Index i
    cdef int axis
    if not 0 <= count <= INT32_MAX:
        return api.BAD_COUNT
    if given == NULL and count > 0:
        return api.NULL_ARRAY
    cdef Index* coordinates = <Index*>take(work, count, 3 * sizeof(Index))
    if failed(work):
        return work.status
    for i in range(count):
        for axis in range(shape.ndim):
            if not 0 <= given[i * shape.ndim + axis] < shape.lengths[axis]:
                return api.BAD_POINT
        copy_to_grid(shape, given + i * shape.ndim, coordinates + 3 * i)
    qsort(coordinates, count, 3 * sizeof(Index), compare_points)
    points[0] = Points(coordinates, drop_repeats(coordinates, count))
    return api.OK


cdef inline int check_no_conflict(Points markers, Points anti_markers) noexcept nogil:
    """Check that two sorted lists of points share none, by walking through both together."""
    cdef Index i = 0, j = 0
    cdef int order
    while i < markers.count and j < anti_markers.count:
        order = compare_points(point_at(markers, i), point_at(anti_markers, j))
        if order == 0:
            return api.MARKER_CONFLICT
        if order < 0:
            i += 1
        else:
            j += 1
    return api.OK


cdef inline Box box_of_mask(const Index* shape, const uint8_t* mask) noexcept nogil:
    """Return the bounding box of a caller's mask.

    `bounding_box` in auto/patches.pxd finds only bytes that are 1, but here any byte but 0 counts.
    """
    cdef Box box = empty_box(), run
    cdef const uint8_t* row
    cdef uint8_t any_byte
    cdef Index z, y, x
    for z in range(shape[0]):
        for y in range(shape[1]):
            row = mask + (z * shape[1] + y) * shape[2]
            # This test for an empty row has no branch, so that it vectorises.
            any_byte = 0
            for x in range(shape[2]):
                any_byte |= row[x]
            if any_byte == 0:
                continue
            # Start with the whole row, and trim the zeros from each end.
            run.start[0], run.start[1], run.start[2] = z, y, 0
            run.stop[0], run.stop[1], run.stop[2] = z + 1, y + 1, shape[2]
            while run.start[2] < shape[2] - 1 and row[run.start[2]] == 0:
                run.start[2] += 1
            while run.stop[2] > run.start[2] + 1 and row[run.stop[2] - 1] == 0:
                run.stop[2] -= 1
            box = enclosing(box, run)
    return box


cdef inline int read_prior(Workspace* work, const uint8_t* given, Query* query) noexcept nogil:
    """Copy a caller's prior, unless it is NULL, into the query as a patch of 0 and 1."""
    if given == NULL:
        return api.OK
    cdef const Index* shape = &query.image.grid.n[0]
    cdef Patch whole = Patch(whole_box(shape), <uint8_t*>given)
    cdef Patch prior = patch_on(work, whole, box_of_mask(shape, given))
    cdef Index i
    for i in range(box_size(prior.box)):
        prior.mask[i] = prior.mask[i] != 0
    query.prompt.prior = prior
    return work.status


cdef inline int read_box(
    const CallerShape* shape, const ptrdiff_t* corners, Query* query
) noexcept nogil:
    """Set the query's `prompt.box`, `bounds` and `flat_axis`. `corners` is NULL if there is no box.

    The bounds are the box clipped to the image, or the whole image if there is no box.

    The flat axis is at right angles to the one slice that is to be segmented, so it is 0 in a 2-D
    image. In a volume, it is the first axis on which the box's corners are equal. It is NO_AXIS if
    the volume has no box, or if the corners differ on every axis.
    """
    cdef ptrdiff_t low[3]
    cdef ptrdiff_t high[3]
    cdef int axis
    query.bounds = whole_box(query.image.grid.n)
    query.flat_axis = NO_AXIS if query.image.grid.n[0] > 1 else 0
    if corners == NULL:
        return api.OK
    for axis in range(shape.ndim):
        low[axis] = min(corners[axis], corners[shape.ndim + axis])
        high[axis] = max(corners[axis], corners[shape.ndim + axis])
        if high[axis] < 0 or low[axis] >= shape.lengths[axis]:
            return api.BAD_BOX
        if low[axis] == high[axis] and query.flat_axis == NO_AXIS:
            query.flat_axis = axis
        low[axis] = max(low[axis], 0)
        high[axis] = min(high[axis], shape.lengths[axis] - 1)
    copy_to_grid(shape, low, query.bounds.start)
    copy_to_grid(shape, high, query.bounds.stop)
    # The caller's corners are inclusive, but the stop of a `Box` is exclusive.
    for axis in range(3):
        query.bounds.stop[axis] += 1
    query.prompt.box = query.bounds
    return api.OK


cdef inline int check_points_against_box(const Query* query) noexcept nogil:
    """Check that the points agree with the box, if there is one. Only pixels in it may change.

    A marker outside the box could not be added to the mask, and an anti-marker outside it could not
    be removed from the prior. A box that is filled with anti-markers leaves no room for an object.
    """
    cdef const Index* point
    cdef Index anti_markers_in_box = 0, i
    if box_size(query.prompt.box) == 0:
        return api.OK
    for i in range(query.prompt.markers.count):
        if not contains(query.prompt.box, point_at(query.prompt.markers, i)):
            return api.OUTSIDE_BOX
    for i in range(query.prompt.anti_markers.count):
        point = point_at(query.prompt.anti_markers, i)
        if contains(query.prompt.box, point):
            anti_markers_in_box += 1
        elif is_inside(query.prompt.prior, point):
            return api.OUTSIDE_BOX
    if anti_markers_in_box == box_size(query.prompt.box):
        return api.BAD_BOX
    return api.OK


cdef inline int read_prompt(
    Workspace* work, const CallerShape* shape, CallerPrompt prompt, Query* query
) noexcept nogil:
    """Check a caller's prompt, and write it into a query.

    `query.image` must be set already, and `query.prompt` must be all zeros.
    """
    if prompt.marker_count == 0 and prompt.box == NULL and prompt.prior == NULL:
        return api.NO_MARKERS
    query.prompt.adding = True
    return (
        read_points(work, shape, prompt.markers, prompt.marker_count, &query.prompt.markers)
        or read_points(
            work, shape, prompt.anti_markers, prompt.anti_marker_count, &query.prompt.anti_markers
        )
        or check_no_conflict(query.prompt.markers, query.prompt.anti_markers)
        or read_prior(work, prompt.prior, query)
        or read_box(shape, prompt.box, query)
        or check_points_against_box(query)
    )
