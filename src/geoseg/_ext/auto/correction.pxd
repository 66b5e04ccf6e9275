from geoseg._ext.auto.geometry cimport Patch
from geoseg._ext.auto.query cimport Answer, Query
from geoseg._ext.common.workspace cimport Workspace

# Both functions need a query that has a stroke. The "stroke's side" is the inside of the mask if
# the stroke adds, and the outside if it removes.

# Return the prior after the correction that the stroke asks for. Every pixel that changes moves to
# the stroke's side, and is connected to the stroke through others that change.
cdef extern Answer correct(Workspace* work, const Query* query) noexcept nogil

# Return a copy of the prior in which one piece has moved to the stroke's side. `change` is 1 on the
# pixels that may move, and the piece is the part of them that is connected to the stroke. `change`
# is overwritten.
cdef extern Patch apply_change(Workspace* work, const Query* query, Patch change) noexcept nogil
