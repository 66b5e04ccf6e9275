from geoseg._ext.auto.query cimport Answer, Prediction, Query
from geoseg._ext.common.workspace cimport Workspace


# Return the object of a prediction, on the image's own pixels.
cdef extern Answer solve_object(
    Workspace* work, const Query* query, Prediction prediction
) noexcept nogil

# Return the same, after another prediction in a fine crop that is fitted to the first one's mask.
cdef extern Answer fit_object(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil
