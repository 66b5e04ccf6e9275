from geoseg._ext.auto.query cimport Answer, Query
from geoseg._ext.common.workspace cimport Workspace

cdef enum:
    MAX_ANSWERS = 16


ctypedef struct Answers:
    int wanted  # From 1 to MAX_ANSWERS.
    int count
    Answer answers[MAX_ANSWERS]


# Write clearly different masks that obey a query, the likeliest first. The query's `bounds` and
# `flat_axis` are those of its box, or of the image. `has_prior` tells an empty prior from none.
# The markers lie in the bounds, and so do any anti-markers that are in the prior.
cdef extern void find_answers(
    Workspace* work, Query query, bint has_prior, Answers* answers
) noexcept nogil

# Return the object that the query's prior roughly covers.
cdef extern Answer refine(Workspace* work, const Query* query) noexcept nogil
