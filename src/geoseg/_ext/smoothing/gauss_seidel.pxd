from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index


ctypedef struct SmoothingSettings:
    double diffusion  # μ̃
    double fidelity   # ι; positive
    Index sweeps      # k


# Write Sᵏz. z and `smoothed` are channel first, z lies in [0, 1], and the edge weight g ≥ 0.
cdef extern Status smooth_channels(
    const Grid* grid, const SmoothingSettings* settings, const float* z, Index channels,
    const float* g, float* smoothed, Executor* executor,
) noexcept nogil
