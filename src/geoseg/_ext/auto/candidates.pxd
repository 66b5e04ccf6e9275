from geoseg._ext.auto.query cimport Query
from geoseg._ext.auto.search cimport Ranking
from geoseg._ext.common.workspace cimport Workspace


# Write to `ranking` the candidates of a query that has markers and no prior. The first is the one
# that best suits the query's `grow`. Unless the caller `wants_several`, there may be no other.
cdef extern void rank_candidates(
    Workspace* work, const Query* query, bint wants_several, Ranking* ranking
) noexcept nogil
