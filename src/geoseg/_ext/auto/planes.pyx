"""Improving a prediction in a volume with the network for slices: step 3 of docs/one-click.md.

The network for slices follows thin and curved parts better than the network for volumes does. So it
is run on a stack of planes through the object along each of the three axes. Each plane gets one
marker, at its deepest point in the object. The log odds of each stack are interpolated between its
planes, and the three stacks are then averaged with the volume's own prediction.
"""

from libc.math cimport floor
from libc.string cimport memcpy

from geoseg._ext.auto.constants cimport (
    DEPTH_BLUR, MAX_PLANE_LOGIT, PLANES_PER_AXIS, PLANE_THICKNESS, POSITION_TOLERANCE, SLICE_CELLS,
    TIE_BREAK, VOLUME_WEIGHT,
)
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Patch, Points, box_size, cell_count, empty_box, side,
)
from geoseg._ext.auto.inputs cimport fill_box_shares
from geoseg._ext.auto.parallel cimport run_in_parallel
from geoseg._ext.auto.prediction cimport mirror, pixels_around, predict, predicted_cells
from geoseg._ext.auto.pyramid cimport blur_patch, sample_values
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.reductions cimport arg_max
from geoseg._ext.common.workspace cimport failed, release_since, take, take_floats

cdef enum:
    # In the estimate of work for `run_in_parallel`, a prediction costs this many operations per
    # cell.
    WORK_PER_CELL = 64


# This is the work on one plane, which may be done on any thread.
ctypedef struct Plane:
    Crop crop
    # The query has one marker, whose coordinates are stored in the field `marker`.
    Query query
    Index marker[3]
    # This is the result: the log odds of each cell of the crop.
    float* logits


cdef inline double nudge_inwards(const Query* query, int axis, double position) noexcept nogil:
    """Move a position very slightly towards the middle of the image.

    A position that is halfway between two pixels then rounds to the same one in a flipped image.
    """
    if 2 * position < query.image.grid.n[axis] - 1:
        return position + POSITION_TOLERANCE
    return position - POSITION_TOLERANCE


cdef Crop with_cell_count(const Query* query, Crop crop, Index count) noexcept nogil:
    """Return a crop with the same extent, and another number of cells along each axis."""
    cdef double centre
    cdef int axis
    for axis in range(3):
        centre = crop.first[axis] + 0.5 * (crop.n[axis] - 1) * crop.step[axis]
        crop.step[axis] = crop.step[axis] * crop.n[axis] / count
        crop.n[axis] = count
        crop.first[axis] = nudge_inwards(query, axis, centre) - 0.5 * (count - 1) * crop.step[axis]
    return crop


cdef Crop stack_of_planes(Crop crop, Box box, int axis) noexcept nogil:
    """Return a crop whose cells along one axis are a few planes, spread evenly through a box."""
    crop.n[axis] = min(side(box, axis), PLANES_PER_AXIS)
    crop.step[axis] = <double>side(box, axis) / crop.n[axis]
    crop.first[axis] = box.start[axis] + 0.5 * (crop.step[axis] - 1)
    return crop


cdef void find_deepest_pixel(
    Workspace* work, const Query* query, const float* depth, const Crop* depth_crop,
    const Crop* plane, Index* pixel,
) noexcept nogil:
    """Write to `pixel` the point of a plane at which `depth` is greatest.

    `depth` has one value for each cell of `depth_crop`.
    """
    cdef float* values = sample_values(work, depth, depth_crop, plane)
    cdef double position
    cdef Index cell
    cdef int axis
    if failed(work):
        return
    # Break ties by the cells' indices. The indices are counted after `mirror` (prediction.pxd), so
    # that a flipped image gives the same cell.
    mirror(query, plane, 1, values)
    for cell in range(cell_count(plane)):
        values[cell] -= TIE_BREAK * cell
    mirror(query, plane, 1, values)

    # Unravel the cell's index, and round its centre to a pixel.
    cell = arg_max(cell_count(plane), values)
    for axis in range(2, -1, -1):
        position = plane.first[axis] + cell % plane.n[axis] * plane.step[axis]
        pixel[axis] = <Index>floor(nudge_inwards(query, axis, position) + 0.5)
        cell //= plane.n[axis]


