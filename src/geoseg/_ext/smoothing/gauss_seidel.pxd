from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


# Write Sᵏz: `sweeps` red-black Gauss–Seidel sweeps of diffusion along the edge weight g, from z.
#
# z and `smoothed` are channel first, z lies in [0, 1], g ≥ 0 and fidelity > 0.
cdef extern Status smooth_channels(
    const Grid* grid, const float* z, Index channels, const float* g, double diffusion,
    double fidelity, Index sweeps, float* smoothed, Host* host,
) noexcept nogil
