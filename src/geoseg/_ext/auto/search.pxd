from geoseg._ext.auto.query cimport Prediction, Query
from geoseg._ext.common.workspace cimport Workspace

cdef enum:
    # A search tries at most this many scales, so a ranking has at most this many predictions.
    MAX_CROPS = 16


# A ranking holds the predictions for one set of markers, the likeliest first.
ctypedef struct Ranking:
    int count
    Prediction predictions[MAX_CROPS]
    # These are the logs of the masks' widths in pixels. A mask's width is the side of a square, or
    # of a cube, that has as many pixels.
    double log_widths[MAX_CROPS]


# Find the object of a query that has markers and no prior, and write the predictions to `ranking`.
# There are at most `wanted` of them, and at least one unless the workspace has failed. No two are
# nearly the same.
cdef extern void search_scales(
    Workspace* work, const Query* query, int wanted, Ranking* ranking
) noexcept nogil
