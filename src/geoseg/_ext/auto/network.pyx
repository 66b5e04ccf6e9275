"""Inference in the U-Net that `training/network.py` defines.

The network halves the resolution four times, and then enlarges its features again and adds them to
those of each finer level. Two small dense layers also estimate the Dice score of the result.
`run_network`, at the end of this file, applies the layers in order.

Nearly all the time goes into convolutions. They are computed directly, for a block of BLOCK output
channels at CELLS neighbouring cells at once, so that all those sums stay in vector registers while
the weights are read. Each lane of a vector holds a different output channel, and each sum adds its
terms in one fixed order. So the result has the same bits for any vector width and any number of
workers.

References
----------
O. Ronneberger, P. Fischer and T. Brox, "U-Net: convolutional networks for biomedical image
segmentation", MICCAI, 2015. doi:10.1007/978-3-319-24574-4_28
"""

from libc.string cimport memcpy

from geoseg._ext.auto.inputs cimport INPUT_COUNT, OUTSIDE
from geoseg._ext.common.executor cimport parallel_for
from geoseg._ext.common.exp_log cimport sigmoid
from geoseg._ext.common.platform cimport ONE, TWO, ZERO, In, Out, ceil_div
from geoseg._ext.common.workspace cimport check, failed, release_since, take_floats

cdef extern from "platform.h":
    # The number of cells whose outputs are summed together in registers, which is 4 or 8.
    enum: CELLS "GEOSEG_SUMS_IN_REGISTERS"

cdef extern from * nogil:
    # The result of `self_dice` is multiplied by the scale, and the offset is subtracted, before it
    # enters the layer `dice_hidden`. That maps [0.5, 1] to [-2, 2], and must match
    # training/network.py.
    const float SELF_DICE_SCALE "8.0f"
    const float SELF_DICE_OFFSET "6.0f"


# A tensor holds the features on a grid.
ctypedef struct Tensor:
    Index n[3]
    Index channels
    # The values have the axes (plane, row, column, channel).
    float* values


# This is what the workers of one convolution share.
ctypedef struct Convolution:
    Layer layer
    # The source already has a border of zeros, if the kernel needs one.
    Tensor source
    # The layer's outputs are added to the target.
    Tensor target
    Index stride
    # If this is true, negative results become 0, as in a ReLU.
    bint rectify


