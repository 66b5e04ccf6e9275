"""Windows on an image, moving arrays between them, and blurring."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor
from geoseg._ext.image import resampling

Points: TypeAlias = NDArray[Any]  # one row of three pixel coordinates for each
Box: TypeAlias = tuple[slice, ...]


class Window(NamedTuple):
    """A regular grid of cells over a part of an image. A cell is never smaller than a pixel."""

    origin: tuple[float, ...]  # the centre of the first cell, in the image's pixels
    step: tuple[float, ...]  # the pixels in a cell, along each axis
    layout: Layout  # its `unit` is a length in the units of the image's layout
    inner: tuple[bool, ...]  # for each end of each axis: the image goes on there

    @classmethod
    def of_box(cls, image: Layout, box: Box | None = None) -> Self:
        """Return a box of the image's own pixels, or all of them."""
        box = box or tuple(slice(0, n) for n in image.dims)
        dims = tuple(part.stop - part.start for part in box)
        origin, inner = tuple(part.start for part in box), (True,) * 6
        return cls(origin, (1, 1, 1), Layout(dims, dims, image.h, 1), inner)

    @classmethod
    def around(cls, image: Layout, centre: ArrayLike, reach: ArrayLike, cell: float) -> Self:
        """Cover `reach` on each side of a point, as far as the image goes, with cells of a size."""
        origin, steps, dims, h, inner = [], [], [], [], []
        middles, reaches = np.asarray(centre).tolist(), np.full(3, reach).tolist()
        for n, spacing, middle, length in zip(image.dims, image.h, middles, reaches, strict=True):
            step = max(min(cell / spacing, n / 4), 1)  # so that a thin image keeps its axes
            middle = round(middle) if step == 1 else middle
            count = max(round(length / (spacing * step)), 2)
            room = int((middle + 0.49) / step), int((n - 0.51 - middle) / step)
            origin.append(middle - min(count, room[0]) * step)
            steps.append(step)
            dims.append(min(count, room[0]) + 1 + min(count, room[1]))
            h.append(step * spacing / cell if n > 1 else 1)
            inner += [count < room[0], count < room[1]]
        layout = Layout(tuple(dims), tuple(dims), tuple(h), cell)
        return cls(tuple(origin), tuple(steps), layout, tuple(inner))

    @classmethod
    def over(cls, image: Layout, low: Points, high: Points, cells: float) -> Self:
        """Cover the pixels between two corners, with the smallest cells that number few enough."""
        low, high = np.maximum(low, 0), np.minimum(high, np.subtract(image.dims, 1))
        sides, cell = ((high - low + 1) * image.h).tolist(), 1.0
        while (
            math.prod(max(s / max(cell, h), 1) for s, h in zip(sides, image.h, strict=True)) > cells
        ):
            cell *= 1.1
        return cls.around(image, (low + high) / 2, np.divide(sides, 2), cell)

    def cells_at(self, points: Points) -> Mask:
        """Return the cells that hold any of some points."""
        dims = self.layout.dims
        result = np.zeros(dims, bool)
        if len(points):
            at = (points - self.origin) / self.step
            # The strip between the last cell and the image's frame belongs to that cell.
            low = [-0.5 if inner else -1 for inner in self.inner[::2]]
            high = [n - 0.5 * inner for n, inner in zip(dims, self.inner[1::2], strict=True)]
            at = np.rint(at[((at >= low) & (at <= high)).all(axis=1)]).astype(np.intp)
            result[tuple(np.minimum(np.maximum(at, 0), np.subtract(dims, 1)).T)] = True
        return result

    def pixels(self, image: Layout) -> Box:
        """Return the box of pixels that the cells cover."""
        axes = zip(self.origin, self.step, self.layout.dims, image.dims, strict=True)
        ends = ((o - s / 2, o + (n - 0.5) * s, length) for o, s, n, length in axes)
        return tuple(slice(max(math.ceil(a), 0), min(math.floor(b) + 1, n)) for a, b, n in ends)

    def corners(self, mask: Mask) -> tuple[Points, Points]:
        """Return the box of pixels around a mask of cells that is not empty."""
        box, origin, step = bounding_box(mask), np.array(self.origin), np.array(self.step)
        low, high = np.array([(part.start, part.stop - 1) for part in box]).T
        return origin + low * step - (step - 1) / 2, origin + high * step + (step - 1) / 2


