"""Scaling an image to [0, 1]."""

from libc.math cimport isfinite
from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, OK, checkpoint
from geoseg._ext.common.platform cimport ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor

import numpy as np

ctypedef fused Pixel:
    uint8_t
    int16_t
    uint16_t
    int32_t
    float
    double


cdef Status scale_intensity(
    Index size, const Pixel* image, double low, double high, float* z, Executor* executor
) noexcept nogil:
    cdef double shrink = 1 if isfinite(high - low) else 0.5  # the range can overflow a double
    cdef double origin = shrink * low, span = shrink * high - origin if high > low else 1
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            z[p] = <float>((shrink * min(max(<double>image[p], low), high) - origin) / span)
        if checkpoint(executor, CHUNK):
            return CANCELLED
    return OK


cdef extern Status scale_floats(
    Index size, const float* image, double low, double high, float* z, Executor* executor
) noexcept nogil:
    return scale_intensity(size, image, low, high, z, executor)


def scaled(const Pixel[::1] image, double low, double high, PyExecutor py_executor):
    """Return the flat image scaled to [0, 1]."""
    result = np.empty(image.shape[0], np.float32)
    cdef float[::1] z = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = scale_intensity(image.shape[0], &image[0], low, high, &z[0], executor)
    py_executor.finish(status)
    return result
