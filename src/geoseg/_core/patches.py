"""Sets of pixels in forms that are smaller than the image: points, boxes and patches."""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask

Indices: TypeAlias = NDArray[np.intp]  # of pixels in the flat image, rising
Points: TypeAlias = NDArray[Any]  # one row of three pixel coordinates for each
Box: TypeAlias = tuple[slice, ...]


def bounding_box(mask: Mask) -> Box:
    """Return the box around a mask, or an empty box."""
    rows = np.asarray(mask.any(axis=2))
    planes = np.flatnonzero(rows.any(axis=1))
    if not len(planes):
        return (slice(0, 0),) * 3
    z, y = (slice(int(at[0]), int(at[-1]) + 1) for at in (planes, np.flatnonzero(rows.any(axis=0))))
    columns = np.flatnonzero(mask[z, y].any(axis=(0, 1)))
    return z, y, slice(int(columns[0]), int(columns[-1]) + 1)


def box_between(low: Points, high: Points) -> Box:
    """Return the box whose least and greatest pixels these are."""
    return tuple(slice(int(a), int(b) + 1) for a, b in zip(low, high, strict=True))


def corners_of(box: Box) -> tuple[Points, Points]:
    """Return a box's least and greatest pixels."""
    return np.array([part.start for part in box]), np.array([part.stop - 1 for part in box])


def points_at(indices: Indices, shape: tuple[int, ...]) -> Points:
    """Return the pixels at some flat indices."""
    return np.transpose(np.unravel_index(indices, shape))


def mask_at(indices: Indices, shape: tuple[int, ...]) -> Mask:
    """Return the mask that is true at some flat indices."""
    result = np.zeros(shape, bool)
    result.ravel()[indices] = True
    return result


def points_of(mask: Mask) -> Points:
    """Return the pixels of a mask. It is faster than `np.argwhere` when they are few."""
    return points_at(np.flatnonzero(mask), mask.shape)


def middle(mask: Mask) -> tuple[int, ...]:
    """Return the pixel of a mask that is nearest to its mean, or else the image's middle."""
    pixels = np.argwhere(mask)
    if not len(pixels):
        return tuple(n // 2 for n in mask.shape)
    return tuple(pixels[np.square(pixels - pixels.mean(axis=0)).sum(axis=1).argmin()])


class Patch(NamedTuple):
    """A mask of the image, stored only on a box outside which it is false. Nobody writes to it."""

    box: Box
    mask: Mask

    @classmethod
    def of(cls, mask: Mask, origin: Points | tuple[int, ...] = (0, 0, 0)) -> Self:
        """Copy the least box of a mask whose first pixel is at `origin`."""
        box = bounding_box(mask)
        moved = (slice(p.start + int(o), p.stop + int(o)) for p, o in zip(box, origin, strict=True))
        return cls(tuple(moved), mask[box].copy())

    @property
    def origin(self) -> tuple[int, ...]:
        """The box's least pixel."""
        return tuple(part.start for part in self.box)

    def at(self, points: Points) -> Mask:
        """Return the mask's value at each point."""
        points = points - self.origin
        result = np.asarray(((points >= 0) & (points < self.mask.shape)).all(axis=1))
        result[result] = self.mask[tuple(points[result].T)]
        return result

    def on(self, box: Box) -> Mask:
        """Return a new array of the mask on another box."""
        result = np.zeros([part.stop - part.start for part in box], bool)
        result[_part_in(box, self.box)] = self.mask[_part_in(self.box, box)]
        return result

    def changed(self, piece: "Patch", value: bool) -> "Patch":
        """Return the mask with a value on the pixels of a piece."""
        boxes = zip(*(each.box for each in (self, piece) if each.mask.size), strict=True)
        box = tuple(slice(min(p.start for p in at), max(p.stop for p in at)) for at in boxes)
        if not box:  # both are empty
            return self
        mask = self.on(box)
        np.copyto(mask[_part_in(box, piece.box)], value, where=piece.mask)
        return Patch.of(mask, corners_of(box)[0])


NO_PIXELS = Patch.of(np.zeros((1, 1, 1), bool))


def _part_in(box: Box, other: Box) -> Box:
    """Return the part of an array on a box that lies in another box."""
    pairs = zip(box, other, strict=True)
    return tuple(slice(max(q.start - p.start, 0), max(q.stop - p.start, 0)) for p, q in pairs)
