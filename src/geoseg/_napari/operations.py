"""The finishing operations, such as smoothing and filling holes, which tidy one object's mask.

Each operation's name and arguments are stored in the sidecar, the JSON file that is saved beside a
label image. So neither the names nor the meanings of the arguments may change. Lengths are in the
unit of the spacing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from geoseg._core.layout import Mask

# This names the operation that calls `geoseg.refine`. It alone gives a confidence.
SNAP = "snap"
# As the channel of `keep_range`, this stands for the mean of all channels.
MEAN_OF_CHANNELS = -1

# In `grow` and `shrink`, a pixel at a distance of exactly `margin` must count as within the margin,
# despite rounding in the spacing.
_MARGIN_TOLERANCE = 1e-6
# SciPy cuts its Gaussian off at this many standard deviations.
_GAUSSIAN_RADIUS = 4


class Operation(NamedTuple):
    """A finishing operation, and its settings."""

    # The name is `SNAP`, or a key of `BY_NAME`.
    name: str
    # These are the arguments that follow `region` in the operation's function. They are read from
    # a sidecar as floats, even if they stand for an axis or a channel.
    values: tuple[float, ...] = ()


class ObjectRegion(NamedTuple):
    """An object's mask and its image, on a box around the object."""

    mask: Mask
    # The image has one more axis than the mask, the last, for its channels.
    image: NDArray[Any]
    spacing: tuple[float, ...]


def smooth(region: ObjectRegion, width: float) -> Mask:
    """Blur the mask with a Gaussian whose standard deviation is `width`, and threshold it."""
    sigma = np.divide(width, region.spacing)
    return np.asarray(ndimage.gaussian_filter(region.mask, sigma, output=np.float32) > 0.5)


def fill_holes(region: ObjectRegion, axis: float) -> Mask:
    """Fill the holes in a mask. A volume is filled slice by slice, stepping along `axis`."""
    neighbours = ndimage.generate_binary_structure(region.mask.ndim, 1)
    if region.mask.ndim == 3:
        # Disconnect each slice from the slices before and after it.
        np.moveaxis(neighbours, int(axis), 0)[[0, 2]] = False
    return np.asarray(ndimage.binary_fill_holes(region.mask, neighbours))


def keep_largest(region: ObjectRegion) -> Mask:
    """Keep the largest connected component. Pixels that meet at a corner are connected."""
    components, _ = ndimage.label(region.mask, np.ones((3,) * region.mask.ndim))
    sizes = np.bincount(components[region.mask])
    return np.asarray(components == sizes.argmax())


def grow(region: ObjectRegion, margin: float) -> Mask:
    """Add every pixel within `margin` of the object."""
    distance = ndimage.distance_transform_edt(~region.mask, region.spacing)
    return np.asarray(distance <= margin * (1 + _MARGIN_TOLERANCE))


def shrink(region: ObjectRegion, margin: float) -> Mask:
    """Remove every pixel within `margin` of the background. The image's edge is not background."""
    if region.mask.all():
        return region.mask
    background = region._replace(mask=~region.mask)
    return ~grow(background, margin)


def keep_range(region: ObjectRegion, low: float, high: float, channel: float) -> Mask:
    """Keep the pixels whose value is in a range. `channel` is an index, or `MEAN_OF_CHANNELS`."""
    values = region.image.mean(axis=-1) if channel < 0 else region.image[..., int(channel)]
    return np.asarray(region.mask & (values >= low) & (values <= high))


BY_NAME: dict[str, Callable[..., Mask]] = {
    "smooth": smooth,
    "fill_holes": fill_holes,
    "keep_largest": keep_largest,
    "grow": grow,
    "shrink": shrink,
    "keep_range": keep_range,
}


def margin_needed(operation: Operation, object_extent: float) -> float:
    """Return how far beyond an object's bounding box an operation needs the image.

    `object_extent` is the length of that box's longest side.
    """
    if operation.name == SNAP:
        return object_extent
    if operation.name == "smooth":
        return _GAUSSIAN_RADIUS * operation.values[0]
    if operation.name == "grow":
        return operation.values[0]
    return 0
