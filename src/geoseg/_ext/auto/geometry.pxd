# Boxes, masks, points and crops: the structs that describe parts of an image, and their arithmetic.
#
# Coordinates are in the image's pixels, and a pixel's centre has whole coordinates. There are
# always three axes, in the order (z, y, x). A 2-D image has a first axis of length 1.

from libc.math cimport ceil, floor
from libc.stdint cimport uint8_t

from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index


# A box holds the pixels from `start` up to, but not including, `stop` on each axis.
ctypedef struct Box:
    Index start[3]
    Index stop[3]


# A patch is a mask of the image that is stored only on a box. Outside that box the mask is 0.
ctypedef struct Patch:
    Box box
    # This has a 0 or a 1 for each pixel of the box, in C order.
    uint8_t* mask


ctypedef struct Points:
    # The coordinates have the shape (count, 3).
    const Index* coordinates
    Index count


# A crop is a regular grid of cells on which part of the image is sampled. A cell may be larger or
# smaller than a pixel, and a crop may reach beyond the image.
ctypedef struct Crop:
    # This is the number of cells along each axis.
    Index n[3]
    # This is the position of the first cell's centre.
    double first[3]
    # This is the distance between neighbouring cells along each axis, in pixels.
    double step[3]


# This holds all that the network is told besides the image. Any part of it may be empty.
ctypedef struct Prompt:
    Points markers
    Points anti_markers
    Patch prior
    Box box
    # During a correction, the stroke holds the markers or anti-markers that are being applied.
    Points stroke
    # This is true if the stroke is of markers, and false if it is of anti-markers.
    bint adding


cdef inline Points no_points() noexcept nogil:
    return Points(NULL, 0)


cdef inline Box empty_box() noexcept nogil:
    cdef Box box
    cdef int axis
    for axis in range(3):
        box.start[axis] = box.stop[axis] = 0
    return box


cdef inline Box whole_box(const Index* shape) noexcept nogil:
    cdef Box box
    cdef int axis
    for axis in range(3):
        box.start[axis], box.stop[axis] = 0, shape[axis]
    return box


cdef inline Index side(Box box, int axis) noexcept nogil:
    return box.stop[axis] - box.start[axis]


cdef inline Index box_size(Box box) noexcept nogil:
    return side(box, 0) * side(box, 1) * side(box, 2)


cdef inline Box intersection(Box a, Box b) noexcept nogil:
    cdef int axis
    for axis in range(3):
        a.start[axis] = max(a.start[axis], b.start[axis])
        a.stop[axis] = min(a.stop[axis], b.stop[axis])
        if a.stop[axis] <= a.start[axis]:
            return empty_box()
    return a


cdef inline Box enclosing(Box a, Box b) noexcept nogil:
    """Return the smallest box that holds two others."""
    cdef int axis
    if box_size(a) == 0:
        return b
    if box_size(b) == 0:
        return a
    for axis in range(3):
        a.start[axis] = min(a.start[axis], b.start[axis])
        a.stop[axis] = max(a.stop[axis], b.stop[axis])
    return a


cdef inline bint contains(Box box, const Index* point) noexcept nogil:
    cdef int axis
    for axis in range(3):
        if not box.start[axis] <= point[axis] < box.stop[axis]:
            return False
    return True


cdef inline Index offset_in(Box box, Index z, Index y, Index x) noexcept nogil:
    """Return the index of a pixel in an array that covers a box."""
    return ((z - box.start[0]) * side(box, 1) + y - box.start[1]) * side(box, 2) + x - box.start[2]


cdef inline const Index* point_at(Points points, Index i) noexcept nogil:
    return points.coordinates + 3 * i


cdef inline bint is_inside(Patch patch, const Index* point) noexcept nogil:
    if not contains(patch.box, point):
        return False
    return patch.mask[offset_in(patch.box, point[0], point[1], point[2])]


