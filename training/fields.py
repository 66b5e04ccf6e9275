"""Filters and random fields. Every array has three axes, and a slice has one plane."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor
from geoseg._ext.image.components import marked_components
from geoseg._ext.image.resampling import filtered
from geoseg._ext.marching import euclidean

Random: TypeAlias = np.random.Generator
Shape: TypeAlias = tuple[int, ...]

EXECUTOR = Executor()


def log_uniform(random: Random, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def chance(random: Random, probability: float) -> bool:
    """Return True with a probability."""
    return bool(random.random() < probability)


def sampled(
    values: Field | Mask,
    first: ArrayLike,
    step: ArrayLike,
    shape: Sequence[int],
    sigma: ArrayLike = 0.0,
) -> Field:
    """Sample the last three axes on a regular grid, linearly or else through a Gaussian."""
    per_axis = [(np.full(3, each, float)).tolist() for each in (first, step, sigma)]
    samplings = [
        (start, ratio, int(count), width if n > 1 and width > 0.3 else 0.0, 0, n)
        for start, ratio, width, count, n in zip(*per_axis, shape, values.shape[-3:], strict=True)
    ]
    planes = np.ascontiguousarray(values, np.float32).reshape(-1, *values.shape[-3:])
    return filtered(planes, samplings, EXECUTOR).reshape(*values.shape[:-3], *shape)


def blurred(values: Field | Mask, sigma: ArrayLike) -> Field:
    """Blur the last three axes by a Gaussian, whose width may differ between them."""
    return sampled(values, 0, 1, values.shape[-3:], sigma)


def smooth_noise(random: Random, shape: Shape, scale: ArrayLike) -> Field:
    """Draw a field of about unit variance, whose bumps are some `scale` pixels apart."""
    step = np.minimum(1 / np.full(3, scale, float), 1)
    coarse = [int(n * s) + 5 if n > 1 else 1 for n, s in zip(shape, step, strict=True)]
    white = random.standard_normal(coarse, np.float32)
    white *= 1.5 ** sum(n > 1 for n in shape)  # The Gaussian divides by this much.
    return sampled(white, 1.5 + random.random(3), step, shape, 0.65)


def fractal_noise(random: Random, shape: Shape, scale: float, roughness: float) -> Field:
    """Draw three octaves of noise, each `roughness` times as strong as the coarser one before."""
    strengths = roughness ** np.arange(3)
    strengths /= np.linalg.norm(strengths)
    total = np.zeros(shape, np.float32)
    for octave, strength in enumerate(strengths.tolist()):
        total += strength * smooth_noise(random, shape, scale / 2.5**octave)
    return total


def distance_from(mask: Mask, spacing: Sequence[float] = (1, 1, 1)) -> Field:
    """Return each pixel's distance from a mask, which is infinite if the mask is empty."""
    layout = Layout.of(mask.shape, tuple(spacing))
    sources = np.ascontiguousarray(mask).reshape(layout.dims)
    return (layout.unit * euclidean.distance(layout, sources, EXECUTOR)).reshape(mask.shape)


def depth_in(mask: Mask, spacing: Sequence[float] = (1, 1, 1), *, planar: bool) -> Field:
    """Return each pixel's distance from the outside of a mask, or from the edge of its array."""
    border = (0 if planar else 1, 1, 1)
    inner = tuple(slice(b, b + n) for b, n in zip(border, mask.shape, strict=True))
    outside = np.ones([n + 2 * b for b, n in zip(border, mask.shape, strict=True)], bool)
    outside[inner] = ~mask
    return distance_from(outside, spacing)[inner]


def piece_at(mask: Mask, point: NDArray[np.integer]) -> Mask:
    """Return the connected piece of a mask that holds a pixel."""
    layout, seed = Layout.of(mask.shape, (1, 1, 1)), np.zeros(mask.shape, bool)
    seed[tuple(point)] = True
    region = np.ascontiguousarray(mask).reshape(layout.dims)
    piece = marked_components(layout, region, seed.reshape(layout.dims), EXECUTOR)
    return piece.reshape(mask.shape)
