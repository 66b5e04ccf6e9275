from geoseg._ext.auto.geometry cimport Patch
from geoseg._ext.auto.query cimport Answer, Query
from geoseg._ext.common.workspace cimport Workspace


# Return the prior after the correction that the query's stroke asks for. The pixels that change are
# all on the stroke's side, and are joined to the stroke.
cdef extern Answer correct(Workspace* work, const Query* query) noexcept nogil

# Return the prior with the stroke's piece of a change applied. `change` is 1 where a pixel may take
# the stroke's side, and is overwritten.
cdef extern Patch apply_change(Workspace* work, const Query* query, Patch change) noexcept nogil
