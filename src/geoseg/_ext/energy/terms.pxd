# Images are channel first.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index


ctypedef struct EdgeMap:
    bint is_weight  # the weight constant/(1 + β|∇z|²), or else the cost (16), constant + β|∇z|²
    float beta
    float constant


cdef extern Status compute_edge_map(
    const Grid* grid, const float* z, Index channels, EdgeMap map, float* out, Executor* executor
) noexcept nogil

# values = base + scale · values/max(values), in place. The quotient is 0 if the maximum is, and a
# NULL base is 0. This gives f₂ (17) from the Euclidean distance, and D_M from the marching's.
cdef extern Status normalise(
    Index size, float* values, float scale, const float* base, Executor* executor
) noexcept nogil

# distance = (distance + D_AM)/2, where `anti` is the normalised distance from the anti-markers
cdef extern Status add_anti_marker_term(
    Index size, float* distance, const float* anti, double decay, Executor* executor
) noexcept nogil
