"""Scaling an image to [0, 1]."""

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, OK, checkpoint
from geoseg._ext.common.platform cimport ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.common.reductions cimport total
from geoseg._ext.image.intensity cimport Pixel, Scale, scale_between, scaled_value

import numpy as np


cdef Status scale_intensity(
    Index size, const Pixel* image, double low, double high, float* z, Executor* executor
) noexcept nogil:
    cdef Scale scale = scale_between(low, high)
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            z[p] = scaled_value(scale, <double>image[p])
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


def scaled_sum(const Pixel[::1] image, double low, double high, PyExecutor py_executor):
    """Return the sum of `scaled`, without making that array."""
    cdef float z[CHUNK]
    cdef Index start = 0, count
    cdef double result = 0
    cdef Status status = OK
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        while status == OK and start < image.shape[0]:
            count = min(CHUNK, image.shape[0] - start)
            status = scale_intensity(count, &image[start], low, high, z, executor)
            result, start = result + total(count, z), start + count
    py_executor.finish(status)
    return result