def bounding_box(mask: Mask) -> Box:
    """Return the box around a mask that is not empty."""
    rows, columns = np.asarray(mask.any(axis=2)), mask.any(axis=(0, 1))
    filled = map(np.flatnonzero, (rows.any(axis=1), rows.any(axis=0), columns))
    return tuple(slice(int(at[0]), int(at[-1]) + 1) for at in filled)


def points_of(mask: Mask) -> Points:
    """Return the pixels of a mask. It is faster than `np.argwhere` when they are few."""
    return np.transpose(np.unravel_index(np.flatnonzero(mask), mask.shape))


def middle(mask: Mask) -> tuple[int, ...]:
    """Return the pixel of a mask that is nearest to its mean, or else the image's middle."""
    pixels = np.argwhere(mask)
    if not len(pixels):
        return tuple(n // 2 for n in mask.shape)
    return tuple(pixels[np.square(pixels - pixels.mean(axis=0)).sum(axis=1).argmin()])


@lru_cache(maxsize=256)
def _filter(
    length: int, count: int, start: float, ratio: float, sigma: float
) -> tuple[NDArray[np.int64], Field]:
    """Return a Gaussian, or with a `sigma` of 0 a tent, at each of `count` evenly spaced places."""
    reach = 3 * sigma if sigma else max(ratio, 1)
    taps = min(length, math.floor(2 * reach) + 1)
    centres = start + ratio * np.arange(count)
    first = np.ceil(centres - reach).astype(np.int64).clip(0, length - taps)
    offsets = (first[:, None] + np.arange(taps) - centres[:, None]) / reach
    weights = np.exp(-4.5 * offsets**2) if sigma else 1 - abs(offsets)
    weights[abs(offsets) > 1] = 0
    # Near the input's ends the weights sum to 1, so that its values reach them. Beyond, they fade.
    beyond = (centres < -1) | (centres > length)
    sums = np.maximum(weights.sum(axis=1), np.where(beyond, reach, 1e-9))
    return first, (weights / sums[:, None]).astype(np.float32)


def _filtered(
    array: Field, axis: int, first: NDArray[np.int64], weights: Field, executor: Executor
) -> Field:
    before, length, after = array.shape[:axis], array.shape[axis], array.shape[axis:][1:]
    lines = array.reshape(math.prod(before), length, -1)
    return resampling.filtered(lines, first, weights, executor).reshape(*before, len(first), *after)


def resampled(array: NDArray[Any], source: Window, target: Window, executor: Executor) -> Field:
    """Move the last three axes to another window, linearly. Outside the source, the result is 0.

    The result may be the array itself.
    """
    crop, filters = [], []
    for axis in -3, -2, -1:
        length, count = source.layout.dims[axis], target.layout.dims[axis]
        start = (target.origin[axis] - source.origin[axis]) / source.step[axis]
        ratio = target.step[axis] / source.step[axis]
        if ratio == 1 and start % 1 == 0 and 0 <= start <= length - count:
            crop.append(slice(int(start), int(start) + count))
        else:
            first, weights = _filter(length, count, start, ratio, 0)
            crop.append(slice(first[0], first[-1] + weights.shape[1]))
            filters.append((axis, first - first[0], weights))
    result = np.ascontiguousarray(array[..., crop[0], crop[1], crop[2]], np.float32)
    # The last axis is the slowest to filter, so filter it when the array is smallest.
    shrinking = math.prod(target.layout.dims) < math.prod(result.shape[-3:])
    for axis, first, weights in filters if shrinking else reversed(filters):
        result = _filtered(result, axis, first, weights, executor)
    return result


def blurred(array: Field, sigma: float, layout: Layout, executor: Executor) -> Field:
    """Blur the last three axes by a Gaussian, of a width in the layout's units.

    The blur is at least 0.7 pixels wide on each axis, so that it also reaches thick slices.
    """
    for axis in -3, -2, -1:
        if (n := array.shape[axis]) > 1:
            width = max(sigma / layout.h[axis], 0.7)
            array = _filtered(array, axis, *_filter(n, n, 0, 1, width), executor)
    return array
