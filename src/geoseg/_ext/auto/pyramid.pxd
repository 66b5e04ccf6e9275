from geoseg._ext.auto.geometry cimport Crop, Patch
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.workspace cimport Workspace
from geoseg._ext.image.resampling cimport Source

cdef enum:
    MAX_LEVELS = 64


# An image and its copies at half the resolution, a quarter, and so on. Nothing writes to a finished
# pyramid, so several threads may read it.
ctypedef struct Pyramid:
    Grid grid
    int count                  # The number of levels. Level 0 is the caller's own pixels.
    Crop crops[MAX_LEVELS]     # Where the cells of each level lie.
    Source levels[MAX_LEVELS]


# Make the pyramid of some pixels, whose values are clipped to [low, high]. Their `scales` are not
# read. The pyramid lasts as long as the pixels and the workspace's memory do.
cdef extern void build_pyramid(
    Workspace* work, const Grid* grid, Source pixels, double low, double high, Pyramid* pyramid
) noexcept nogil

# Each of these returns a new array of values on the cells of a crop. Beyond the edge of the image,
# or of the source crop, the values at that edge are repeated.

# The image, scaled to [0, 1], with its channels first.
cdef extern float* sample_image(
    Workspace* work, const Pyramid* pyramid, const Crop* crop
) noexcept nogil

# The share of each cell that a mask covers.
cdef extern float* sample_patch(
    Workspace* work, const Grid* grid, Patch patch, const Crop* crop
) noexcept nogil

# One channel of values that lie on the cells of another crop.
cdef extern float* sample_values(
    Workspace* work, const float* values, const Crop* source_crop, const Crop* crop
) noexcept nogil

# Values on the cells of a crop, blurred by a Gaussian whose width is in cells.
cdef extern float* blur_values(
    Workspace* work, const float* values, const Crop* crop, double sigma
) noexcept nogil

# The same for a mask of a crop's cells.
cdef extern float* blur_patch(
    Workspace* work, Patch cells, const Crop* crop, double sigma
) noexcept nogil
