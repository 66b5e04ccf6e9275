"""A scene: a synthetic image, with the masks that a person would draw for its objects.

In training, a simulated user asks for one of a scene's objects by giving a prompt for it. A
*target* is a painted object that the user may ask for, if it proves large and visible enough.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from geoseg._core.layout import Field, Layout
from geoseg._core.patches import Patch, corners_of
from geoseg._ext.auto.bindings import PyPyramid
from training import shapes
from training.arrangements import paint_scene
from training.backgrounds import add_second_stain
from training.fields import (
    EXECUTOR,
    Random,
    chance,
    depth_in,
    gaussian_blur,
    log_uniform,
    piece_at,
    resample,
)
from training.imaging import acquire, thick_slices
from training.painting import Painter, Target
from training.shapes import Vector

# Each of these dictionaries has one entry for slices (2 axes) and one for volumes (3 axes).
# A scene's side is drawn from this range, in pixels.
_SIDE_RANGE = {2: (128, 288), 3: (72, 100)}
# A scene has several channels with this probability.
_COLOUR_PROBABILITY = {2: 0.3, 3: 0.05}
# The blur of the whole image has at most this sigma, in pixels.
_GREATEST_BLUR = {2: 2, 3: 1.3}
# The user asks only for objects that cover less than this share of the image.
_GREATEST_OBJECT_SHARE = {2: 0.95, 3: 0.6}
# A scene with fewer visible objects than this is discarded.
_FEWEST_OBJECTS = {2: 1, 3: 2}

# The user asks only for objects with at least this many pixels.
_FEWEST_OBJECT_PIXELS = 20
# An object's visibility is measured on about this many samples along its longest side.
_VISIBILITY_SAMPLES = 24
# An object is visible if the gradient on its boundary, divided by the gradient inside it, is
# above this ratio.
_LEAST_GRADIENT_RATIO = 1.2


@dataclass
class Scene:
    """An image, and the objects in it.

    Attributes
    ----------
    image : ndarray
        The image, with the axes (channel, plane, row, column).
    spacing : tuple of float
        The size of a pixel along each of the three spatial axes.
    objects : list of Patch
        The true mask of each object that the user may ask for.
    weights : list of float
        How often each object is asked for, relative to the others.
    pyramid : PyPyramid
        The image as the default model's kernels read it.
    """

    image: Field
    spacing: tuple[float, ...]
    objects: list[Patch]
    weights: list[float]
    pyramid: PyPyramid = field(init=False)

    def __post_init__(self) -> None:
        layout = Layout.of(self.shape, self.spacing)
        low, high = float(self.image.min()), float(self.image.max())
        self.pyramid = PyPyramid(layout, self.image, low, high, EXECUTOR)

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape, without its channels."""
        return self.image.shape[1:]

    @property
    def planar(self) -> bool:
        """Whether the scene is a slice."""
        return self.shape[0] == 1


def _true_mask(
    random: Random, painter: Painter, target: Target, image_blur: Vector, thickness: int
) -> Patch:
    """Return the mask that a person would draw for a target, on the blurred and thick slices.

    People include most of a blurred edge, and draw only the main connected component.
    """
    patch = painter.visible_part(target)
    if not patch.mask.size:
        return patch
    blur = np.hypot(image_blur, target.blur)
    planes, rows, columns = shapes.widen(patch.box, blur.max() + 1, painter.shape)
    # The box is extended to whole thick slices.
    first_slice, last_slice = planes.start // thickness, (planes.stop - 1) // thickness
    box = slice(first_slice * thickness, (last_slice + 1) * thickness), rows, columns
    exact = patch.on(box)
    coverage = np.maximum(gaussian_blur(exact, blur), exact)
    # A threshold below one half puts the outline outside the middle of the edge.
    mask = thick_slices(coverage, thickness) > random.uniform(0.27, 0.45)
    depth = depth_in(mask, (thickness, 1, 1), planar=painter.planar)
    mask = piece_at(mask, np.argwhere(depth == depth.max())[0])
    return Patch.of(mask, (first_slice, rows.start, columns.start))


