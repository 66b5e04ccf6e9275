# The declarations of the kernels in terms.pyx.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index


# An edge map is one of two functions of the squared gradient of an image z.
ctypedef struct EdgeMap:
    # If this is set, the map is the edge weight, constant/(1 + β|∇z|²). Otherwise it is the cost of
    # the paper's equation (16), constant + β|∇z|².
    bint is_weight
    float beta
    float constant


# Compute an edge map of an image.
#
#     z    in   The image has the shape (channels, *grid).
#     out  out  This has the grid's shape.
cdef extern Status compute_edge_map(
    const Grid* grid, const float* z, Index channels, EdgeMap edge_map, float* out,
    Executor* executor,
) noexcept nogil

# Replace `values` by base + scale · values/max(values). The quotient is 0 if the maximum is 0, and
# the status is OVERFLOWED if the maximum is infinite.
#
# The paper's model uses this twice. With the cost (16) as `base` and ϑ as `scale`, it turns the
# Euclidean distance into the cost f₂ of equation (17). With no base and a scale of 1, it turns the
# result of fast marching into the normalised distance D_M.
#
#     values  in, out  These `size` values are not negative.
#     base    in       This has `size` values. NULL stands for 0.
cdef extern Status normalise(
    Index size, float* values, float scale, const float* base, Executor* executor
) noexcept nogil

# Turn D_M into D_G = (D_M + D_AM)/2, where D_AM = (exp(−α̃ d) − exp(−α̃))/(1 − exp(−α̃)).
#
#     distance  in, out  These `size` values are D_M on entry, and D_G on return.
#     anti      in       These `size` values are d, the normalised distance from the anti-markers.
#     decay     in       This is α̃, which is positive.
cdef extern Status add_anti_marker_term(
    Index size, float* distance, const float* anti, double decay, Executor* executor
) noexcept nogil
