# The declaration of the kernel in gauss_seidel.pyx.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.grid cimport Grid
from geoseg._ext.common.platform cimport Index


# These are the paper's μ̃, ι and k. The fidelity is positive.
ctypedef struct SmoothingSettings:
    double diffusion
    double fidelity
    Index sweeps


# Compute Sᵏz, the image after k sweeps of the smoother.
#
#     z         in   The image has the shape (channels, *grid), and lies in [0, 1].
#     g         in   The edge weight has the grid's shape, and is not negative.
#     smoothed  out  This has the shape of z.
cdef extern Status smooth_channels(
    const Grid* grid, const SmoothingSettings* settings, const float* z, Index channels,
    const float* g, float* smoothed, Executor* executor,
) noexcept nogil
