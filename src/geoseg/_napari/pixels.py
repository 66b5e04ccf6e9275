"""Sets of pixels, stored as sorted flat indices.

Their cost in time and memory depends on the size of the object, and not on that of the image.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.patches import Points, points_at

# A set of pixels is an array of flat indices, which are sorted and unique.
Pixels: TypeAlias = NDArray[np.intp]

NO_INDICES: Pixels = np.empty(0, np.intp)

# A large set is processed in parts of up to this many pixels, whose coordinates take a few MB.
_PART_LENGTH = 2**18


def split_into_parts(values: NDArray[Any]) -> list[NDArray[Any]]:
    """Split an array, so that a large object's coordinates are never all in memory at once."""
    return np.array_split(values, len(values) // _PART_LENGTH + 1)


def from_points(points: Points, shape: tuple[int, ...]) -> Pixels:
    """Return the set of pixels at some coordinates, which are given one point to a row."""
    return np.unique(np.ravel_multi_index(tuple(points.T), shape))


def union(sets: Iterable[Pixels]) -> Pixels:
    """Return the pixels that are in any of some sets."""
    return np.unique(np.concatenate([NO_INDICES, *sets]))


def without(pixels: Pixels, others: Pixels) -> Pixels:
    """Return the pixels of the first set that are not in the second."""
    return np.setdiff1d(pixels, others, assume_unique=True)


def with_painting(pixels: Pixels, painted: Pixels, erased: Pixels) -> Pixels:
    """Return a set of pixels with some erased, and others added."""
    if erased.size:
        pixels = without(pixels, erased)
    if painted.size:
        pixels = np.union1d(pixels, painted)
    return pixels


def reindex(
    pixels: Pixels, shape: tuple[int, ...], new_shape: tuple[int, ...], offset: Points
) -> Pixels:
    """Convert flat indices in `shape` to flat indices in `new_shape`, moving them by `offset`.

    One shape is an image's, and the other is that of a box in it. `offset` is the box's first pixel
    when converting to the image, and the negative of that when converting to the box.
    """
    if shape == new_shape:
        return pixels
    parts = []
    for part in split_into_parts(pixels):
        points = points_at(part, shape) + offset
        parts.append(np.ravel_multi_index(tuple(points.T), new_shape))
    return np.concatenate(parts)


def bounding_corners(pixels: Pixels, shape: tuple[int, ...]) -> Points:
    """Return the first and the last pixel of the bounding box of a set that is not empty."""
    extremes = []
    for part in split_into_parts(pixels):
        points = points_at(part, shape)
        extremes += [points.min(axis=0), points.max(axis=0)]
    return np.array([np.min(extremes, axis=0), np.max(extremes, axis=0)])
