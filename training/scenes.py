"""Turning a painting into an image, as an instrument would, and drawing its masks."""

from dataclasses import dataclass, field

import numpy as np

from geoseg._core.layout import Field, Layout
from geoseg._core.patches import Patch, corners_of
from geoseg._ext.auto.bindings import PyPyramid
from training import shapes
from training.fields import (
    EXECUTOR,
    Random,
    blurred,
    chance,
    depth_in,
    log_uniform,
    piece_at,
    sampled,
    smooth_noise,
)
from training.painting import Painter, Thing, painted
from training.shapes import Vector

# The least and the greatest side of a scene, by its number of axes.
_SIDES = {2: (128, 288), 3: (72, 100)}
_FEWEST_PIXELS = 20  # An object with fewer is not asked for.


@dataclass
class Scene:
    """An image, and the objects in it."""

    image: Field  # Its channels come first.
    spacing: tuple[float, ...]
    objects: list[Patch]
    weights: list[float]  # How often each object is asked for.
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


def _sliced(values: Field, thickness: int) -> Field:
    """Average each run of planes into one thick slice."""
    if thickness == 1:
        return values
    *channels, _, rows, columns = values.shape
    return np.asarray(values.reshape(*channels, -1, thickness, rows, columns).mean(axis=-3))


def _with_noise(random: Random, image: Field) -> Field:
    """Add white or correlated noise, which may rise with the signal as speckle does."""
    strength = log_uniform(random, 0.01, 0.4 if image.shape[1] == 1 else 0.32)
    noise = random.standard_normal(image.shape, np.float32)
    if chance(random, 0.55):
        width = log_uniform(random, 0.5, 1.6)
        noise = blurred(noise, width * np.exp(random.normal(0, 0.25, 3)))
        strength *= 0.75 / noise[0, 0].std()
    if chance(random, 0.3):
        signal = np.maximum(image - np.quantile(image.ravel()[::97], 0.05), 0) + 0.05
        noise *= signal / signal.mean() if chance(random, 0.4) else np.sqrt(signal / signal.mean())
    return image + np.float32(strength) * noise


def _acquired(random: Random, image: Field, usual: float) -> Field:
    """Apply an uneven gain, noise, a window round the usual value of objects, and a gamma."""
    shape = image.shape[1:]
    if chance(random, 0.4):
        bias = smooth_noise(random, shape, max(shape) * random.uniform(0.35, 1))
        black = np.quantile(image.ravel()[::97], 0.03) - random.uniform(0, 1.5)
        gain = np.exp(log_uniform(random, 0.04, 0.3) * bias)
        image = (image - np.float32(black)) * gain + np.float32(black)
    if shape[0] > 1 and chance(random, 0.12):  # Slices that were taken in turn differ a little.
        gains = 1 + log_uniform(random, 0.02, 0.12) * random.standard_normal((shape[0], 1, 1))
        image = (image + random.uniform(0, 1.5)) * gains.astype(np.float32)
    if chance(random, 0.1):  # Sharpening leaves a halo at each edge.
        image = image + random.uniform(0.4, 1.5) * (image - blurred(image, random.uniform(1, 2)))
    if chance(random, 0.94):
        image = _with_noise(random, image.astype(np.float32, copy=False))
    if chance(random, 0.35):
        low, high = min(usual, 0) - random.uniform(-0.3, 1), max(usual, 0) + random.uniform(0, 2.5)
        image = image.clip(low, high)
    if chance(random, 0.2):
        bend = random.uniform(-0.4, 0.6)
        image = np.sign(bend) * np.exp(bend * image.clip(-4, 4)) / max(abs(bend), 1e-3)
    if chance(random, 0.1):
        image = np.rint(image * log_uniform(random, 8, 60))
    return np.ascontiguousarray(image, np.float32)


def _drawn(random: Random, painter: Painter, thing: Thing, blur: Vector, thickness: int) -> Patch:
    """Return the mask of a thing. People include most of a blurred edge, and one piece only."""
    patch = painter.visible(thing)
    if not patch.mask.size:
        return patch
    blur = np.hypot(blur, thing.blur)
    planes, rows, columns = shapes.widened(patch.box, blur.max() + 1, painter.shape)
    first, last = planes.start // thickness, (planes.stop - 1) // thickness
    box = slice(first * thickness, (last + 1) * thickness), rows, columns
    exact = patch.on(box)
    shares = np.maximum(blurred(exact, blur), exact)
    mask = _sliced(shares, thickness) > random.uniform(0.27, 0.45)
    depth = depth_in(mask, (thickness, 1, 1), planar=painter.planar)
    mask = piece_at(mask, np.argwhere(depth == depth.max())[0])
    return Patch.of(mask, (first, rows.start, columns.start))


