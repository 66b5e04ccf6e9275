"""Operations on patches, which are masks stored on a box, and on lists of points."""

from libc.string cimport memchr, memcpy

from geoseg._ext.auto.geometry cimport (
    box_size, contains, empty_box, enclosing, grid_of_box, intersection, is_inside, mark_cells,
    no_points, offset_in, point_at, side, whole_box,
)
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.workspace cimport check, failed, release_since, take, take_floats, take_mask
from geoseg._ext.image.components cimport flood
from geoseg._ext.marching.euclidean cimport euclidean_transform


cdef inline uint8_t* pixel_in(Patch patch, Index z, Index y, Index x) noexcept nogil:
    return patch.mask + offset_in(patch.box, z, y, x)


cdef Patch new_patch(Workspace* work, Box box) noexcept nogil:
    cdef Patch patch
    patch.mask = take_mask(work, box_size(box))
    patch.box = empty_box() if failed(work) else box
    return patch


cdef Patch patch_on(Workspace* work, Patch patch, Box box) noexcept nogil:
    cdef Patch result = new_patch(work, box)
    paint_patch(result, patch, 1)
    return result


cdef Box bounding_box(Patch patch) noexcept nogil:
    cdef Box box = empty_box(), run
    cdef Index width = side(patch.box, 2), left = patch.box.start[2], z, y, stop
    cdef const uint8_t* row
    cdef const uint8_t* first
    for z in range(patch.box.start[0], patch.box.stop[0]):
        for y in range(patch.box.start[1], patch.box.stop[1]):
            row = pixel_in(patch, z, y, left)
            first = <const uint8_t*>memchr(row, 1, width)
            if first == NULL:
                continue
            # Search from the right for the row's last mask pixel. Stop at the right side of the
            # bounding box found so far, since a pixel to the left of that cannot extend that side.
            stop = width
            while stop > box.stop[2] - left and not row[stop - 1]:
                stop -= 1
            run.start[0], run.start[1], run.start[2] = z, y, left + (first - row)
            run.stop[0], run.stop[1], run.stop[2] = z + 1, y + 1, left + stop
            box = enclosing(box, run)
    return box


cdef void paint_patch(Patch target, Patch piece, uint8_t value) noexcept nogil:
    cdef Box both = intersection(target.box, piece.box)
    cdef Index width = side(both, 2), z, y, x
    cdef const uint8_t* where
    cdef uint8_t* row
    for z in range(both.start[0], both.stop[0]):
        for y in range(both.start[1], both.stop[1]):
            row = pixel_in(target, z, y, both.start[2])
            where = pixel_in(piece, z, y, both.start[2])
            for x in range(width):
                row[x] = value if where[x] else row[x]


cdef void paint_points(Patch target, Points points, uint8_t value) noexcept nogil:
    cdef const Index* point
    cdef Index i
    for i in range(points.count):
        point = point_at(points, i)
        if contains(target.box, point):
            pixel_in(target, point[0], point[1], point[2])[0] = value


cdef Patch pieces_holding(Workspace* work, Patch region, Patch seeds, bint diagonal) noexcept nogil:
    cdef Patch pieces = new_patch(work, region.box)
    cdef Grid grid = grid_of_box(region.box)
    if box_size(pieces.box) > 0:
        check(work, flood(&grid, region.mask, seeds.mask, diagonal, pieces.mask, work.executor))
    return pieces


cdef Index overlap(Patch a, Patch b) noexcept nogil:
    """Return the number of pixels that are in both masks."""
    cdef Box both = intersection(a.box, b.box)
    cdef Index count = 0, z, y, x
    cdef const uint8_t* first
    cdef const uint8_t* second
    for z in range(both.start[0], both.stop[0]):
        for y in range(both.start[1], both.stop[1]):
            first, second = pixel_in(a, z, y, both.start[2]), pixel_in(b, z, y, both.start[2])
            for x in range(side(both, 2)):
                count += first[x] & second[x]
    return count


cdef Index patch_size(Patch patch) noexcept nogil:
    return overlap(patch, patch)


cdef double dice_of(Patch a, Patch b) noexcept nogil:
    cdef Index sizes = patch_size(a) + patch_size(b)
    return 2.0 * overlap(a, b) / sizes if sizes > 0 else 1.0


cdef Points points_where(Workspace* work, Points points, Patch patch, bint inside) noexcept nogil:
    cdef Index* coordinates = <Index*>take(work, points.count, 3 * sizeof(Index))
    cdef Index count = 0, i
    if failed(work):
        return no_points()
    for i in range(points.count):
        if is_inside(patch, point_at(points, i)) == inside:
            memcpy(coordinates + 3 * count, point_at(points, i), 3 * sizeof(Index))
            count += 1
    return Points(coordinates, count)


cdef Points pixels_and_points(
    Workspace* work, Patch patch, bint inside, Points others
) noexcept nogil:
    cdef Index count = patch_size(patch) if inside else box_size(patch.box) - patch_size(patch)
    cdef Index* coordinates = <Index*>take(work, count + others.count, 3 * sizeof(Index))
    cdef Index* point = coordinates
    cdef Index z, y, x
    if failed(work):
        return no_points()
    for z in range(patch.box.start[0], patch.box.stop[0]):
        for y in range(patch.box.start[1], patch.box.stop[1]):
            for x in range(patch.box.start[2], patch.box.stop[2]):
                if pixel_in(patch, z, y, x)[0] == inside:
                    point[0], point[1], point[2] = z, y, x
                    point += 3
    if others.count > 0:
        memcpy(point, others.coordinates, others.count * 3 * sizeof(Index))
    return Points(coordinates, count + others.count)


cdef Patch complement(Workspace* work, Patch patch) noexcept nogil:
    cdef Patch result = new_patch(work, patch.box)
    cdef const uint8_t* mask = patch.mask
    cdef uint8_t* out = result.mask
    cdef Index i
    for i in range(box_size(result.box)):
        out[i] = mask[i] ^ 1
    return result


cdef float centrality(Workspace* work, Patch patch, Patch marked) noexcept nogil:
    cdef void* before = work.newest
    cdef Box box = bounding_box(patch)
    cdef float deepest_marked = 0, deepest = 1
    cdef Index axis, i
    # Depth is the distance to the nearest pixel outside the mask, so widen the box by one pixel to
    # include such pixels. Skip any axis on which the patch has length 1, as a slice's first has.
    for axis in range(3):
        if side(patch.box, axis) > 1:
            box.start[axis] -= 1
            box.stop[axis] += 1
    cdef Grid grid = grid_of_box(box)
    cdef Patch outside = complement(work, patch_on(work, patch, box))
    cdef float* depth = take_floats(work, box_size(box))
    marked = patch_on(work, marked, box)
    if not failed(work) and box_size(box) > 1:
        check(work, euclidean_transform(&grid, outside.mask, depth, work.executor))
        for i in range(box_size(box)):
            deepest = max(deepest, depth[i])
            if marked.mask[i]:
                deepest_marked = max(deepest_marked, depth[i])
    release_since(work, before)
    return deepest_marked / deepest


cdef Patch cells_at(Workspace* work, const Crop* crop, Points points) noexcept nogil:
    cdef Patch cells = new_patch(work, whole_box(crop.n))
    if not failed(work):
        mark_cells(crop, points, cells.mask)
    return cells


cdef Patch cells_above(
    Workspace* work, const float* values, const Crop* crop, float level
) noexcept nogil:
    cdef Patch cells = new_patch(work, whole_box(crop.n))
    cdef Index i
    for i in range(box_size(cells.box)):
        cells.mask[i] = values[i] > level
    return cells
