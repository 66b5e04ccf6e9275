from geoseg._ext.auto.geometry cimport Box, Crop, Patch
from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.platform cimport Index
from geoseg._ext.common.workspace cimport Workspace


# Return a crop that has the same centre as a box. `sides` holds its three lengths, in units of the
# shortest side of a pixel. A `fine` crop has more cells.
cdef extern Crop crop_at(
    const Query* query, Box box, const double* sides, bint fine
) noexcept nogil

# Return a crop that is `margin` times as large as a box. It has the box's proportions, except that
# its longest side is at most about MAX_STRETCH times its shortest.
cdef extern Crop crop_around(const Query* query, Box box, double margin, bint fine) noexcept nogil

# Run the network on a crop, with the query's prompt.
cdef extern Prediction predict(Workspace* work, const Query* query, Crop crop) noexcept nogil

# Return the geodesic distance from the markers, scaled to [0, 1], on the cells of a crop around a
# mask. That crop is written to `crop`. If the mask is empty, return NULL and write nothing.
cdef extern float* distance_around(
    Workspace* work, const Query* query, Patch mask, Crop* crop
) noexcept nogil

# Return a prediction's mask on the cells of its crop. The mask has the pieces that hold a marker,
# or the piece that holds the likeliest cell if no marker is in the crop. So it is never empty.
cdef extern Patch predicted_cells(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil

# Return the bounding box, in pixels, of a mask of a crop's cells. The box is widened by `margin`
# cells, but by at least `margin` times the shortest side of a pixel. It is then clipped to the crop
# and to `query.bounds`.
cdef extern Box pixels_around(
    const Query* query, const Crop* crop, Patch cells, int margin
) noexcept nogil

# Tell whether the crop may have cut off a mask of its cells. That is so if the mask touches a side
# of the crop, and `query.bounds` reaches beyond that side.
cdef extern bint is_cut_off(const Query* query, const Crop* crop, Patch cells) noexcept nogil

# Reverse `values`, in place, along each axis on which the crop lies in the second half of the
# image. `values` has the shape (cells, channels). A second call restores the order.
#
# The network and the solver are not symmetric, so they work on mirrored values. They then see the
# same values when the image is flipped, and a flipped image gives the flipped mask.
cdef extern void mirror(
    const Query* query, const Crop* crop, Index channels, float* values
) noexcept nogil
