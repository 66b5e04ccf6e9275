"""Boxes of an image, and the coarser grids that stand in for them."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor
from geoseg._ext.image import resampling

Box: TypeAlias = tuple[slice, ...]


def bounding_box(mask: Mask, margin: float, layout: Layout) -> Box:
    """Return the box around a mask that is not empty, with a margin in the layout's units."""
    rows = np.asarray(mask.any(axis=2))
    filled = rows.any(axis=1), rows.any(axis=0), mask.any(axis=(0, 1))
    box = []
    for along, step, length in zip(filled, layout.h, mask.shape, strict=True):
        at, pad = np.flatnonzero(along), math.ceil(margin / step)
        box.append(slice(max(int(at[0]) - pad, 0), min(int(at[-1]) + 1 + pad, length)))
    return tuple(box)


def cropped(layout: Layout, box: Box) -> Layout:
    """Return the layout of a box."""
    dims = tuple(part.stop - part.start for part in box)
    return replace(layout, shape=dims, dims=dims)


def coarser(layout: Layout, cells: float) -> Layout:
    """Cover a grid with about `cells` cells, as near to cubes as can be without splitting a pixel.

    Its `unit` is in the units of the finer grid.
    """
    if math.prod(layout.dims) < 1.1 * cells:  # not worth a blurred copy
        return Layout.of(layout.dims, layout.h)
    sides = [n * step for n, step in zip(layout.dims, layout.h, strict=True)]

    def counts(size: float) -> list[float]:
        return [min(n, max(side / size, 2)) for n, side in zip(layout.dims, sides, strict=True)]

    low, high = 1.0, max(sides)
    for _ in range(24):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if math.prod(counts(middle)) > cells else (low, middle)
    dims = tuple(map(round, counts(low)))
    return Layout.of(dims, tuple(side / n for side, n in zip(sides, dims, strict=True)))


@lru_cache(maxsize=64)
def _filter(length: int, count: int, sigma: float) -> tuple[NDArray[np.int64], Field]:
    """Return a Gaussian of `sigma` outputs, or with 0 a tent, for each of `count` outputs."""
    ratio = length / count
    reach = 3 * sigma * ratio if sigma else max(ratio, 1)
    taps = min(length, math.floor(2 * reach) + 1)
    centres = (np.arange(count) + 0.5) * ratio - 0.5
    first = np.ceil(centres - reach).astype(np.int64).clip(0, length - taps)
    offsets = (first[:, None] + np.arange(taps) - centres[:, None]) / reach
    weights = np.exp(-4.5 * offsets**2) if sigma else 1 - abs(offsets)
    weights[abs(offsets) > 1] = 0
    return first, (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _filtered(array: Field, axis: int, count: int, sigma: float, executor: Executor) -> Field:
    before, length, after = array.shape[:axis], array.shape[axis], array.shape[axis:][1:]
    lines = np.ascontiguousarray(array).reshape(math.prod(before), length, -1)
    result = resampling.filtered(lines, *_filter(length, count, sigma), executor)
    return result.reshape(*before, count, *after)


def resampled(array: Field, dims: tuple[int, ...], executor: Executor) -> Field:
    """Shrink or enlarge the last three axes, linearly. The result may be the array itself."""
    # The last axis is the slowest to filter, so filter it when the array is smallest.
    shrinking = math.prod(dims) < math.prod(array.shape[-3:])
    for axis in (-3, -2, -1) if shrinking else (-1, -2, -3):
        if array.shape[axis] != dims[axis]:
            array = _filtered(array, axis, dims[axis], 0, executor)
    return np.ascontiguousarray(array)


def blurred(array: Field, sigma: float, layout: Layout, executor: Executor) -> Field:
    """Blur the last three axes by a Gaussian, of a width in the layout's units.

    The blur is at least 0.7 pixels wide on each axis, so that it also reaches thick slices.
    """
    for axis in -3, -2, -1:
        if array.shape[axis] > 1:
            width = max(sigma / layout.h[axis], 0.7)
            array = _filtered(array, axis, array.shape[axis], width, executor)
    return array


def touched(mask: Mask, dims: tuple[int, ...]) -> Mask:
    """Return the cells of a coarser grid that hold any pixel of a mask."""
    result = np.zeros(dims, bool)
    pixels = np.unravel_index(np.flatnonzero(mask), mask.shape)
    cells = ((2 * i + 1) * m // (2 * n) for i, m, n in zip(pixels, dims, mask.shape, strict=True))
    result[tuple(cells)] = True
    return result


def middle(mask: Mask) -> tuple[int, ...]:
    """Return the pixel of a mask that is nearest to its mean, or else the image's middle."""
    pixels = np.argwhere(mask)
    if not len(pixels):
        return tuple(n // 2 for n in mask.shape)
    return tuple(pixels[np.square(pixels - pixels.mean(axis=0)).sum(axis=1).argmin()])
