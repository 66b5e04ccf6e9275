from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace

cdef enum:
    LEVELS = 4   # Each level of the U-Net has half the resolution of the one before.
    LAYER_COUNT = 18
    BLOCK = 16   # The number of a layer's outputs is a multiple of this.


# A convolution. Its weights have the axes (block, plane, row, column, input, output in block).
ctypedef struct Layer:
    Index size    # The kernel's side: 1, 2 or 3. With 2, the stride is 2 as well.
    Index planes  # The kernel's depth, which is 1 for slices and its side for volumes.
    Index inputs, outputs
    const float* weights
    const float* biases


cdef extern from "auto/weights.h":
    # A convolution as it is stored. Its weights are multiplied by the scale of their output.
    ctypedef struct StoredLayer "geoseg_stored_layer":
        int size, planes, inputs, outputs
        const signed char* weights
        const float* scales
        const float* biases

    # Only libgeoseg holds these. Python reads the same layers from their files.
    const StoredLayer* SLICES_NETWORK "geoseg_slices_network"
    const StoredLayer* VOLUMES_NETWORK "geoseg_volumes_network"


ctypedef struct Network:
    Layer down[LEVELS]        # Each halves the resolution.
    Layer encode[LEVELS - 1]  # Level 0 has none.
    Layer up[LEVELS - 1]      # Each gives a level's channels from those of the next coarser level.
    Layer decode[LEVELS]
    Layer smooth
    Layer logits              # It gives the 4 or 8 cells that one cell of level 0 covers.
    Layer dice_hidden
    Layer dice


# Unpack a network from its LAYER_COUNT layers, which are in the order of `Network`'s fields.
cdef extern void load_network(
    Workspace* work, const StoredLayer* stored, Network* network
) noexcept nogil

# Write the log odds that each cell is in the object, and return the Dice score that the network
# expects of that mask. The grid's sides are multiples of 2 ** LEVELS, but a slice has one plane.
cdef extern float run_network(
    Workspace* work, const Network* network, const Grid* grid, const float* inputs, float* logits
) noexcept nogil
