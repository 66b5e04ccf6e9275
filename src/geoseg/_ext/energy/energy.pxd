from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status


# Σ weight |∇⁺u| + forcing u, by forward differences that are 0 at the far border.
# A pixel with infinite forcing is pinned, and adds no forcing.
cdef extern Status measure_energy(
    const Grid* grid, const float* weight, const float* forcing, const float* u, double* energy,
    Host* host,
) noexcept nogil
