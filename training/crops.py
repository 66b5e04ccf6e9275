"""Crops: the grids of cells on which the network sees part of a scene.

These mirror the crops that the kernels in `src/geoseg/_ext/auto/` make, but vary at random.
"""

from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Field
from geoseg._core.patches import Box, Patch, corners_of
from geoseg._core.resampling import AxisSampling
from geoseg._ext.image.resampling import filtered
from training.fields import EXECUTOR, Random, log_uniform, resample
from training.scenes import Scene
from training.shapes import Vector, box_within

# No cell is shorter than this share of a pixel. `constants.pxd` has the same limit for the model.
_LEAST_STEP = 0.3
# This many pixels are added to each side's length, so that a tiny object has some surroundings.
_EXTRA_PIXELS = 4


class TrainingCrop(NamedTuple):
    """A regular grid of cells, which may reach beyond its scene.

    Attributes
    ----------
    n : list of int
        The number of cells along each axis.
    first : list of float
        The centre of the first cell, in the scene's pixel coordinates.
    step : list of float
        The distance between cells along each axis, in pixels.
    """

    n: list[int]
    first: list[float]
    step: list[float]

    def coverage(self, patch: Patch, scene: Scene) -> Field:
        """Return the share of each cell that a patch covers."""
        if not patch.mask.size:
            return np.zeros(self.n, np.float32)
        samplings = []
        for axis, origin in enumerate(patch.origin):
            # Positions are relative to the patch, and the mask is 0 on the rest of the scene.
            start, low, high = self.first[axis] - origin, -origin, scene.shape[axis] - origin
            samplings.append(AxisSampling(start, self.step[axis], self.n[axis], 0.0, low, high))
        return filtered(patch.mask[None].astype(np.float32), samplings, EXECUTOR).reshape(self.n)

    def box_in(self, scene: Scene) -> Box:
        """Return the part of a scene that the cells cover."""
        last = np.add(self.first, np.subtract(self.n, 1) * self.step)
        return box_within(scene.shape, np.array(self.first), last)

    def interpolate(self, values: Field, box: Box) -> Field:
        """Interpolate values from the cells to the pixels of a box."""
        start, step = corners_of(box)[0], np.array(self.step)
        shape = [part.stop - part.start for part in box]
        return resample(values, (start - self.first) / step, 1 / step, shape)


def crop_at(scene: Scene, cells: int, centre: Vector, sides: Vector | float) -> TrainingCrop:
    """Return a crop with `cells` cells on a side, whose middle cell lies at `centre`.

    `sides` is the crop's size, in the unit of the scene's spacing.
    """
    n = np.full(3, cells)
    step = np.maximum(np.divide(sides, cells), _LEAST_STEP) / scene.spacing
    first = centre - n // 2 * step
    if scene.planar:
        n[0], first[0], step[0] = 1, 0, 1
    return TrainingCrop(n.tolist(), first.tolist(), step.tolist())


def crop_around(
    random: Random, scene: Scene, cells: int, box: Box, *, enlargement: float, jitter: float
) -> TrainingCrop:
    """Return a crop that is about `enlargement` times as large as a box.

    Each side's length varies at random, with a relative standard deviation of `jitter`. The centre
    moves at random too, with a standard deviation of `jitter / 2` times the box's size.
    """
    low, high = corners_of(box)
    extent = (high - low + 1) * np.array(scene.spacing)
    greatest_aspect_ratio = log_uniform(random, 1.3, 2.3)
    sides = np.maximum(extent, extent.max() / greatest_aspect_ratio)
    sides = enlargement * sides * np.exp(random.normal(0, jitter, 3)) + _EXTRA_PIXELS
    centre = (low + high) / 2 + random.normal(0, jitter / 2, 3) * extent / scene.spacing
    return crop_at(scene, cells, centre, sides)
