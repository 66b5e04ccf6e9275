"""The scaling of a whole image to [0, 1]."""

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, OK, checkpoint
from geoseg._ext.common.platform cimport ceil_div
from geoseg._ext.common.py_executor cimport PyExecutor
from geoseg._ext.image.intensity cimport Pixel, Scale, scale_between, shifted_value

import numpy as np


cdef Status scale_intensity(
    Index size, const Pixel* image, double low, double high, float* z, Executor* executor
) noexcept nogil:
    """Write the image to z, clipped to [low, high] and scaled so that this range becomes [0, 1]."""
    cdef Scale scale = scale_between(low, high)
    cdef Index chunk, p
    for chunk in range(ceil_div(size, CHUNK)):
        for p in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK)):
            z[p] = <float>(scale.inverse * shifted_value(scale, <double>image[p]))
        if checkpoint(executor, CHUNK) != OK:
            return CANCELLED
    return OK


cdef extern Status scale_floats(
    Index size, const float* image, double low, double high, float* z, Executor* executor
) noexcept nogil:
    return scale_intensity(size, image, low, high, z, executor)


def scaled(const Pixel[::1] image, double low, double high, PyExecutor py_executor):
    """Return a flattened image, scaled so that `low` becomes 0 and `high` becomes 1."""
    result = np.empty(image.shape[0], np.float32)
    cdef float[::1] z = result
    cdef Executor* executor = py_executor.begin(None)
    with nogil:
        status = scale_intensity(image.shape[0], &image[0], low, high, &z[0], executor)
    py_executor.finish(status)
    return result