def _visibility(image: Field, patch: Patch) -> float:
    """Return a number from 0 to 1 that is low if the image hardly changes at a mask's boundary."""
    box = shapes.widen(patch.box, 3, image.shape[1:])
    mask = patch.on(box)
    # Shrinking the object averages out the noise, as the eye would.
    step = max(1, round(max(mask.shape) / _VISIBILITY_SAMPLES))
    shape = [math.ceil(n / step) for n in mask.shape]
    values = resample(image[:, *box], 0, step, shape, sigma=0.7 * step)
    coverage = resample(mask, 0, step, shape, sigma=0.7 * step)
    squared_gradient = np.zeros(shape, np.float32)
    for axis in range(3):
        if shape[axis] > 1:
            squared_gradient += np.square(np.gradient(values, axis=1 + axis)).sum(axis=0)
    on_boundary = squared_gradient[(coverage > 0.2) & (coverage < 0.8)]
    inside = squared_gradient[coverage >= 0.8]
    if not len(on_boundary) or not len(inside):
        return 0.0
    ratio = np.sqrt((np.median(on_boundary) + 1e-9) / (np.quantile(inside, 0.3) + 1e-9))
    return float(np.clip(ratio - _LEAST_GRADIENT_RATIO, 0, 1))


def _weight(target: Target, patch: Patch, image: Field, thickness: int, axes: int) -> float:
    """Return how often to ask for a target, whose true mask is `patch`.

    The caller multiplies this weight by the target's visibility.
    """
    # Large objects are asked for more often than small ones.
    radius = depth_in(patch.mask, (thickness, 1, 1), planar=axes == 2).max()
    width = (np.count_nonzero(patch.mask) * thickness) ** (1 / axes)
    weight = target.weight * float(radius * width) ** 0.6
    # The weight is halved for each of the image's four in-plane borders that the object touches.
    low, high = corners_of(patch.box)
    cut_sides = np.count_nonzero(low[1:] == 0) + np.count_nonzero(high[1:] + 1 == image.shape[2:])
    weight *= 0.5**cut_sides
    if axes == 3:
        # Most shapes come out compact, so those that fill little of their box are favoured.
        weight /= max(patch.mask.mean(), 0.13) ** 1.4
    return float(weight)


def _random_painting(random: Random, axes: int) -> tuple[Painter, int]:
    """Return a painting of a random size, and how many of its planes make one thick slice."""
    side = int(log_uniform(random, *_SIDE_RANGE[axes]))
    planes, thickness = 1, 1
    if axes == 3:
        thickness = int(random.choice([1, 2, 3, 4, 6], p=[0.5, 0.2, 0.12, 0.1, 0.08]))
        is_slab = chance(random, 0.25)
        height = side * random.uniform(0.25, 0.7) if is_slab else side
        planes = max(int(height / thickness), 3) * thickness
    channels = 1
    if chance(random, _COLOUR_PROBABILITY[axes]):
        channels = int(random.choice([2, 2, 3, 3, 3, 3, 4]))
    columns = int(side * random.uniform(0.8, 1.1))
    painter = paint_scene(random, (planes, side, columns), channels)
    if channels > 1 and chance(random, 0.6 if channels == 2 else 0.3):
        add_second_stain(painter, radius=0.17 * side)
    return painter, thickness


def random_scene(random: Random, axes: int) -> Scene:
    """Draw a slice (2 axes) or a volume (3 axes) that has some visible objects."""
    painter, thickness = _random_painting(random, axes)
    has_flat_colours = painter.texture == 0

    blur = np.full(3, log_uniform(random, 0.35, _GREATEST_BLUR[axes]))
    if chance(random, 0.1) or (has_flat_colours and chance(random, 0.4)):
        # Drawings and masks have no blur.
        blur[:] = 0
    if axes == 3 and chance(random, 0.15):
        # A microscope blurs most along its optical axis.
        blur[0] *= random.uniform(1.5, 3)
    image = thick_slices(gaussian_blur(painter.image, blur), thickness)
    is_drawing = axes == 2 and has_flat_colours and chance(random, 0.15)
    if is_drawing:
        image = np.ascontiguousarray(image, np.float32)
    else:
        image = acquire(random, image, float(painter.usual_colour.mean()))

    objects, weights = [], []
    too_many_pixels = _GREATEST_OBJECT_SHARE[axes] * image[0].size
    for target in painter.targets:
        patch = _true_mask(random, painter, target, blur, thickness)
        if not _FEWEST_OBJECT_PIXELS <= np.count_nonzero(patch.mask) < too_many_pixels:
            continue
        visibility = _visibility(image, patch)
        if visibility > 0:
            objects.append(patch)
            weights.append(_weight(target, patch, image, thickness, axes) * visibility)
    if len(objects) < _FEWEST_OBJECTS[axes]:
        return random_scene(random, axes)
    return Scene(image, (thickness, 1, 1), objects, weights)
