from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.workspace cimport Workspace

cdef enum:
    MAX_CROPS = 16


# Predictions of the same object at several scales, the likeliest first.
ctypedef struct Ranking:
    int count
    Prediction predictions[MAX_CROPS]
    double log_widths[MAX_CROPS]  # Each mask's width is the side of a square or cube of its size.


# Find the object of a query that has markers and no prior. There are at most `wanted` predictions,
# and at least one unless the workspace has failed. No two are nearly the same.
cdef extern void search(
    Workspace* work, const Query* query, int wanted, Ranking* ranking
) noexcept nogil
