"""Blurring."""

from typing import TypeAlias

import numpy as np

from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor
from geoseg._ext.image import resampling

Sampling: TypeAlias = tuple[float, float, int, float, int, int]  # as in _ext/image/filters.pxd


def blurred(array: Field, sigma: float, layout: Layout, executor: Executor) -> Field:
    """Blur the last three axes by a Gaussian, of a width in the layout's units.

    The blur is at least 0.7 pixels wide on each axis, so that it also reaches thick slices.
    """
    axes = zip(layout.dims, layout.h, strict=True)
    samplings = [(0.0, 1.0, n, max(sigma / h, 0.7) * (n > 1), 0, n) for n, h in axes]
    planes = np.ascontiguousarray(array, np.float32).reshape(-1, *layout.dims)
    return resampling.filtered(planes, samplings, executor).reshape(array.shape)
