from geoseg._ext.auto.geometry cimport Crop
from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.workspace cimport Workspace


# Write the forcing on the cells of `crop`, which are mostly the image's own pixels. It is negative
# where the object is likely. Outside a band round the predicted boundary it is infinite, which pins
# the solution there.
cdef extern void compute_forcing(
    Workspace* work, const Query* query, const Prediction* prediction, const Crop* crop,
    float* forcing,
) noexcept nogil
