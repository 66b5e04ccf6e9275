"""A training task, and an imitation of what the default model does with one.

Given the user's prompts, the model chooses a crop, which is the part of the image that the network
sees. It then turns the network's answer, a logit for each cell of the crop, into a mask. During
training, `choose_crop` and `apply_answer` stand in for those two steps. They are simpler than the
model's own code, and the crops are more varied.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import NO_PIXELS, Box, Patch, Points, box_between, corners_of
from training.crops import TrainingCrop, crop_around, crop_at
from training.fields import Random, chance, depth_in, log_uniform, piece_at
from training.scenes import Scene

# If a task has an `error` box, the crop is fitted to that box with this probability.
_ERROR_CROP_PROBABILITY = 0.55
# A crop that would be a guess at the object's size is fitted to the true mask this often instead.
_TRUTH_CROP_PROBABILITY = 0.15
# A guess at the object's size is drawn this often from a narrow range near the true size.
_GOOD_GUESS_PROBABILITY = 0.62


def no_points() -> Points:
    """Return an empty array of points."""
    return np.empty((0, 3), np.int64)


@dataclass(frozen=True)
class TrainingTask:
    """The mask that the simulated user wants, and the prompts given for it so far.

    Attributes
    ----------
    scene : Scene
        The scene that the user is looking at.
    truth : Patch
        The mask that the user wants. The network is not shown it.
    markers, anti_markers : ndarray
        All the points marked so far inside and outside the object, one to a row.
    prior : Patch
        The mask so far, which may be empty.
    box : tuple of slice or None
        The box that the user drew.
    stroke : ndarray
        The points of the latest correction. It is empty unless the task is a correction.
    adding : bool
        Whether the stroke adds to the prior, rather than removing from it.
    error : tuple of slice or None
        The box around the wrongly labelled region that the stroke corrects. The network is not
        shown it.
    """

    scene: Scene
    truth: Patch
    markers: Points = field(default_factory=no_points)
    anti_markers: Points = field(default_factory=no_points)
    prior: Patch = NO_PIXELS
    box: Box | None = None
    stroke: Points = field(default_factory=no_points)
    adding: bool = True
    error: Box | None = None

    @property
    def is_correction(self) -> bool:
        """Whether the latest prompt corrects the prior."""
        return len(self.stroke) > 0

    def depth(self, mask: Mask) -> Field:
        """Return each pixel's distance from the outside of a mask, under the scene's spacing."""
        return depth_in(mask, self.scene.spacing, planar=self.scene.planar)

    def radius(self) -> float:
        """Return the radius of the largest ball that fits in the true mask."""
        return float(self.depth(self.truth.mask).max())


def choose_crop(random: Random, task: TrainingTask, cells: int, *, fine: bool) -> TrainingCrop:
    """Choose a crop with `cells` cells on a side, as the model might.

    `fine` asks for the kind of crop that the model uses once it has found the object. Such a crop
    is always fitted to a known box. Any other crop may be a guess at the object's size.
    """
    scene = task.scene
    if task.error is not None and chance(random, _ERROR_CROP_PROBABILITY):
        box, enlargement, jitter = task.error, log_uniform(random, 1.3, 4), 0.15
    elif task.box is not None:
        box, enlargement, jitter = task.box, random.uniform(1.15, 1.5), 0.02
    elif task.prior.mask.size:
        points = np.concatenate([corners_of(task.prior.box), task.stroke])
        box = box_between(points.min(axis=0), points.max(axis=0))
        enlargement, jitter = log_uniform(random, 1.15, 2), 0.04
    elif fine or not len(task.markers) or chance(random, _TRUTH_CROP_PROBABILITY):
        box, enlargement, jitter = task.truth.box, log_uniform(random, 1.1, 1.9), 0.1
    else:
        return _search_crop(random, task, cells)
    return crop_around(random, scene, cells, box, enlargement=enlargement, jitter=jitter)


def _search_crop(random: Random, task: TrainingTask, cells: int) -> TrainingCrop:
    """Return a crop that is centred on the markers, and may be far too small or too large.

    The model does not know an object's size at first, so it tries such crops too.
    """
    scene = task.scene
    low, high = task.markers.min(axis=0), task.markers.max(axis=0)
    centre = (low + high) / 2
    # The object extends at most this far from the centre along any axis, so the smallest crop that
    # holds it has a side of 2 * reach.
    reach = (np.abs(np.array(corners_of(task.truth.box)) - centre) * scene.spacing).max() + 0.5
    is_about_right = chance(random, _GOOD_GUESS_PROBABILITY)
    enlargement = log_uniform(random, 0.9, 3) if is_about_right else log_uniform(random, 0.2, 6)
    # The crop holds all the markers, but is at most three times as wide as the scene.
    least_side = 1.15 * ((high - low + 1) * scene.spacing).max()
    side = min(max(2 * reach * enlargement, least_side), 3 * max(scene.shape))
    return crop_at(scene, cells, centre, side)


def apply_answer(task: TrainingTask, crop: TrainingCrop, logits: Field) -> TrainingTask | None:
    """Return the task with the network's answer as its prior.

    Like the model, this keeps only one connected component of the answer. It is the component at
    the first marker or, in a correction, at the first point of the stroke. That point is included
    even if the network left it out.

    Return None if the new prior or the true mask is empty, since the task then cannot be continued.
    """
    box = crop.box_in(task.scene)
    origin = corners_of(box)[0]
    predicted = crop.interpolate(logits, box) > 0

    # The region is the whole new mask or, in a correction, the part of the prior that changes.
    if not task.is_correction:
        region, points = predicted, task.markers
    elif task.adding:
        region, points = predicted & ~task.prior.on(box), task.stroke
    else:
        region, points = ~predicted & task.prior.on(box), task.stroke
    if len(points):
        point = np.clip(points[0] - origin, 0, np.subtract(region.shape, 1))
        region[tuple(point)] = True
        region = piece_at(region, point)

    prior = Patch.of(region, origin)
    if task.is_correction:
        prior = task.prior.changed(prior, task.adding)
    if not prior.mask.size or not task.truth.mask.size:
        return None
    return replace(task, prior=prior, stroke=no_points(), adding=True, error=None)
