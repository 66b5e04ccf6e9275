"""The Python bindings of the default model's kernels.

This is the only module in `auto/` that Python imports. The others are linked into it. The Python
caller has already checked the arguments, and has given every image, mask and point three spatial
axes. The `as_*` functions return structs that point into Python's arrays, so those arrays must
outlive the structs.
"""

from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from geoseg._ext.auto.geometry cimport (
    Box, Crop, Patch, Points, Prompt, box_size, empty_box, grid_of, no_points, whole_box,
)
from geoseg._ext.auto.inputs cimport INPUT_COUNT, compute_inputs
from geoseg._ext.auto.network cimport LAYER_COUNT, Network, StoredLayer, load_network, run_network
from geoseg._ext.auto.prediction cimport distance_around
from geoseg._ext.auto.pyramid cimport Pyramid, build_pyramid, sample_image
from geoseg._ext.auto.query cimport NO_AXIS, Answer, Query
from geoseg._ext.auto.segment cimport MAX_ANSWERS, Answers, find_answers, refine
from geoseg._ext.common.executor cimport OK
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.common.workspace cimport Workspace, failed, release_since
from geoseg._ext.image.intensity cimport PixelType
from geoseg._ext.image.resampling cimport Source

import numpy as np

# The position of a dtype in this list is its value in the enum `PixelType`.
_DTYPES = [np.dtype(code) for code in ("u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8")]


cdef Points as_points(const Index[:, ::1] points) except *:
    assert points.shape[1] == 3
    if points.shape[0] == 0:
        return no_points()
    return Points(&points[0, 0], points.shape[0])


cdef Box as_box(slices) except *:
    cdef Box box = empty_box()
    if slices is not None:
        box.start = [part.start for part in slices]
        box.stop = [part.stop for part in slices]
    return box


cdef Patch as_patch(patch) except *:
    cdef Patch result
    result.box, result.mask = empty_box(), NULL
    if patch is None or not patch.mask.size:
        return result
    assert patch.mask.shape == tuple([part.stop - part.start for part in patch.box])
    cdef const uint8_t[:, :, ::1] mask = patch.mask
    result.box, result.mask = as_box(patch.box), <uint8_t*>&mask[0, 0, 0]
    return result


cdef Prompt as_prompt(markers, anti_markers, prior, box) except *:
    cdef Prompt prompt
    prompt.markers, prompt.anti_markers = as_points(markers), as_points(anti_markers)
    prompt.prior, prompt.box = as_patch(prior), as_box(box)
    prompt.stroke, prompt.adding = no_points(), True
    return prompt


cdef Crop as_crop(crop) except *:
    cdef Crop result
    result.n = crop.n
    result.first = crop.first
    result.step = crop.step
    return result


cdef int finish(Workspace* work, PyExecutor py_executor) except -1:
    """Release a workspace, and raise the exception for its failure if it had one."""
    release_since(work, NULL)
    return py_executor.finish(work.status)


cdef StoredLayer as_stored_layer(
    const signed char[:, :, :, :, ::1] weights, const float[::1] scales, const float[::1] biases
) except *:
    assert weights.shape[4] == scales.shape[0] == biases.shape[0]
    return StoredLayer(
        size=weights.shape[2], planes=weights.shape[0], inputs=weights.shape[3],
        outputs=weights.shape[4], weights=&weights[0, 0, 0, 0, 0], scales=&scales[0],
        biases=&biases[0],
    )


cdef class PyNetwork:
    """A network that is ready to run.

    `named_arrays` holds the arrays of the network's .npz file. Their names are ignored, so they
    must be in order: the weights, the scales and the biases of each layer in turn.
    """

    cdef Network network
    cdef Workspace memory

    def __init__(self, named_arrays):
        cdef StoredLayer stored[LAYER_COUNT]
        arrays = list(named_arrays.values())
        assert len(arrays) == 3 * LAYER_COUNT
        for i in range(LAYER_COUNT):
            stored[i] = as_stored_layer(arrays[3 * i], arrays[3 * i + 1], arrays[3 * i + 2])
        load_network(&self.memory, stored, &self.network)
        if failed(&self.memory):
            raise MemoryError("not enough memory for the network's weights")

    def __dealloc__(self):
        release_since(&self.memory, NULL)

    def run(self, const float[:, :, :, ::1] inputs, PyExecutor py_executor):
        """Return the log odds and the expected Dice, for inputs with the axes (z, y, x, input)."""
        cdef Index shape[3]
        shape = [inputs.shape[0], inputs.shape[1], inputs.shape[2]]
        cdef Grid grid = grid_of(shape, NULL)
        result = np.empty(shape, np.float32)
        cdef float[:, :, ::1] logits = result
        cdef Workspace work = Workspace(py_executor.begin(None), OK, NULL)
        with nogil:
            dice = run_network(&work, &self.network, &grid, &inputs[0, 0, 0, 0], &logits[0, 0, 0])
        finish(&work, py_executor)
        return result, dice