cdef inline Box box_of_points(Points points) noexcept nogil:
    """Return the bounding box of some points."""
    cdef Box box = empty_box(), pixel
    cdef Index i
    cdef int axis
    for i in range(points.count):
        for axis in range(3):
            pixel.start[axis] = point_at(points, i)[axis]
            pixel.stop[axis] = pixel.start[axis] + 1
        box = enclosing(box, pixel)
    return box


cdef inline Index cell_count(const Crop* crop) noexcept nogil:
    return crop.n[0] * crop.n[1] * crop.n[2]


cdef inline double cell_size(const Crop* crop) noexcept nogil:
    """Return the number of pixels in one cell."""
    return crop.step[0] * crop.step[1] * crop.step[2]


cdef inline Crop crop_of_box(Box box) noexcept nogil:
    """Return the crop whose cells are the pixels of a box."""
    cdef Crop crop
    cdef int axis
    for axis in range(3):
        crop.n[axis], crop.first[axis], crop.step[axis] = side(box, axis), box.start[axis], 1
    return crop


cdef inline Crop coarsened(const Crop* crop, const double* min_step) noexcept nogil:
    """Return a crop with the same centre that covers this one, in steps of at least `min_step`."""
    cdef Crop result = crop[0]
    cdef double centre
    cdef int axis
    for axis in range(3):
        if crop.step[axis] < min_step[axis]:
            centre = crop.first[axis] + 0.5 * (crop.n[axis] - 1) * crop.step[axis]
            result.n[axis] = <Index>ceil(crop.n[axis] * crop.step[axis] / min_step[axis])
            result.step[axis] = min_step[axis]
            result.first[axis] = centre - 0.5 * (result.n[axis] - 1) * min_step[axis]
    return result


cdef inline Box box_of_cells(const Crop* crop, Box cells) noexcept nogil:
    """Convert a box of a crop's cells to the box of the pixels whose centres lie in those cells."""
    cdef Box box
    cdef double edge
    cdef int axis
    for axis in range(3):
        edge = crop.first[axis] - 0.5 * crop.step[axis]
        box.start[axis] = <Index>ceil(edge + cells.start[axis] * crop.step[axis])
        box.stop[axis] = <Index>ceil(edge + cells.stop[axis] * crop.step[axis])
    return box


cdef inline Index cell_of(const Crop* crop, const Index* point) noexcept nogil:
    """Return the index of the cell that holds a pixel, or -1 if none does."""
    cdef Index cell = 0
    cdef double along
    cdef int axis
    for axis in range(3):
        along = floor((point[axis] - crop.first[axis]) / crop.step[axis] + 0.5)
        if not 0 <= along < crop.n[axis]:
            return -1
        cell = cell * crop.n[axis] + <Index>along
    return cell


cdef inline Grid grid_of(const Index* shape, const double* spacing) noexcept nogil:
    """Return the kernels' grid for an array, with its axes of length 1 moved to the front.

    The spacing may be in any unit, or NULL if it is the same along every axis. It is scaled so that
    its smallest value is 1.
    """
    cdef Grid grid
    cdef double smallest = 0
    cdef int axis, position = 2
    for axis in range(3):
        grid.n[axis], grid.h[axis] = 1, 1
        if spacing != NULL and shape[axis] > 1 and (smallest == 0 or spacing[axis] < smallest):
            smallest = spacing[axis]
    for axis in range(2, -1, -1):
        if shape[axis] > 1:
            grid.n[position] = shape[axis]
            if spacing != NULL:
                grid.h[position] = spacing[axis] / smallest
            position -= 1
    return grid


cdef inline Grid grid_of_box(Box box) noexcept nogil:
    cdef Crop pixels = crop_of_box(box)
    return grid_of(pixels.n, NULL)


cdef inline Index mark_cells(const Crop* crop, Points points, uint8_t* cells) noexcept nogil:
    """Set the cells that hold a point, and return the number of points in the crop."""
    cdef Index count = 0, i, cell
    for i in range(points.count):
        cell = cell_of(crop, point_at(points, i))
        if cell >= 0:
            cells[cell] = 1
            count += 1
    return count
