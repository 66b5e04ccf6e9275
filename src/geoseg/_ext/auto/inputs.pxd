from geoseg._ext.auto.geometry cimport Box, Crop, Prompt
from geoseg._ext.auto.pyramid cimport Pyramid
from geoseg._ext.common.workspace cimport Workspace

# These are the network's inputs at each cell, in order. All are of the order of 1, and a change to
# any of them needs new weights. The "seeds" are the cells that stand for the object. They are the
# cells that hold a marker. If no cell does, they are the prior's cells, and if there are none of
# those either, they are the cells in the middle of the crop.
cdef enum:
    # These are the four fields of `Contrast` in contrast.pxd, each on a logarithmic scale. The
    # first three are the cell's colour minus the seeds' colour: along the first principal
    # component, along the second, and in magnitude. The fourth is the magnitude of the image's
    # gradient.
    FIRST_COMPONENT
    SECOND_COMPONENT
    DIFFERENCE
    GRADIENT
    # This is the first component again, on a linear scale and divided by its mean magnitude.
    LINEAR_COMPONENT
    # This says how much more common the cell's colour is in the presumed object than around it. The
    # presumed object is the prior, the box and the cells near the seeds.
    LIKELIHOOD
    # This says how much more common the colour is near the seeds than near the anti-markers.
    MARK_LIKELIHOOD
    # These fall from 2 to 0 with the geodesic distance from the seeds, one quickly and one slowly.
    NEAR_SEEDS
    FAR_SEEDS
    # These do the same with the distance from the anti-markers and from the outside of the box.
    NEAR_ANTI_MARKERS
    FAR_ANTI_MARKERS
    # This is 2 in a cell that holds a marker, and -2 in one that holds an anti-marker.
    MARKS
    # This decays with the Euclidean distance from the stroke of a correction. It is negative if
    # that stroke is of anti-markers.
    STROKE
    # This is 1 inside the prior and -1 outside it, or 0 everywhere if there is no prior.
    PRIOR
    # This is 1 inside the box and -1 outside it, or 0 everywhere if there is no box.
    BOX
    # This is 1 beyond the edge of the image, and 0 within it.
    OUTSIDE
    INPUT_COUNT


# Write the network's inputs for a crop to `inputs`, which has the shape (cells, INPUT_COUNT).
cdef extern void compute_inputs(
    Workspace* work, const Pyramid* image, const Prompt* prompt, const Crop* crop, float* inputs
) noexcept nogil

# Write to `shares`, which has one value for each cell, the share of the cell that lies in a box.
cdef extern void fill_box_shares(
    Workspace* work, const Crop* crop, Box box, float* shares
) noexcept nogil
