"""A second opinion on an object in a volume, from planes through it along each axis.

The network for slices follows thin and curved parts better than the one for volumes. It is given
each plane with one marker, where the object is likeliest.
"""

from libc.math cimport floor
from libc.string cimport memcpy

from geoseg._ext.auto.constants cimport PLANES_PER_AXIS, SLICE_CELLS, VOLUME_WEIGHT
from geoseg._ext.auto.geometry cimport (
    Box, Crop, Patch, Points, Prompt, box_size, cell_count, empty_box, side
)
from geoseg._ext.auto.inputs cimport fill_box_shares
from geoseg._ext.auto.prediction cimport Job, mirror, pixels_round, predict_each, predicted_cells
from geoseg._ext.auto.pyramid cimport blur_patch, sample_values
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.reductions cimport arg_max
from geoseg._ext.common.workspace cimport failed, release_since, take, take_floats


cdef inline double nudged(const Query* query, int axis, double position) noexcept nogil:
    """Move a position very slightly inwards, so that it rounds alike when the image is flipped."""
    return position + (1e-6 if 2 * position < query.image.grid.n[axis] - 1 else -1e-6)


cdef Crop with_cells(const Query* query, Crop crop, Index count) noexcept nogil:
    """Return a crop with the same extent, and another number of cells along each axis."""
    cdef double centre
    cdef int axis
    for axis in range(3):
        centre = crop.first[axis] + 0.5 * (crop.n[axis] - 1) * crop.step[axis]
        crop.n[axis], crop.step[axis] = count, crop.step[axis] * crop.n[axis] / count
        crop.first[axis] = nudged(query, axis, centre) - 0.5 * (count - 1) * crop.step[axis]
    return crop


cdef Crop stack_of_planes(Crop crop, Box box, int axis) noexcept nogil:
    """Return a crop whose cells along one axis are a few planes, spread evenly through a box."""
    crop.n[axis] = min(side(box, axis), PLANES_PER_AXIS)
    crop.step[axis] = <double>side(box, axis) / crop.n[axis]
    crop.first[axis] = box.start[axis] + 0.5 * (crop.step[axis] - 1)
    return crop


cdef void plan_plane(
    Workspace* work, const Prediction* depth, Crop plane, int axis, Index* point, Job* job
) noexcept nogil:
    """Turn a job's query to a plane, with a click where the depth is greatest in that plane."""
    cdef float* values = sample_values(work, depth.logits, &depth.crop, &plane)
    cdef Prompt* prompt = &job.query.prompt
    cdef double position
    cdef Index cell
    cdef int each
    if failed(work):
        return
    # Ties between cells are broken alike when the image is flipped.
    mirror(&job.query, &plane, 1, values)
    for cell in range(cell_count(&plane)):
        values[cell] -= <float>1e-6 * cell
    mirror(&job.query, &plane, 1, values)
    cell = arg_max(cell_count(&plane), values)
    for each in range(2, -1, -1):
        position = plane.first[each] + cell % plane.n[each] * plane.step[each]
        point[each] = <Index>floor(nudged(&job.query, each, position) + 0.5)
        cell //= plane.n[each]
    job.query.flat_axis, job.prediction.crop, prompt.box = axis, plane, empty_box()
    prompt.markers, prompt.prior.box = Points(point, 1), empty_box()


cdef float* predict_stack(
    Workspace* work, const Query* query, const Prediction* depth, const Crop* stack, int axis
) noexcept nogil:
    """Return the log odds that the network for slices gives on each plane of a stack."""
    cdef Index count = stack.n[axis], run = 1, i, start
    cdef Job* jobs = <Job*>take(work, count, sizeof(Job))
    cdef Index* markers = <Index*>take(work, count, 3 * sizeof(Index))
    cdef float* logits = take_floats(work, cell_count(stack))
    cdef Crop plane = stack[0]
    if failed(work):
        return NULL
    # A plane is a little thicker than a pixel, so that it always holds its marker.
    plane.n[axis], plane.step[axis] = 1, 1.01
    for i in range(count):
        plane.first[axis], jobs[i].query = stack.first[axis] + i * stack.step[axis], query[0]
        plan_plane(work, depth, plane, axis, markers + 3 * i, jobs + i)
    predict_each(work, jobs, count)
    if failed(work):
        return NULL
    # The cells of a plane lie in the stack in runs, whose length is that of the later axes.
    for i in range(axis + 1, 3):
        run *= stack.n[i]
    for i in range(count):
        for start in range(cell_count(&plane) // run):
            memcpy(
                logits + (start * count + i) * run, jobs[i].prediction.logits + start * run,
                run * sizeof(float),
            )
    return logits


cdef Prediction with_planes(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil:
    cdef Patch cells = predicted_cells(work, query, prediction)
    cdef Box box = pixels_round(query, &prediction.crop, cells, 0), slab
    if box_size(box) == 0:
        return prediction[0]
    cdef Prediction result = prediction[0], depth = prediction[0]
    result.crop = with_cells(query, prediction.crop, SLICE_CELLS)
    result.logits = sample_values(work, prediction.logits, &prediction.crop, &result.crop)

    cdef void* before = work.newest
    cdef Index size = cell_count(&result.crop), i
    cdef float* sums = take_floats(work, size)
    cdef float* weights = take_floats(work, size)
    cdef float* in_slab = take_floats(work, size)
    cdef float own_weight = <float>VOLUME_WEIGHT, most = 5
    cdef float* logits
    cdef Crop stack
    cdef int axis
    depth.logits = blur_patch(work, cells, &prediction.crop, 2)
    for axis in range(3):
        stack, slab = stack_of_planes(result.crop, box, axis), query.bounds
        slab.start[axis], slab.stop[axis] = box.start[axis], box.stop[axis]
        logits = predict_stack(work, query, &depth, &stack, axis)
        logits = sample_values(work, logits, &stack, &result.crop)
        fill_box_shares(work, &result.crop, slab, in_slab)
        if not failed(work):
            for i in range(size):
                sums[i] += in_slab[i] * min(max(logits[i], -most), most)
                weights[i] += in_slab[i]
    if not failed(work):
        for i in range(size):
            sums[i] += own_weight * min(max(result.logits[i], -most), most)
            result.logits[i] = sums[i] / (weights[i] + own_weight)
    release_since(work, before)
    return result
