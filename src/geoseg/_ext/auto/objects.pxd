from geoseg._ext.auto.query cimport Answer, Prediction, Query
from geoseg._ext.common.workspace cimport Workspace


# Return the whole object of a prediction, as a mask on the image's own pixels.
cdef extern Answer solve_object(
    Workspace* work, const Query* query, Prediction prediction
) noexcept nogil

# Predict again in a crop that is fitted to a prediction's mask, with that mask as the prior. Then
# return the object of the new prediction, as `solve_object` does.
cdef extern Answer refit_and_solve(
    Workspace* work, const Query* query, const Prediction* prediction
) noexcept nogil
