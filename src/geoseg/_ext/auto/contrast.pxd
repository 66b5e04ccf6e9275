from libc.stdint cimport uint8_t

from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace


# This describes the image in a crop, in terms that depend on neither its offset nor its gain. Each
# array has one value for each cell, in units of the usual change from one cell to the next.
ctypedef struct Contrast:
    # This is the cell's colour minus the seeds' colour, along the first principal component.
    float* first
    # This is the same difference along the second component. It is 0 in a grey image.
    float* second
    # This is the magnitude of the difference, over all the channels.
    float* length
    # This is the magnitude of the gradient.
    float* gradient


# Return the contrast of the image on a crop's grid.
#
# z        in and out, (channels, cells): the image. It is overwritten, and the result may point
#          into it.
# weights  in, (cells): how much each cell counts in the statistics. The weights sum to 1.
# seeds    in, (cells): 1 on the cells that stand for the object, of which there is at least one.
cdef extern Contrast measure_contrast(
    Workspace* work, const Grid* grid, float* z, Index channels, const float* weights,
    const uint8_t* seeds,
) noexcept nogil
