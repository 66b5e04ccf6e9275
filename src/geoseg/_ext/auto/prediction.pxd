from geoseg._ext.auto.geometry cimport Box, Crop, Patch
from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.workspace cimport Workspace
from geoseg._ext.common.platform cimport Index


# One of several predictions that may be made on different threads.
ctypedef struct Job:
    Query query
    Prediction prediction  # Its crop is given, and the rest is written.
    Workspace work


# Return the crop with the same centre as a box, whose sides have these lengths in the spacing's
# unit. A fine crop has more cells.
cdef extern Crop crop_at(
    const Query* query, Box box, const double* sides, bint fine
) noexcept nogil

# Return a crop that is `margin` times as large as a box, and stretched a little to fit it.
cdef extern Crop crop_round(const Query* query, Box box, double margin, bint fine) noexcept nogil

# Run the network on a crop.
cdef extern Prediction predict(Workspace* work, const Query* query, Crop crop) noexcept nogil

# Return the geodesic distance from the markers, scaled to [0, 1], on a crop round a mask. That crop
# is written. It returns NULL if the mask is empty.
cdef extern float* distance_round(
    Workspace* work, const Query* query, Patch mask, Crop* crop
) noexcept nogil

# Make each job's prediction, on all the workers.
cdef extern void predict_each(Workspace* work, Job* jobs, Index count) noexcept nogil

# Return the cells of a prediction's mask: the pieces that hold a marker, if any is in the crop.
cdef extern Patch predicted_cells(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil

# Return a box of the pixels that some cells cover, within the bounds. Its margin is in cells, or in
# pixels if those are larger.
cdef extern Box pixels_round(
    const Query* query, const Crop* crop, Patch cells, int margin
) noexcept nogil

# Tell whether some cells reach a side of their crop beyond which the bounds go on.
cdef extern bint is_cut_off(const Query* query, const Crop* crop, Patch cells) noexcept nogil

# Reverse the values on a crop's cells along each axis on which the crop lies in the second half of
# the image. Whatever works on them then sees the same values when the image is flipped.
cdef extern void mirror(
    const Query* query, const Crop* crop, Index channels, float* values
) noexcept nogil