cdef void predict_plane(Workspace* work, void* planes, Index item) noexcept nogil:
    cdef Plane* plane = <Plane*>planes + item
    cdef Prediction prediction = predict(work, &plane.query, plane.crop)
    plane.logits = prediction.logits


cdef float* predict_stack(
    Workspace* work, const Query* query, const float* depth, const Crop* depth_crop,
    const Crop* stack, int axis,
) noexcept nogil:
    """Return the log odds on the cells of a stack, from the network for slices on each plane."""
    cdef Index count = stack.n[axis], cells_per_plane = cell_count(stack) // count, i
    cdef Plane* planes = <Plane*>take(work, count, sizeof(Plane))
    cdef float* logits = take_floats(work, cell_count(stack))
    cdef Plane* plane
    if failed(work):
        return NULL
    for i in range(count):
        plane = &planes[i]
        plane.crop = stack[0]
        plane.crop.n[axis] = 1
        plane.crop.first[axis] = stack.first[axis] + i * stack.step[axis]
        plane.crop.step[axis] = PLANE_THICKNESS
        find_deepest_pixel(work, query, depth, depth_crop, &plane.crop, plane.marker)
        # Of the user's prompts, the plane keeps only the anti-markers.
        plane.query = query[0]
        plane.query.flat_axis = axis
        # Pass the address of the first element. If `plane.marker` were passed as an array, Cython
        # would copy its elements to `Points.coordinates`, a pointer that has not been set.
        plane.query.prompt.markers = Points(&plane.marker[0], 1)
        plane.query.prompt.prior.box = empty_box()
        plane.query.prompt.box = empty_box()
    run_in_parallel(work, predict_plane, planes, count, WORK_PER_CELL * cells_per_plane)
    if failed(work):
        return NULL

    # Copy each plane's log odds into the stack, which is in C order. There, a plane's cells are
    # contiguous only over the axes after `axis`, so they are copied in runs of that length.
    cdef Index run_length = 1, run
    for i in range(axis + 1, 3):
        run_length *= stack.n[i]
    for i in range(count):
        for run in range(cells_per_plane // run_length):
            memcpy(
                logits + (run * count + i) * run_length, planes[i].logits + run * run_length,
                run_length * sizeof(float),
            )
    return logits


cdef inline float clip_logit(float logit) noexcept nogil:
    return min(max(logit, -MAX_PLANE_LOGIT), MAX_PLANE_LOGIT)


cdef Prediction average_with_planes(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    cdef Patch cells = predicted_cells(work, query, prediction)
    cdef Box box = pixels_around(query, &prediction.crop, cells, margin=0), slab
    if box_size(box) == 0:
        return prediction[0]
    cdef Prediction result = prediction[0]
    result.crop = with_cell_count(query, prediction.crop, SLICE_CELLS)
    result.logits = sample_values(work, prediction.logits, &prediction.crop, &result.crop)

    cdef void* before = work.newest
    cdef Index size = cell_count(&result.crop), i
    cdef float* sums = take_floats(work, size)
    cdef float* weights = take_floats(work, size)
    cdef float* in_slab = take_floats(work, size)
    # The blurred mask is highest far from its boundary, so it serves as a depth.
    cdef const float* depth = blur_patch(work, cells, &prediction.crop, DEPTH_BLUR)
    cdef float own_weight = <float>VOLUME_WEIGHT
    cdef float* logits
    cdef Crop stack
    cdef int axis
    for axis in range(3):
        stack = stack_of_planes(result.crop, box, axis)
        logits = predict_stack(work, query, depth, &prediction.crop, &stack, axis)
        logits = sample_values(work, logits, &stack, &result.crop)
        # A stack counts only in the slab through which its planes are spread.
        slab = query.bounds
        slab.start[axis], slab.stop[axis] = box.start[axis], box.stop[axis]
        fill_box_shares(work, &result.crop, slab, in_slab)
        if not failed(work):
            for i in range(size):
                sums[i] += in_slab[i] * clip_logit(logits[i])
                weights[i] += in_slab[i]
    if not failed(work):
        for i in range(size):
            sums[i] += own_weight * clip_logit(result.logits[i])
            result.logits[i] = sums[i] / (weights[i] + own_weight)
    release_since(work, before)
    return result
