from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.platform cimport Index


# z = (image − low)/(high − low), clipped to [0, 1], and 0 if the two are equal. All are finite.
cdef extern Status scale_floats(
    Index size, const float* image, double low, double high, float* z, Executor* executor
) noexcept nogil
