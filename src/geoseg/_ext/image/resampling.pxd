from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.platform cimport Index
from geoseg._ext.image.filters cimport Sampling
from geoseg._ext.image.intensity cimport PixelType, Scale


# An array to read, with its channels first.
ctypedef struct Source:
    const void* values
    PixelType type
    Index channels
    Index n[3]
    const Scale* scales  # One for each channel, or NULL to read floats as they are.


# Filter each of the three axes of a source as its `Sampling` says, into `target`.
cdef extern Status resample(
    const Source* source, const Sampling* samplings, float* target, Executor* executor
) noexcept nogil
