"""Gaussian blurring, and the settings of the resampling kernel that does it."""

from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor
from geoseg._ext.image import resampling

# The blur's σ is at least this many pixels along each axis, so that it also mixes thick slices.
_MIN_SIGMA = 0.7


class AxisSampling(NamedTuple):
    """How the kernel resamples one axis. Positions and lengths are in the input's pixels.

    The fields are in the order of the struct in `_ext/image/filters.pxd`.

    Attributes
    ----------
    start : float
        The position of the first output.
    ratio : float
        The distance from one output to the next.
    outputs : int
        The number of outputs.
    sigma : float
        The standard deviation of a Gaussian filter, or 0 for linear interpolation.
    low, high : int
        The range [low, high) of the whole axis, counted from the input's first pixel. The input may
        be only a part of that axis, whose other pixels then count as 0.
    """

    start: float
    ratio: float
    outputs: int
    sigma: float
    low: int
    high: int


def blurred(array: Field, sigma: float, layout: Layout, executor: Executor) -> Field:
    """Blur the last three axes by a Gaussian. The unit of `sigma` is the smallest spacing."""
    samplings = []
    for length, step in zip(layout.dims, layout.h, strict=True):
        axis_sigma = max(sigma / step, _MIN_SIGMA) if length > 1 else 0.0
        samplings.append(
            AxisSampling(start=0.0, ratio=1.0, outputs=length, sigma=axis_sigma, low=0, high=length)
        )
    channels = np.ascontiguousarray(array, np.float32).reshape(-1, *layout.dims)
    return resampling.filtered(channels, samplings, executor).reshape(array.shape)
