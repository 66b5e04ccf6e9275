from libc.stdint cimport uint8_t

from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace


# An image in a crop, in terms that depend on neither its offset nor its gain. Each array has one
# value for each cell, in units of the usual change from one cell to the next.
ctypedef struct Contrast:
    float* first     # The difference from the seeds' value, along the first principal component.
    float* second    # The same along the second component, which is 0 in a grey image.
    float* length    # The size of that difference over all channels.
    float* gradient  # The size of the gradient.


# Measure the contrast of z, whose channels come first. It is overwritten. `weights` sum to 1, and
# say how much each cell counts in the statistics. At least one cell is a seed.
cdef extern Contrast measure_contrast(
    Workspace* work, const Grid* grid, float* z, Index channels, const float* weights,
    const uint8_t* seeds,
) noexcept nogil
