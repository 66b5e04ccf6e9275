"""Regular grids of cells over parts of an image."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from geoseg._core.layout import Layout, Mask
from geoseg._core.patches import Box, Points, bounding_box, corners_of
from geoseg._ext.image import cells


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
            # Cells that are pixels lie on pixels, so there may be two in the middle.
            first, last = (math.floor(middle), math.ceil(middle)) if step == 1 else (middle, middle)
            count = max(round(length / (spacing * step)), 2)
            room = int((first + 0.49) / step), int((n - 0.51 - last) / step)
            origin.append(first - min(count, room[0]) * step)
            steps.append(step)
            dims.append(min(count, room[0]) + round(last - first) + 1 + min(count, room[1]))
            h.append(step * spacing / cell if n > 1 else 1)
            inner += [count < room[0], count < room[1]]
        layout = Layout(tuple(dims), tuple(dims), tuple(h), cell)
        return cls(tuple(origin), tuple(steps), layout, tuple(inner))

    @classmethod
    def over(cls, image: Layout, low: Points, high: Points, most: float) -> Self:
        """Cover the pixels between two corners, with the smallest cells that number few enough."""
        low, high = np.maximum(low, 0), np.minimum(high, np.subtract(image.dims, 1))
        sides, cell = ((high - low + 1) * image.h).tolist(), 1.0
        while (
            math.prod(max(s / max(cell, h), 1) for s, h in zip(sides, image.h, strict=True)) > most
        ):
            cell *= 1.1
        return cls.around(image, (low + high) / 2, np.divide(sides, 2), cell)

    def cells_at(self, points: Points) -> Mask:
        """Return the cells that hold any of some points."""
        return cells.cells_at(self, points)

    def pixels(self, image: Layout) -> Box:
        """Return the box of pixels that the cells cover."""
        axes = zip(self.origin, self.step, self.layout.dims, image.dims, strict=True)
        ends = ((o - s / 2, o + (n - 0.5) * s, length) for o, s, n, length in axes)
        return tuple(slice(max(math.ceil(a), 0), min(math.floor(b) + 1, n)) for a, b, n in ends)

    def corners(self, mask: Mask) -> tuple[Points, Points]:
        """Return the box of pixels around a mask of cells that is not empty."""
        origin, step = np.array(self.origin), np.array(self.step)
        low, high = corners_of(bounding_box(mask))
        return origin + low * step - (step - 1) / 2, origin + high * step + (step - 1) / 2
