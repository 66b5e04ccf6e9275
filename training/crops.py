"""The crops that a network trains on: those of `_ext/auto/prediction.pyx`, varied at random."""

from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Field
from geoseg._core.patches import Box, Patch, corners_of
from geoseg._ext.image.resampling import filtered
from training.fields import EXECUTOR, Random, log_uniform, sampled
from training.scenes import Scene
from training.shapes import Vector, box_round

_LEAST_STEP = 0.3  # Cells are never smaller than this share of a pixel.


class Crop(NamedTuple):
    """A regular grid of cells, in a scene's pixel coordinates."""

    n: list[int]
    first: list[float]
    step: list[float]

    def shares(self, patch: Patch, scene: Scene) -> Field:
        """Return the share of each cell that a mask covers."""
        if not patch.mask.size:
            return np.zeros(self.n, np.float32)
        samplings = [
            (first - at, step, count, 0.0, -at, length - at)
            for count, first, step, at, length in zip(*self, patch.origin, scene.shape, strict=True)
        ]
        return filtered(patch.mask[None].astype(np.float32), samplings, EXECUTOR).reshape(self.n)

    def pixels(self, scene: Scene) -> Box:
        """Return the part of a scene that the cells cover."""
        last = np.add(self.first, np.subtract(self.n, 1) * self.step)
        return box_round(scene.shape, np.array(self.first), last)

    def on_pixels(self, values: Field, box: Box) -> Field:
        """Interpolate values from the cells to the pixels of a box."""
        start, step = corners_of(box)[0], np.array(self.step)
        shape = [part.stop - part.start for part in box]
        return sampled(values, (start - self.first) / step, 1 / step, shape)


def crop_at(scene: Scene, cells: int, centre: Vector, sides: Vector | float) -> Crop:
    """Return a crop whose middle cell lies at a point. Its sides are in the spacing's unit."""
    n = np.array([1 if scene.planar else cells, cells, cells])
    step = np.maximum(np.divide(sides, cells), _LEAST_STEP) / scene.spacing
    step[n == 1] = 1
    return Crop(n.tolist(), (centre * (n > 1) - n // 2 * step).tolist(), step.tolist())


def crop_round(
    random: Random, scene: Scene, cells: int, box: Box, margin: float, jitter: float
) -> Crop:
    """Return a crop that is `margin` times as large as a box, and stretched a little to fit it."""
    low, high = corners_of(box)
    extent = (high - low + 1) * np.array(scene.spacing)
    sides = np.maximum(extent, extent.max() / log_uniform(random, 1.3, 2.3))
    sides = margin * sides * np.exp(random.normal(0, jitter, 3)) + 4
    centre = (low + high) / 2 + random.normal(0, jitter / 2, 3) * extent / scene.spacing
    return crop_at(scene, cells, centre, sides)
