from geoseg._ext.auto.geometry cimport Box, Crop, Patch
from geoseg._ext.auto.query cimport Answer, Prediction, Query
from geoseg._ext.common.workspace cimport Workspace


# Minimise the convex energy of a prediction on a box of the image's pixels. The answer's mask is
# stored on that box, and obeys the markers and the anti-markers in it.
cdef extern Answer solve_in_box(
    Workspace* work, const Query* query, const Prediction* prediction, Box box
) noexcept nogil

# Interpolate `values`, which has one value for each cell of a crop, on the pixels of a box. Return
# the mask of the pixels at which the result is above a level.
cdef extern Patch pixels_above(
    Workspace* work, const float* values, const Crop* crop, float level, Box box
) noexcept nogil
