from geoseg._ext.auto.query cimport Query
from geoseg._ext.auto.search cimport Ranking
from geoseg._ext.common.workspace cimport Workspace


# As `search`, but also seek the objects that hold the likeliest one, and put first the prediction
# whose size is nearest to what the query's `grow` asks for.
cdef extern void rank_readings(
    Workspace* work, const Query* query, bint wants_several, Ranking* ranking
) noexcept nogil
