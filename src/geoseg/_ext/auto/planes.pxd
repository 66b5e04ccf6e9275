from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.workspace cimport Workspace


# Return a prediction in a volume on finer cells, averaged with the network for slices.
cdef extern Prediction with_planes(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil
