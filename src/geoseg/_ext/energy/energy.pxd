from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Σ weight |∇⁺u| + forcing u, by forward differences that are 0 at the far border.
# A pixel with infinite forcing is pinned, and adds no forcing.
cdef extern Status compute_energy(
    const Grid* grid, const float* weight, const float* forcing, const float* u, double* energy,
    Executor* executor,
) noexcept nogil
