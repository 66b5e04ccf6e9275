"""The convex solve: step 4 of docs/one-click.md.

It turns a prediction on cells into a mask on the image's own pixels, by minimising
Σ |∇u| + forcing · u for u in [0, 1] with the primal–dual solver. `forcing.pyx` gives the forcing.
"""

from libc.math cimport INFINITY, ceil
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from geoseg._ext.auto.constants cimport (
    CELL_GROWTH, MAX_SOLVED_PIXELS, MAX_SOLVED_VOXELS, SOLUTION_BLUR,
)
from geoseg._ext.auto.forcing cimport compute_forcing
from geoseg._ext.auto.geometry cimport (
    Points, box_size, cell_count, cell_of, crop_of_box, grid_of, offset_in, point_at, side,
)
from geoseg._ext.auto.patches cimport new_patch, paint_points
from geoseg._ext.auto.prediction cimport mirror
from geoseg._ext.auto.pyramid cimport blur_values, sample_values
from geoseg._ext.auto.query cimport is_volume
from geoseg._ext.common.history cimport History, empty_history
from geoseg._ext.common.platform cimport ONE, ZERO, Index
from geoseg._ext.common.workspace cimport (
    begin_scratch, check, end_scratch, failed, release_since, take, take_floats,
)
from geoseg._ext.energy.energy cimport compute_energy
from geoseg._ext.energy.problem cimport Problem
from geoseg._ext.primal_dual.primal_dual cimport run_primal_dual

cdef enum:
    # To save memory, a large box is interpolated in parts of about this many pixels.
    SLAB_PIXELS = 1 << 18


cdef Crop solving_crop(const Query* query, Box box) noexcept nogil:
    """Return the crop on which to solve.

    Its cells are the pixels of the box. If there are too many pixels, larger cells cover the box.
    """
    cdef Crop crop = crop_of_box(box)
    cdef double max_cells = MAX_SOLVED_VOXELS if is_volume(query) else MAX_SOLVED_PIXELS
    cdef double cell_length = 1, pixels_per_cell
    cdef int axis
    while cell_count(&crop) > max_cells:
        cell_length *= CELL_GROWTH
        for axis in range(3):
            pixels_per_cell = max(cell_length / query.image.grid.h[axis], 1.0)
            crop.n[axis] = <Index>ceil(side(box, axis) / pixels_per_cell)
            crop.step[axis] = <double>side(box, axis) / crop.n[axis]
            crop.first[axis] = box.start[axis] + 0.5 * (crop.step[axis] - 1)
    return crop


cdef void pin(const Crop* crop, Points points, float value, float* forcing) noexcept nogil:
    """Set the forcing in the cells that hold a point. +∞ pins u to 0 there, and −∞ pins it to 1."""
    cdef Index i, cell
    for i in range(points.count):
        cell = cell_of(crop, point_at(points, i))
        if cell >= 0:
            forcing[cell] = value


cdef void minimise(
    Workspace* work, const Query* query, const Problem* problem, float* u, Answer* answer
) noexcept nogil:
    """Run the solver on u in place, and write its residuals, gap and energy to an answer."""
    cdef History history = empty_history()
    check(work, run_primal_dual(problem, &query.solver, u, &history, work.executor))
    answer.residuals = <double*>take(work, history.size, sizeof(double))
    if not failed(work):
        if history.size > 0:
            memcpy(answer.residuals, history.residuals, history.size * sizeof(double))
        answer.iterations, answer.gap = history.size, history.gap
        answer.stopped_early = not history.converged
        check(work, compute_energy(
            &problem.grid, problem.weight, problem.forcing, u, &answer.energy, work.executor
        ))
    free(history.residuals)


cdef Patch pixels_above(
    Workspace* work, const float* values, const Crop* crop, float level, Box box
) noexcept nogil:
    cdef Patch patch = new_patch(work, box)
    if box_size(patch.box) == 0:
        return patch
    cdef void* before = work.newest
    # The box is split along its first axis that is longer than 1, so each part is contiguous.
    cdef int axis = 0 if side(box, 0) > 1 else 1
    cdef Index thickness = SLAB_PIXELS * side(box, axis) // box_size(box) + 1, i
    cdef Box slab = box
    cdef Crop pixels
    cdef const float* sampled
    cdef unsigned char* mask
    while slab.start[axis] < box.stop[axis]:
        slab.stop[axis] = min(slab.start[axis] + thickness, box.stop[axis])
        pixels = crop_of_box(slab)
        sampled = sample_values(work, values, crop, &pixels)
        if failed(work):
            break
        mask = patch.mask + offset_in(box, slab.start[0], slab.start[1], slab.start[2])
        for i in range(box_size(slab)):
            mask[i] = sampled[i] > level
        release_since(work, before)
        slab.start[axis] = slab.stop[axis]
    return patch


cdef Answer solve_in_box(
    Workspace* work, const Query* query, const Prediction* prediction, Box box
) noexcept nogil:
    cdef Answer answer
    memset(&answer, 0, sizeof(answer))
    answer.prediction, answer.confidence = prediction[0], prediction.dice
    if failed(work) or box_size(box) == 0:
        return answer
    answer.crop = solving_crop(query, box)
    cdef Index size = cell_count(&answer.crop), i
    answer.u = take_floats(work, size)

    cdef Workspace scratch = begin_scratch(work)
    cdef float* weight = take_floats(&scratch, size)
    cdef float* forcing = take_floats(&scratch, size)
    cdef double spacing[3]
    cdef Problem problem
    cdef int axis
    for axis in range(3):
        spacing[axis] = answer.crop.step[axis] * query.image.grid.h[axis]
    problem.grid = grid_of(answer.crop.n, spacing)
    # The forcing already has its fitting term, so the solver has no means of its own to update.
    problem.fit.z = NULL
    problem.weight, problem.forcing = weight, forcing
    compute_forcing(&scratch, query, prediction, &answer.crop, forcing)
    if not failed(&scratch):
        pin(&answer.crop, query.prompt.anti_markers, INFINITY, forcing)
        pin(&answer.crop, query.prompt.markers, -INFINITY, forcing)
        # The solver's forward differences favour one direction. `mirror` gives the solver the same
        # values whether or not the image is flipped, so a flipped image gives the flipped mask.
        mirror(query, &answer.crop, 1, forcing)
        for i in range(size):
            weight[i] = ONE
            answer.u[i] = ONE if forcing[i] < 0 else ZERO
        minimise(work, query, &problem, answer.u, &answer)
        mirror(query, &answer.crop, 1, answer.u)
    end_scratch(work, &scratch)

    if size < box_size(box):
        # The cells are larger than pixels. Blurring u stops the boundary following their edges.
        answer.u = blur_values(work, answer.u, &answer.crop, SOLUTION_BLUR)
    answer.mask = pixels_above(work, answer.u, &answer.crop, query.threshold, box)
    paint_points(answer.mask, query.prompt.anti_markers, 0)
    paint_points(answer.mask, query.prompt.markers, 1)
    return answer
