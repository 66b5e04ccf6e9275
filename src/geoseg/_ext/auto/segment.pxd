from geoseg._ext.auto.query cimport Answer, Query
from geoseg._ext.common.workspace cimport Workspace

cdef enum:
    MAX_ANSWERS = 16


ctypedef struct Answers:
    # The caller sets this to the most answers that it wants, from 1 to MAX_ANSWERS.
    int wanted
    # This many answers have been found.
    int count
    Answer answers[MAX_ANSWERS]


# Write to `answers` some clearly different masks that obey a query, the likeliest first.
#
# The query's `bounds` and `flat_axis` must be those of its box, or of the image if it has no box.
# The markers must lie in the bounds, and so must any anti-markers that are in the prior.
# `has_prior` is true if the user gave a prior, even an empty one.
cdef extern void find_answers(
    Workspace* work, Query query, bint has_prior, Answers* answers
) noexcept nogil

# Return the object that the query's prior roughly covers. The prior must not be empty.
cdef extern Answer refine(Workspace* work, const Query* query) noexcept nogil
