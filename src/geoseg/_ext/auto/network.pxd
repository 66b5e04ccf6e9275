from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace

cdef enum:
    # Each level of the U-Net has half the resolution of the one before, and level 0 has half that
    # of the crop.
    LEVELS = 4
    # This is the number of layers in a `Network`.
    LAYER_COUNT = 18
    # A layer's outputs are computed in blocks of this many, and are padded to whole blocks.
    BLOCK = 16


# A layer is one convolution.
ctypedef struct Layer:
    # The kernel has this many rows and columns: 1, 2 or 3. A size of 2 implies a stride of 2.
    Index size
    # The kernel has this many planes: 1 in the network for slices, and `size` in that for volumes.
    Index planes
    # These are the numbers of channels that the layer reads and writes.
    Index inputs, outputs
    # The weights have the axes (block, plane, row, column, input, output within the block).
    const float* weights
    # There is one bias for each output.
    const float* biases


cdef extern from "auto/weights.h":
    # This is a layer as it is stored. Its weights are 8-bit integers with the axes (plane, row,
    # column, input, output), and each output has a scale by which its weights are multiplied.
    ctypedef struct StoredLayer "geoseg_stored_layer":
        int size, planes, inputs, outputs
        const signed char* weights
        const float* scales
        const float* biases

    # Only libgeoseg defines these arrays. Python reads the same layers from the .npz files.
    const StoredLayer* SLICES_NETWORK "geoseg_slices_network"
    const StoredLayer* VOLUMES_NETWORK "geoseg_volumes_network"


# The layers have the same names and the same order as in training/network.py.
ctypedef struct Network:
    # `down[i]` halves the resolution, and gives the features of level i.
    Layer down[LEVELS]
    # `encode[i]` is the residual layer of level i + 1 on the way down. Level 0 has none.
    Layer encode[LEVELS - 1]
    # `up[i]` turns the channels of level i + 1 into those of level i.
    Layer up[LEVELS - 1]
    # `decode[i]` is the residual layer of level i on the way up.
    Layer decode[LEVELS]
    # `smooth` comes between the decoder and `logits`. It is the only layer at level 0 whose kernel
    # is 3 cells wide, because such a kernel is costly on so fine a grid.
    Layer smooth
    # One cell of level 0 covers 2×2 cells of a slice's crop, or 2×2×2 of a volume's. `logits` has
    # one output channel for each of those cells.
    Layer logits
    # These two layers give the expected Dice score.
    Layer dice_hidden
    Layer dice


# Write to `network` the LAYER_COUNT layers of `stored`, which are in the order of the fields of
# `Network`. The weights are copied into the workspace.
cdef extern void load_network(
    Workspace* work, const StoredLayer* stored, Network* network
) noexcept nogil

# Run a network, and return the Dice score that it expects of its mask.
#
# grid    in: the crop's shape. Each side is a multiple of 2 ** LEVELS, but a slice has one plane.
# inputs  in, (cells, INPUT_COUNT): the values from `compute_inputs`.
# logits  out, (cells): the log odds that each cell is in the object.
cdef extern float run_network(
    Workspace* work, const Network* network, const Grid* grid, const float* inputs, float* logits
) noexcept nogil
