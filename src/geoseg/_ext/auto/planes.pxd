from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.workspace cimport Workspace


# Average a prediction in a volume with the predictions of the network for slices. The result's crop
# has the same extent and finer cells. The query must be about a volume.
cdef extern Prediction average_with_planes(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil
