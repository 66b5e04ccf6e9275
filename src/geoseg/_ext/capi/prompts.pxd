# A caller's points, box and prior, checked and put on the kernels' grid as Python does it.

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


# The caller's shape. The kernels' grid has its axes of length 1 moved to the front.
ctypedef struct Shape:
    int ndim
    ptrdiff_t lengths[3]


# What a caller asks of the default model, before it has been checked.
ctypedef struct Request:
    const ptrdiff_t* markers
    ptrdiff_t marker_count
    const ptrdiff_t* anti_markers
    ptrdiff_t anti_marker_count
    const ptrdiff_t* box
    const uint8_t* prior


cdef inline void copy_to_grid(
    const Shape* shape, const ptrdiff_t* point, Index* out
) noexcept nogil:
    cdef int axis, position = 2
    out[0] = out[1] = out[2] = 0
    for axis in range(shape.ndim - 1, -1, -1):
        if shape.lengths[axis] > 1:
            out[position] = point[axis]
            position -= 1


cdef inline int compare_points(const void* a, const void* b) noexcept nogil:
    cdef int axis
    for axis in range(3):
        if (<const Index*>a)[axis] != (<const Index*>b)[axis]:
            return -1 if (<const Index*>a)[axis] < (<const Index*>b)[axis] else 1
    return 0


cdef inline int read_points(
    Workspace* work, const Shape* shape, const ptrdiff_t* given, Index count, Points* points
) noexcept nogil:
    """Sort some points and drop their repeats, so that the mask depends on neither."""
    cdef Index kept = 0, i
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
    for i in range(count):
        if i == 0 or compare_points(coordinates + 3 * i, coordinates + 3 * (kept - 1)) != 0:
            for axis in range(3):
                coordinates[3 * kept + axis] = coordinates[3 * i + axis]
            kept += 1
    points[0] = Points(coordinates, kept)
    return api.OK


cdef inline int check_no_conflict(Points markers, Points anti_markers) noexcept nogil:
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
    """Return the least box round the bytes that are not 0."""
    cdef Box box = empty_box(), run
    cdef const uint8_t* row
    cdef uint8_t any_byte
    cdef Index z, y, x
    for z in range(shape[0]):
        for y in range(shape[1]):
            row, any_byte = mask + (z * shape[1] + y) * shape[2], 0
            for x in range(shape[2]):
                any_byte |= row[x]
            if any_byte == 0:
                continue
            run.start[0], run.start[1], run.start[2] = z, y, 0
            run.stop[0], run.stop[1], run.stop[2] = z + 1, y + 1, shape[2]
            while run.start[2] < shape[2] - 1 and row[run.start[2]] == 0:
                run.start[2] += 1
            while run.stop[2] > run.start[2] + 1 and row[run.stop[2] - 1] == 0:
                run.stop[2] -= 1
            box = enclosing(box, run)
    return box


cdef inline int read_prior(Workspace* work, const uint8_t* given, Query* query) noexcept nogil:
    cdef const Index* shape = &query.image.grid.n[0]
    cdef Patch prior = Patch(whole_box(shape), <uint8_t*>given)
    cdef Index i
    if given == NULL:
        return api.OK
    query.prompt.prior = prior = patch_on(work, prior, box_of_mask(shape, given))
    for i in range(box_size(prior.box)):
        prior.mask[i] = prior.mask[i] != 0
    return work.status


cdef inline int read_box(const Shape* shape, const ptrdiff_t* corners, Query* query) noexcept nogil:
    """Set the query's bounds and its flat axis, from a box or else from the image."""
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
        low[axis], high[axis] = max(low[axis], 0), min(high[axis], shape.lengths[axis] - 1)
    copy_to_grid(shape, low, query.bounds.start)
    copy_to_grid(shape, high, query.bounds.stop)
    for axis in range(3):
        query.bounds.stop[axis] += 1
    query.prompt.box = query.bounds
    return api.OK


cdef inline int check_marks_in_box(const Query* query) noexcept nogil:
    cdef const Index* point
    cdef Index excluded = 0, i
    if box_size(query.prompt.box) == 0:
        return api.OK
    for i in range(query.prompt.markers.count):
        if not contains(query.prompt.box, point_at(query.prompt.markers, i)):
            return api.OUTSIDE_BOX
    for i in range(query.prompt.anti_markers.count):
        point = point_at(query.prompt.anti_markers, i)
        if contains(query.prompt.box, point):
            excluded += 1
        elif is_inside(query.prompt.prior, point):
            return api.OUTSIDE_BOX
    return api.BAD_BOX if excluded == box_size(query.prompt.box) else api.OK


cdef inline int read_request(
    Workspace* work, const Shape* shape, Request request, Query* query
) noexcept nogil:
    """Fill in the prompt, the bounds and the flat axis of a query of zeros that has its image."""
    if request.marker_count == 0 and request.box == NULL and request.prior == NULL:
        return api.NO_MARKERS
    query.prompt.adding = True
    return (
        read_points(work, shape, request.markers, request.marker_count, &query.prompt.markers)
        or read_points(
            work, shape, request.anti_markers, request.anti_marker_count, &query.prompt.anti_markers
        )
        or check_no_conflict(query.prompt.markers, query.prompt.anti_markers)
        or read_prior(work, request.prior, query)
        or read_box(shape, request.box, query)
        or check_marks_in_box(query)
    )
