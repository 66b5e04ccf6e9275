from geoseg._ext.auto.geometry cimport Box, Crop, Prompt
from geoseg._ext.auto.pyramid cimport Pyramid
from geoseg._ext.common.workspace cimport Workspace

# The network's inputs at each cell. All are of the order of 1. Changing one needs new weights.
cdef enum:
    FIRST_COMPONENT       # The first three fields of `Contrast`, on a logarithmic scale.
    SECOND_COMPONENT
    DIFFERENCE
    GRADIENT              # The fourth field, on that scale too.
    LINEAR_COMPONENT      # The first component again, over its mean size.
    LIKELIHOOD            # How much commoner the cell's colour is in the object than round it.
    MARK_LIKELIHOOD       # How much commoner it is near the seeds than near the anti-markers.
    NEAR_SEEDS            # Two decays of the geodesic distance from the seeds, a short and a long.
    FAR_SEEDS
    NEAR_ANTI_MARKERS     # The same from the anti-markers.
    FAR_ANTI_MARKERS
    MARKS                 # 2 in a cell that holds a marker, and -2 for an anti-marker.
    STROKE                # A decay of the distance from the stroke, negative if it removes.
    PRIOR                 # 1 inside and -1 outside, or 0 if there is no prior.
    BOX                   # The same for the box.
    OUTSIDE               # 1 beyond the edge of the image.
    INPUT_COUNT


# Write the network's inputs for a crop, with INPUT_COUNT consecutive values for each cell.
cdef extern void compute_inputs(
    Workspace* work, const Pyramid* image, const Prompt* prompt, const Crop* crop, float* inputs
) noexcept nogil

# Write the share of each cell that lies in a box.
cdef extern void fill_box_shares(
    Workspace* work, const Crop* crop, Box box, float* shares
) noexcept nogil