def _visibility(image: Field, patch: Patch) -> float:
    """Return a number from 0 to 1 that is low if the image hardly changes at a mask's boundary."""
    box = shapes.widened(patch.box, 3, image.shape[1:])
    mask = patch.on(box)
    step = max(1, round(max(mask.shape) / 24))
    shape = [-(-n // step) for n in mask.shape]
    values, shares = (sampled(each, 0, step, shape, 0.7 * step) for each in (image[:, *box], mask))
    change = np.zeros(shape, np.float32)
    for axis in range(3):
        if shape[axis] > 1:
            change += np.square(np.gradient(values, axis=1 + axis)).sum(axis=0)
    boundary, inside = change[(shares > 0.2) & (shares < 0.8)], change[shares >= 0.8]
    if not len(boundary) or not len(inside):
        return 0.0
    ratio = np.sqrt((np.median(boundary) + 1e-9) / (np.quantile(inside, 0.3) + 1e-9))
    return float(np.clip(ratio - 1.2, 0, 1))


def random_scene(random: Random, axes: int) -> Scene:
    """Draw a slice or a volume that has some visible objects."""
    side = int(log_uniform(random, *_SIDES[axes]))
    planes, thickness = 1, 1
    if axes == 3:
        thickness = int(random.choice([1, 2, 3, 4, 6], p=[0.5, 0.2, 0.12, 0.1, 0.08]))
        depth = side * (random.uniform(0.25, 0.7) if chance(random, 0.25) else 1)
        planes = max(int(depth / thickness), 3) * thickness
    colour_share = 0.3 if axes == 2 else 0.05
    channels = int(random.choice([2, 2, 3, 3, 3, 3, 4])) if chance(random, colour_share) else 1
    painter = painted(random, (planes, side, int(side * random.uniform(0.8, 1.1))), channels)
    if channels > 1 and chance(random, 0.6 if channels == 2 else 0.3):
        painter.add_second_stain(0.17 * side)

    blur = np.full(3, log_uniform(random, 0.35, 2 if axes == 2 else 1.3))
    if chance(random, 0.1) or (painter.texture == 0 and chance(random, 0.4)):
        blur[:] = 0  # Drawings and masks have no blur.
    if axes == 3 and chance(random, 0.15):  # A microscope blurs most along its axis.
        blur[0] *= random.uniform(1.5, 3)
    image = _sliced(blurred(painter.image, blur), thickness)
    if axes == 2 and painter.texture == 0 and chance(random, 0.15):  # A drawing has no noise.
        image = np.ascontiguousarray(image, np.float32)
    else:
        image = _acquired(random, image, float(painter.usual_colour.mean()))
    objects, weights = [], []
    for thing in painter.things:
        patch = _drawn(random, painter, thing, blur, thickness)
        size = np.count_nonzero(patch.mask)
        if _FEWEST_PIXELS <= size < (0.95 if axes == 2 else 0.6) * image[0].size:
            low, high = corners_of(patch.box)
            cut_sides = np.count_nonzero(low[1:] == 0) + sum(high[1:] + 1 == image.shape[2:])
            # Large objects are asked for more often than small ones, and whole ones than cut ones.
            radius = depth_in(patch.mask, (thickness, 1, 1), planar=axes == 2).max()
            width = (size * thickness) ** (1 / axes)
            weight = thing.weight * float(radius * width) ** 0.6 * 0.5**cut_sides
            if axes == 3:  # Most shapes come out compact, so those that are not are favoured.
                weight /= max(patch.mask.mean(), 0.13) ** 1.4
            if (visibility := _visibility(image, patch)) > 0:
                objects.append(patch)
                weights.append(weight * visibility)
    if len(objects) < (1 if axes == 2 else 2):
        return random_scene(random, axes)
    return Scene(image, (thickness, 1, 1), objects, weights)
