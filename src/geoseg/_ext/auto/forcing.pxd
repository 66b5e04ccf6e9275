from geoseg._ext.auto.geometry cimport Crop
from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.workspace cimport Workspace


# Write a prediction's forcing to `forcing`, which has one value for each cell of `crop`. That is
# the crop of the solve, whose cells are the image's own pixels unless the object is very large.
#
# The forcing is negative where the object is likely. Outside a band around the predicted boundary
# it is infinite, which pins the solution there.
cdef extern void compute_forcing(
    Workspace* work, const Query* query, const Prediction* prediction, const Crop* crop,
    float* forcing,
) noexcept nogil