cdef class PyPyramid:
    """An image with its copies at half the resolution, a quarter, and so on.

    `pixels` has its channels first, and `layout` is the `Layout` that gives its shape and spacing.
    The pyramid clips the values to [low, high] as it reads them.
    """

    cdef Pyramid pyramid
    cdef Workspace memory
    # The pyramid's first level points into this array, so it is kept alive here.
    cdef object pixels

    def __init__(self, layout, pixels, double low, double high, PyExecutor py_executor):
        cdef Grid grid = as_grid(layout, (pixels,))
        cdef const uint8_t[:, :, :, ::1] values = pixels.view(np.uint8)
        cdef Source source
        source.values = &values[0, 0, 0, 0]
        source.type = <PixelType><int>_DTYPES.index(pixels.dtype)
        source.channels, source.n = len(pixels), grid.n
        self.pixels = pixels
        self.memory.executor = py_executor.begin(None)
        with nogil:
            build_pyramid(&self.memory, &grid, source, low, high, &self.pyramid)
        py_executor.finish(self.memory.status)

    def __dealloc__(self):
        release_since(&self.memory, NULL)

    def sample(self, crop, PyExecutor py_executor):
        """Return the image on the cells of a crop, scaled to [0, 1], with its channels first."""
        cdef Crop cells = as_crop(crop)
        cdef Workspace work = Workspace(py_executor.begin(None), OK, NULL)
        cdef const float* z
        try:
            with nogil:
                z = sample_image(&work, &self.pyramid, &cells)
            py_executor.finish(work.status)
            return copy_of(z, (self.pyramid.levels[0].channels, *crop.n), np.float32)
        finally:
            release_since(&work, NULL)

    def inputs(
        self, crop, markers, anti_markers, prior, box, stroke, bint adding, PyExecutor py_executor
    ):
        """Return the network's inputs on the cells of a crop, with the axes (z, y, x, input)."""
        cdef Crop cells = as_crop(crop)
        cdef Prompt prompt = as_prompt(markers, anti_markers, prior, box)
        prompt.stroke, prompt.adding = as_points(stroke), adding
        result = np.empty((*crop.n, INPUT_COUNT), np.float32)
        cdef float[:, :, :, ::1] out = result
        cdef Workspace work = Workspace(py_executor.begin(None), OK, NULL)
        with nogil:
            compute_inputs(&work, &self.pyramid, &prompt, &cells, &out[0, 0, 0, 0])
        finish(&work, py_executor)
        return result


cdef copy_of(const void* values, shape, dtype):
    """Return a NumPy array that holds a copy of some C values."""
    result = np.empty(shape, dtype)
    cdef uint8_t[::1] out = result.reshape(-1).view(np.uint8)
    if out.shape[0] > 0:
        memcpy(&out[0], values, out.shape[0])
    return result


cdef dict cell_values(const float* values, Crop crop):
    """Return a dict with a copy of a crop's values and the crop's position, or None for NULL."""
    if values == NULL:
        return None
    return {"values": copy_of(values, crop.n, np.float32), "first": crop.first, "step": crop.step}


cdef dict from_answer(Workspace* work, const Query* query, Answer answer):
    """Copy an answer into a dict, and add its geodesic distance.

    Computing the distance can fail, so the caller must check the workspace before it uses the dict.
    """
    cdef Box box = answer.mask.box
    cdef const float* distance
    cdef Crop crop
    with nogil:
        distance = distance_around(work, query, answer.mask, &crop)
    return {
        "box": tuple([slice(box.start[axis], box.stop[axis]) for axis in range(3)]),
        "mask": copy_of(answer.mask.mask, np.subtract(box.stop, box.start), bool),
        "u": cell_values(answer.u, answer.crop),
        "distance": cell_values(distance, crop),
        "confidence": answer.confidence,
        "energy": answer.energy,
        "gap": answer.gap,
        "residuals": copy_of(answer.residuals, answer.iterations, np.float64),
        "converged": not answer.stopped_early,
    }


cdef class PyQuery:
    """One request to the default model.

    The arguments fill a `Query`, which query.pxd describes, and its `Prompt`, from geometry.pxd.
    """

    cdef Query query
    cdef bint has_prior
    # The query points into these objects, so they are kept alive here.
    cdef tuple arrays

    def __init__(
        self, PyPyramid image, PyNetwork for_slices, PyNetwork for_volumes, markers, anti_markers,
        prior, box, flat_axis, double grow, solver,
    ):
        cdef Query* query = &self.query
        self.arrays = image, for_slices, for_volumes, markers, anti_markers, prior
        self.has_prior = prior is not None
        query.image, query.grow = &image.pyramid, grow
        query.for_slices, query.for_volumes = &for_slices.network, &for_volumes.network
        query.prompt = as_prompt(markers, anti_markers, prior, box)
        query.bounds = whole_box(query.image.grid.n) if box is None else query.prompt.box
        query.flat_axis = NO_AXIS if flat_axis is None else flat_axis
        query.solver.tol, query.solver.max_iter = solver.tol, solver.max_iter
        # The solver starts from the sign of the forcing, which is close to the solution.
        query.solver.warm = True
        query.threshold = solver.threshold

    def segment(self, Index count, PyExecutor py_executor):
        """Return up to `count` clearly different answers, the likeliest first."""
        cdef Workspace work = Workspace(py_executor.begin("solve"), OK, NULL)
        cdef Answers answers
        answers.wanted = <int>min(count, MAX_ANSWERS)
        try:
            with nogil:
                find_answers(&work, self.query, self.has_prior, &answers)
            found = []
            if not failed(&work):
                for i in range(answers.count):
                    found.append(from_answer(&work, &self.query, answers.answers[i]))
            py_executor.finish(work.status)
            return found
        finally:
            release_since(&work, NULL)

    def refine(self, PyExecutor py_executor):
        """Return the object that the prior roughly covers."""
        assert box_size(self.query.prompt.prior.box) > 0
        cdef Workspace work = Workspace(py_executor.begin("solve"), OK, NULL)
        cdef Answer answer
        try:
            with nogil:
                answer = refine(&work, &self.query)
            found = None if failed(&work) else from_answer(&work, &self.query, answer)
            py_executor.finish(work.status)
            return found
        finally:
            release_since(&work, NULL)
