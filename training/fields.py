"""Random draws, noise fields, filters and distance transforms that the scenes are built from."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.resampling import AxisSampling
from geoseg._ext import Executor
from geoseg._ext.image.components import marked_components
from geoseg._ext.image.resampling import filtered
from geoseg._ext.marching import euclidean

Random: TypeAlias = np.random.Generator
Shape: TypeAlias = tuple[int, ...]

EXECUTOR = Executor()

# A Gaussian whose sigma is at most this many pixels may fall between two pixels and cover neither,
# so linear interpolation is used in its place.
_NARROWEST_GAUSSIAN = 0.3

# Smooth noise is coarse white noise, upsampled with a Gaussian filter that has this sigma.
_NOISE_SIGMA = 0.65
# That Gaussian divides the standard deviation by about this much for each axis.
_NOISE_ATTENUATION = 1.5

_OCTAVES = 3
# Each octave of fractal noise is this many times finer than the one before.
_OCTAVE_RATIO = 2.5


def log_uniform(random: Random, low: float, high: float) -> float:
    """Draw a number between two bounds, whose logarithm is uniformly distributed."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def chance(random: Random, probability: float) -> bool:
    """Return True with the given probability."""
    return bool(random.random() < probability)


def choose(random: Random, probabilities: Mapping[str, float]) -> str:
    """Draw one of a mapping's keys, with the probability that it maps to."""
    return str(random.choice(list(probabilities), p=list(probabilities.values())))


def resample(
    values: Field | Mask,
    first: ArrayLike,
    step: ArrayLike,
    shape: Sequence[int],
    sigma: ArrayLike = 0.0,
) -> Field:
    """Sample the last three axes on a regular grid of the given shape.

    `first` is the position of the first sample, `step` the distance between samples, and `sigma`
    the width of a Gaussian filter, or 0 for linear interpolation. Each is in the pixels of
    `values`, and is either one number or one for each axis.
    """
    firsts, steps, sigmas = (np.full(3, each, float).tolist() for each in (first, step, sigma))
    samplings = []
    for axis, length in enumerate(values.shape[-3:]):
        is_gaussian = length > 1 and sigmas[axis] > _NARROWEST_GAUSSIAN
        width = sigmas[axis] if is_gaussian else 0.0
        samplings.append(
            AxisSampling(firsts[axis], steps[axis], int(shape[axis]), width, 0, length)
        )
    channels = np.ascontiguousarray(values, np.float32).reshape(-1, *values.shape[-3:])
    return filtered(channels, samplings, EXECUTOR).reshape(*values.shape[:-3], *shape)


def gaussian_blur(values: Field | Mask, sigma: ArrayLike) -> Field:
    """Blur the last three axes. `sigma` is in pixels, and may differ between the axes."""
    return resample(values, 0, 1, values.shape[-3:], sigma)


def smooth_noise(random: Random, shape: Shape, scale: ArrayLike) -> Field:
    """Draw a field of about unit variance, whose bumps are about `scale` pixels apart."""
    step = np.minimum(1 / np.full(3, scale, float), 1)
    # The five extra samples leave room for the random offset, and for the Gaussian at both ends.
    coarse_shape = [int(n * s) + 5 if n > 1 else 1 for n, s in zip(shape, step, strict=True)]
    white = random.standard_normal(coarse_shape, np.float32)
    white *= _NOISE_ATTENUATION ** (len(shape) - shape.count(1))
    offset = 1.5 + random.random(3)
    return resample(white, offset, step, shape, _NOISE_SIGMA)


def fractal_noise(random: Random, shape: Shape, scale: float, roughness: float) -> Field:
    """Sum octaves of smooth noise, each `roughness` times as strong as the next coarser one."""
    strengths = roughness ** np.arange(_OCTAVES)
    strengths /= np.linalg.norm(strengths)
    total = np.zeros(shape, np.float32)
    for octave, strength in enumerate(strengths.tolist()):
        total += strength * smooth_noise(random, shape, scale / _OCTAVE_RATIO**octave)
    return total


def distance_from(mask: Mask, spacing: Sequence[float] = (1, 1, 1)) -> Field:
    """Return each pixel's Euclidean distance from a mask, or infinity if the mask is empty."""
    layout = Layout.of(mask.shape, tuple(spacing))
    sources = np.ascontiguousarray(mask).reshape(layout.dims)
    return (layout.unit * euclidean.distance(layout, sources, EXECUTOR)).reshape(mask.shape)


def depth_in(mask: Mask, spacing: Sequence[float] = (1, 1, 1), *, planar: bool) -> Field:
    """Return each pixel's depth: its distance from the outside of a mask.

    All beyond the array counts as outside, except above and below a slice (`planar`).
    """
    border = (0 if planar else 1, 1, 1)
    inner = tuple(slice(b, b + n) for b, n in zip(border, mask.shape, strict=True))
    outside = np.ones([n + 2 * b for b, n in zip(border, mask.shape, strict=True)], bool)
    outside[inner] = ~mask
    return distance_from(outside, spacing)[inner]


def piece_at(mask: Mask, point: NDArray[np.integer]) -> Mask:
    """Return the connected component of a mask that contains a pixel."""
    layout = Layout.of(mask.shape, (1, 1, 1))
    seed = np.zeros(mask.shape, bool)
    seed[tuple(point)] = True
    region = np.ascontiguousarray(mask).reshape(layout.dims)
    piece = marked_components(layout, region, seed.reshape(layout.dims), EXECUTOR)
    return piece.reshape(mask.shape)
