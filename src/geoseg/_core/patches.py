"""Sets of pixels, in forms that are smaller than the image: indices, points, boxes and patches.

Boxes and patches are on the kernels' grid, which has three axes. `Layout` describes that grid.
"""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask

# These are indices into the flattened image, in increasing order.
Indices: TypeAlias = NDArray[np.intp]
# Each row holds the integer coordinates of one pixel.
Points: TypeAlias = NDArray[Any]
# A box has a slice for each axis, with a start and a stop, so ``array[box]`` is the part inside it.
Box: TypeAlias = tuple[slice, ...]


def bounding_box(mask: Mask) -> Box:
    """Return the smallest box that holds a 3-D mask. An empty mask gives an empty box."""
    row_is_used = np.asarray(mask.any(axis=2))
    if not row_is_used.any():
        return (slice(0, 0),) * 3
    planes = _first_to_last(row_is_used.any(axis=1))
    rows = _first_to_last(row_is_used.any(axis=0))
    columns = _first_to_last(mask[planes, rows].any(axis=(0, 1)))
    return planes, rows, columns


def _first_to_last(flags: Mask | np.bool_) -> slice:
    """Return the slice from the first true value of a 1-D array to the last, inclusive."""
    indices = np.flatnonzero(flags)
    return slice(int(indices[0]), int(indices[-1]) + 1)


def box_between(low: Points, high: Points) -> Box:
    """Return the box from the pixel `low` to the pixel `high`, inclusive."""
    return tuple(slice(int(first), int(last) + 1) for first, last in zip(low, high, strict=True))


def corners_of(box: Box) -> tuple[Points, Points]:
    """Return the first and last pixels of a box. This is the inverse of `box_between`."""
    return np.array([part.start for part in box]), np.array([part.stop - 1 for part in box])


def points_at(indices: Indices, shape: tuple[int, ...]) -> Points:
    """Return the coordinates of the pixels at some flat indices."""
    return np.transpose(np.unravel_index(indices, shape))


def mask_at(indices: Indices, shape: tuple[int, ...]) -> Mask:
    """Return the mask that is true at some flat indices."""
    mask = np.zeros(shape, bool)
    mask.ravel()[indices] = True
    return mask


def points_of(mask: Mask) -> Points:
    """Return the coordinates of a mask's pixels. For a sparse mask, `np.argwhere` is slower."""
    return points_at(np.flatnonzero(mask), mask.shape)


def middle(mask: Mask) -> tuple[int, ...]:
    """Return the pixel of a mask that is nearest to its centroid.

    An empty mask gives the centre of the image.
    """
    pixels = np.argwhere(mask)
    if not len(pixels):
        return tuple(length // 2 for length in mask.shape)
    squared_distances = np.square(pixels - pixels.mean(axis=0)).sum(axis=1)
    return tuple(pixels[squared_distances.argmin()])


class Patch(NamedTuple):
    """A mask that is stored only within its bounding box. Patches are shared, so never modify one.

    Attributes
    ----------
    box : Box
        The part of the image that is stored. The mask is false everywhere else.
    mask : ndarray of bool
        The mask's values inside the box.
    """

    box: Box
    mask: Mask

    @classmethod
    def of(cls, mask: Mask, origin: Points | tuple[int, ...] = (0, 0, 0)) -> Self:
        """Copy a 3-D mask into a patch. `origin` is the position in the image of mask[0, 0, 0]."""
        box_in_mask = bounding_box(mask)
        box_in_image = tuple(
            slice(part.start + int(offset), part.stop + int(offset))
            for part, offset in zip(box_in_mask, origin, strict=True)
        )
        return cls(box_in_image, mask[box_in_mask].copy())

    @property
    def origin(self) -> tuple[int, ...]:
        """The position in the image of the box's first pixel."""
        return tuple(part.start for part in self.box)

    def at(self, points: Points) -> Mask:
        """Return the mask's value at each of some points of the image."""
        offsets = points - self.origin
        is_in_box = ((offsets >= 0) & (offsets < self.mask.shape)).all(axis=1)
        result = np.zeros(len(offsets), bool)
        result[is_in_box] = self.mask[tuple(offsets[is_in_box].T)]
        return result

    def on(self, box: Box) -> Mask:
        """Return the mask's values on another box of the image, as a new array."""
        result = np.zeros([part.stop - part.start for part in box], bool)
        result[_overlap_within(box, self.box)] = self.mask[_overlap_within(self.box, box)]
        return result

    def changed(self, piece: "Patch", value: bool) -> "Patch":
        """Return this mask with the pixels of `piece` added, or removed if `value` is false."""
        boxes = [patch.box for patch in (self, piece) if patch.mask.size]
        if not boxes:
            return self
        box = _enclosing_box(boxes)
        mask = self.on(box)
        np.copyto(mask[_overlap_within(box, piece.box)], value, where=piece.mask)
        origin, _ = corners_of(box)
        return Patch.of(mask, origin)


# This is the patch of an empty mask.
NO_PIXELS = Patch.of(np.zeros((1, 1, 1), bool))


def _enclosing_box(boxes: list[Box]) -> Box:
    """Return the smallest box that holds all of some boxes."""
    result = []
    for parts in zip(*boxes, strict=True):
        start = min(part.start for part in parts)
        stop = max(part.stop for part in parts)
        result.append(slice(start, stop))
    return tuple(result)


def _overlap_within(box: Box, other: Box) -> Box:
    """Return the overlap of two boxes, as an index into an array that covers the first box.

    A stop may lie past the end of that array, since NumPy clips it.
    """
    return tuple(
        slice(max(other_part.start - part.start, 0), max(other_part.stop - part.start, 0))
        for part, other_part in zip(box, other, strict=True)
    )
