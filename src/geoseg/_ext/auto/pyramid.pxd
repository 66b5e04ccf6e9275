from geoseg._ext.auto.geometry cimport Crop, Patch
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.workspace cimport Workspace
from geoseg._ext.image.resampling cimport Source

cdef enum:
    # Each level halves the resolution, so this is enough for any side that fits in 64 bits.
    MAX_LEVELS = 64


# A pyramid holds an image and its copies at half the resolution, a quarter, and so on. Nothing
# writes to a finished pyramid, so several threads may read it at once.
ctypedef struct Pyramid:
    Grid grid
    # This is the number of levels.
    int count
    # These say where the cells of each level lie in the image.
    Crop crops[MAX_LEVELS]
    # These hold the values of each level. Level 0 points to the caller's own pixels.
    Source levels[MAX_LEVELS]


# Build the pyramid of an image, and write it to `pyramid`. `pixels` has the shape (channels,
# *grid.n). Its values are clipped to [low, high] as they are read, and are never changed. The
# caller need not set `pixels.scales`. The pyramid is valid for as long as both the pixels and the
# workspace's memory are.
cdef extern void build_pyramid(
    Workspace* work, const Grid* grid, Source pixels, double low, double high, Pyramid* pyramid
) noexcept nogil

# Each function below returns a new array with one value for each cell of `crop`. Beyond the edge of
# the image, or of the source crop, the values at that edge are repeated.

# Return the image, scaled to [0, 1]. Each channel has its own array of cells, one after another.
cdef extern float* sample_image(
    Workspace* work, const Pyramid* pyramid, const Crop* crop
) noexcept nogil

# Return the share of each cell that a mask of the image covers. `grid` is the image's grid.
cdef extern float* sample_patch(
    Workspace* work, const Grid* grid, Patch patch, const Crop* crop
) noexcept nogil

# Resample `values`, which has one value for each cell of `source_crop`.
cdef extern float* sample_values(
    Workspace* work, const float* values, const Crop* source_crop, const Crop* crop
) noexcept nogil

# Blur `values`, which has one value for each cell, by a Gaussian whose `sigma` is in cells.
cdef extern float* blur_values(
    Workspace* work, const float* values, const Crop* crop, double sigma
) noexcept nogil

# Blur the mask `cells`, whose elements are the crop's cells, as `blur_values` does.
cdef extern float* blur_patch(
    Workspace* work, Patch cells, const Crop* crop, double sigma
) noexcept nogil
