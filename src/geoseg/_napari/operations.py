"""The finishing tools, each of which turns one object's mask into another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from geoseg._core.layout import Mask


class Operation(NamedTuple):
    """A finishing tool, and its settings."""

    name: str  # This is `SNAP`, or a key of `BY_NAME`.
    values: tuple[float, ...] = ()


class Region(NamedTuple):
    """An object's mask on a box round it."""

    mask: Mask
    image: NDArray[Any]  # It has its channels last.
    spacing: tuple[float, ...]


def smooth(region: Region, width: float) -> Mask:
    """Remove the bumps and dents that are smaller than about a width."""
    sigma = np.divide(width, region.spacing)
    return np.asarray(ndimage.gaussian_filter(region.mask, sigma, output=np.float32) > 0.5)


def fill_holes(region: Region, axis: float) -> Mask:
    """Fill the holes that show in a slice, or in each of a volume's planes across an axis."""
    neighbours = ndimage.generate_binary_structure(region.mask.ndim, 1)
    if region.mask.ndim == 3:
        np.moveaxis(neighbours, int(axis), 0)[[0, 2]] = False
    return np.asarray(ndimage.binary_fill_holes(region.mask, neighbours))


def keep_largest(region: Region) -> Mask:
    """Keep the largest connected piece. Pixels that meet at a corner are connected."""
    pieces, _ = ndimage.label(region.mask, np.ones((3,) * region.mask.ndim))
    return np.asarray(pieces == np.bincount(pieces[region.mask]).argmax())


def grow(region: Region, margin: float) -> Mask:
    """Add every pixel within a distance of the object."""
    distance = ndimage.distance_transform_edt(~region.mask, region.spacing)
    return np.asarray(distance <= margin * (1 + 1e-6))


def shrink(region: Region, margin: float) -> Mask:
    """Remove every pixel within a distance of the outside. The image's edge does not count."""
    if region.mask.all():
        return region.mask
    return ~grow(region._replace(mask=~region.mask), margin)


def keep_range(region: Region, low: float, high: float, channel: float) -> Mask:
    """Keep the pixels whose value lies in a range. The channel -1 stands for the mean of all."""
    values = region.image.mean(axis=-1) if channel < 0 else region.image[..., int(channel)]
    return np.asarray(region.mask & (values >= low) & (values <= high))


SNAP = "snap"  # This is `geoseg.refine`, which also gives a confidence.
BY_NAME: dict[str, Callable[..., Mask]] = {
    each.__name__: each for each in (smooth, fill_holes, keep_largest, grow, shrink, keep_range)
}


def reach(operation: Operation, extent: float) -> float:
    """Return how far beyond an object of some extent a tool must see."""
    if operation.name == SNAP:
        return extent
    if operation.name == "smooth":
        return 4 * operation.values[0]
    return operation.values[0] if operation.name == "grow" else 0
