# The declaration of the kernel in energy.pyx.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid


# Compute the energy of u. The status is OVERFLOWED if the energy is not finite.
#
#     weight   in   This has the grid's shape, and is finite.
#     forcing  in   This has the grid's shape. An infinite value pins its pixel, and counts as 0.
#     u        in   This has the grid's shape.
#     energy   out  This is one number.
cdef extern Status compute_energy(
    const Grid* grid, const float* weight, const float* forcing, const float* u, double* energy,
    Executor* executor,
) noexcept nogil
