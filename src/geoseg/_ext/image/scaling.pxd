# The declaration of the kernel in scaling.pyx.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.platform cimport Index


# Compute z = (image − low)/(high − low), clipped to [0, 1]. If low equals high, z is 0.
#
#     image      in   These `size` values are finite.
#     low, high  in   These are finite, and low ≤ high.
#     z          out  This has `size` values.
cdef extern Status scale_floats(
    Index size, const float* image, double low, double high, float* z, Executor* executor
) noexcept nogil
