# The declaration of the kernel in resampling.pyx.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.platform cimport Index
from geoseg._ext.image.filters cimport Sampling
from geoseg._ext.image.intensity cimport PixelType, Scale


# A source is the array that is resampled. It has the shape (channels, *n).
ctypedef struct Source:
    const void* values
    PixelType type
    Index channels
    Index n[3]
    # There is one scale for each channel. If this is NULL, the values are floats, used unscaled.
    const Scale* scales


# Scale a source, and filter it along each of its three axes.
#
#     samplings  in   There are three, one for each axis.
#     target     out  Its shape is the source's channels, followed by each sampling's `count`.
cdef extern Status resample(
    const Source* source, const Sampling* samplings, float* target, Executor* executor
) noexcept nogil