cdef Layer load_layer(Workspace* work, const StoredLayer* stored) noexcept nogil:
    """Convert a layer's weights to floats, and group its outputs in blocks, padded with zeros."""
    cdef Index rows = stored.planes * stored.size * stored.size * stored.inputs, row, i
    cdef Index outputs = ceil_div(stored.outputs, BLOCK) * BLOCK
    cdef float* weights = take_floats(work, rows * outputs)
    cdef float* biases = take_floats(work, outputs)
    if not failed(work):
        memcpy(biases, stored.biases, stored.outputs * sizeof(float))
        for row in range(rows):
            for i in range(stored.outputs):
                weights[(i // BLOCK * rows + row) * BLOCK + i % BLOCK] = (
                    stored.weights[row * stored.outputs + i] * stored.scales[i]
                )
    return Layer(stored.size, stored.planes, stored.inputs, outputs, weights, biases)


cdef void load_network(Workspace* work, const StoredLayer* stored, Network* network) noexcept nogil:
    cdef Layer layers[LAYER_COUNT]
    cdef int i
    for i in range(LAYER_COUNT):
        layers[i] = load_layer(work, &stored[i])
    # A `Network` has nothing but layers, so it has the same layout as this array.
    memcpy(network, layers, sizeof(Network))


cdef inline Index stride_of(Layer layer) noexcept nogil:
    return 2 if layer.size == 2 else 1


cdef inline Index taps_of(Layer layer) noexcept nogil:
    """Return the number of inputs that each output sums."""
    return layer.planes * layer.size * layer.size * layer.inputs


cdef inline Index cells_in(Tensor tensor) noexcept nogil:
    return tensor.n[0] * tensor.n[1] * tensor.n[2]


cdef inline float* cell_at(Tensor tensor, Index z, Index y, Index x) noexcept nogil:
    return tensor.values + ((z * tensor.n[1] + y) * tensor.n[2] + x) * tensor.channels


cdef Tensor new_tensor(Workspace* work, Index z, Index y, Index x, Index channels) noexcept nogil:
    cdef Tensor tensor
    tensor.n[0], tensor.n[1], tensor.n[2], tensor.channels = z, y, x, channels
    tensor.values = take_floats(work, z * y * x * channels)
    return tensor


cdef inline void add_scaled(Index count, float factor, In values, Out out) noexcept nogil:
    cdef Index i
    for i in range(count):
        out[i] += factor * values[i]


cdef inline void add_products(const float** corners, Index i, In weights, Out sums) noexcept nogil:
    """For each of four cells, multiply one input by BLOCK weights, and add to the cell's sums.

    A cell's input is at offset i from its pointer in `corners`, which `sum_block` describes. The
    loop over the four cells is unrolled by hand, because gcc would otherwise not keep their sums in
    registers.
    """
    cdef float a = corners[0][i], b = corners[1][i], c = corners[2][i], d = corners[3][i]
    cdef int k
    for k in range(BLOCK):
        sums[k] += a * weights[k]
        sums[BLOCK + k] += b * weights[k]
        sums[2 * BLOCK + k] += c * weights[k]
        sums[3 * BLOCK + k] += d * weights[k]


cdef inline void sum_block(
    const Convolution* job, const float** corners, Index first_output, Out sums
) noexcept nogil:
    """Write BLOCK outputs for each of CELLS cells to `sums`.

    For each cell, `corners` points to the source's values under the first corner of the kernel.
    """
    # There is room for 8 cells, which is the largest value of CELLS.
    cdef float registers[8 * BLOCK]
    cdef Index run = job.layer.size * job.layer.inputs, plane, row, start, i
    cdef const float* weights = job.layer.weights + first_output * taps_of(job.layer)
    for i in range(CELLS):
        memcpy(registers + i * BLOCK, job.layer.biases + first_output, BLOCK * sizeof(float))
    for plane in range(job.layer.planes):
        for row in range(job.layer.size):
            # The inputs under one row of the kernel are consecutive.
            start = cell_at(job.source, plane, row, 0) - job.source.values
            for i in range(start, start + run):
                add_products(corners, i, weights, registers)
                if CELLS == 8:
                    add_products(corners + 4, i, weights, registers + 4 * BLOCK)
                weights += BLOCK
    memcpy(sums, registers, CELLS * BLOCK * sizeof(float))


cdef inline void add_block(In sums, bint rectify, Out target) noexcept nogil:
    cdef Index k
    for k in range(BLOCK):
        target[k] += sums[k]
    if rectify:
        for k in range(BLOCK):
            target[k] = max(target[k], ZERO)


cdef void convolve_cells(void* data, Index item, int worker) noexcept nogil:
    """Compute one block of outputs at one group of CELLS consecutive cells.

    `item` is block * groups + group, where `groups` is the number of such groups in the target. The
    index arithmetic uses unsigned 32-bit integers, because they are quicker to divide.
    """
    cdef const Convolution* job = <const Convolution*>data
    cdef Tensor target = job.target
    cdef unsigned cells = <unsigned>cells_in(target), groups = <unsigned>ceil_div(cells, CELLS)
    cdef unsigned rows = <unsigned>target.n[1], columns = <unsigned>target.n[2], cell, i
    cdef unsigned first_cell = <unsigned>item % groups * CELLS
    cdef Index first_output = <unsigned>item // groups * BLOCK
    cdef const float* corners[CELLS]
    cdef float sums[CELLS * BLOCK]
    cdef Index z = first_cell // columns // rows, y = first_cell // columns % rows
    cdef Index x = first_cell % columns
    for i in range(CELLS):
        corners[i] = cell_at(job.source, z * job.stride, y * job.stride, x * job.stride)
        # Go on to the next cell. A group that runs past the end repeats the last cell instead.
        if first_cell + i + 1 < cells:
            x += 1
        if x == columns:
            x, y = 0, y + 1
        if y == rows:
            y, z = 0, z + 1
    sum_block(job, corners, first_output, sums)
    for cell in range(first_cell, min(first_cell + CELLS, cells)):
        add_block(
            sums + (cell - first_cell) * BLOCK, job.rectify,
            target.values + cell * target.channels + first_output,
        )


cdef Tensor padded(Workspace* work, Tensor tensor, Layer layer) noexcept nogil:
    """Return a copy of a tensor with the border of zeros that a layer needs."""
    cdef Index depth = layer.planes // 2, border = layer.size // 2, z, y
    cdef Tensor result = new_tensor(
        work, tensor.n[0] + 2 * depth, tensor.n[1] + 2 * border, tensor.n[2] + 2 * border,
        tensor.channels,
    )
    if failed(work):
        return result
    for z in range(tensor.n[0]):
        for y in range(tensor.n[1]):
            memcpy(
                cell_at(result, z + depth, y + border, border), cell_at(tensor, z, y, 0),
                tensor.n[2] * tensor.channels * sizeof(float),
            )
    return result


cdef void convolve(
    Workspace* work, Layer layer, Tensor source, Tensor target, bint rectify
) noexcept nogil:
    """Add a layer's outputs to `target`, which may be the source itself."""
    cdef void* before = work.newest
    # A source that is also the target must be copied, even if it needs no border.
    if layer.size == 3 or source.values == target.values:
        source = padded(work, source, layer)
    cdef Convolution job = Convolution(layer, source, target, stride_of(layer), rectify)
    if not failed(work):
        check(work, parallel_for(
            work.executor, convolve_cells, &job,
            ceil_div(cells_in(target), CELLS) * (layer.outputs // BLOCK),
            taps_of(layer),
        ))
    release_since(work, before)


cdef Tensor apply_layer(Workspace* work, Layer layer, Tensor source, bint rectify) noexcept nogil:
    """Return a layer's outputs in a new tensor."""
    cdef Index stride = stride_of(layer)
    cdef Tensor target = new_tensor(
        work, ceil_div(source.n[0], stride), source.n[1] // stride, source.n[2] // stride,
        layer.outputs,
    )
    convolve(work, layer, source, target, rectify)
    return target


cdef inline void apply_residual(Workspace* work, Layer layer, Tensor tensor) noexcept nogil:
    """Replace x by max(x + layer(x), 0)."""
    convolve(work, layer, tensor, tensor, rectify=True)


cdef void add_enlarged(Tensor coarse, Tensor fine) noexcept nogil:
    """Add each coarse cell to the fine cells that it covers."""
    cdef Index z, y, x
    for z in range(fine.n[0]):
        for y in range(fine.n[1]):
            for x in range(fine.n[2]):
                add_scaled(
                    fine.channels, ONE, cell_at(coarse, z // 2, y // 2, x // 2),
                    cell_at(fine, z, y, x),
                )


cdef void unpack_logits(const Grid* grid, Tensor packed, float* logits) noexcept nogil:
    """Write the log odds of each cell of the crop, as a pixel shuffle does.

    `packed` is the output of the layer `logits`. Each of its cells covers 2×2 or 2×2×2 cells of the
    crop, and has one channel for each of them.
    """
    cdef const float* channels
    cdef Index z, y, x, channel
    for z in range(grid.n[0]):
        for y in range(grid.n[1]):
            for x in range(grid.n[2]):
                channels = cell_at(packed, z // 2, y // 2, x // 2)
                channel = z % 2 * 4 + y % 2 * 2 + x % 2
                logits[(z * grid.n[1] + y) * grid.n[2] + x] = channels[channel]


cdef float self_dice(Index size, In inputs, In logits) noexcept nogil:
    """Return the soft Dice score between the predicted probabilities and their thresholded mask.

    It is near 1 if the network is sure of every cell. Cells beyond the edge of the image do not
    count.
    """
    cdef float overlap = 0, sizes = 0, in_image, probability
    cdef Index i
    for i in range(size):
        in_image = ONE - inputs[i * INPUT_COUNT + OUTSIDE]
        probability = in_image * sigmoid(logits[i])
        sizes += probability
        if logits[i] > 0:
            overlap += probability
            sizes += in_image
    return TWO * overlap / (sizes + ONE)


cdef float expected_dice(
    Workspace* work, const Network* network, Tensor finest, Tensor coarsest, Tensor packed,
    float mask_dice,
) noexcept nogil:
    """Estimate the mask's Dice score against the true object.

    Two dense layers read a summary that has three parts: the mean of the coarsest features over the
    crop, the mean of the finest features over the mask, and `mask_dice`, which is from `self_dice`.
    """
    cdef Tensor summary = new_tensor(work, 1, 1, 1, network.dice_hidden.inputs)
    cdef float weight, weight_sum = ONE
    cdef Index i
    if failed(work):
        return 0
    cdef float* of_mask = summary.values + coarsest.channels
    for i in range(cells_in(coarsest)):
        add_scaled(
            coarsest.channels, ONE / <float>cells_in(coarsest),
            coarsest.values + i * coarsest.channels, summary.values,
        )
    for i in range(cells_in(finest)):
        # A cell of level 0 is weighted by the probability of the first crop cell that it covers.
        weight = sigmoid(packed.values[i * packed.channels])
        weight_sum += weight
        add_scaled(finest.channels, weight, finest.values + i * finest.channels, of_mask)
    for i in range(finest.channels):
        of_mask[i] /= weight_sum
    of_mask[finest.channels] = SELF_DICE_SCALE * mask_dice - SELF_DICE_OFFSET
    cdef Tensor hidden = apply_layer(work, network.dice_hidden, summary, rectify=True)
    cdef Tensor logit = apply_layer(work, network.dice, hidden, rectify=False)
    return 0 if failed(work) else sigmoid(logit.values[0])


cdef float run_network(
    Workspace* work, const Network* network, const Grid* grid, const float* inputs, float* logits
) noexcept nogil:
    cdef void* before = work.newest
    cdef Tensor levels[LEVELS]
    cdef Tensor tensor
    cdef float dice = 0
    cdef int level
    memcpy(tensor.n, grid.n, sizeof(tensor.n))
    tensor.channels, tensor.values = INPUT_COUNT, <float*>inputs
    cdef Index size = cells_in(tensor)

    # The encoder goes from the finest level to the coarsest.
    for level in range(LEVELS):
        tensor = levels[level] = apply_layer(work, network.down[level], tensor, rectify=True)
        if level > 0:
            apply_residual(work, network.encode[level - 1], tensor)

    # The decoder goes back, and adds each level's result to the features of the next finer level.
    for level in range(LEVELS - 1, -1, -1):
        if level < LEVELS - 1:
            tensor = apply_layer(work, network.up[level], levels[level + 1], rectify=False)
            if not failed(work):
                add_enlarged(tensor, levels[level])
        apply_residual(work, network.decode[level], levels[level])

    tensor = apply_layer(work, network.smooth, levels[0], rectify=True)
    tensor = apply_layer(work, network.logits, tensor, rectify=False)
    if not failed(work):
        unpack_logits(grid, tensor, logits)
        dice = expected_dice(
            work, network, levels[0], levels[LEVELS - 1], tensor, self_dice(size, inputs, logits)
        )
    release_since(work, before)
    return dice
