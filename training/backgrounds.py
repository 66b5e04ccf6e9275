"""Painting a scene's background, clutter, body wall, translucent bands and second stain.

None of these is a `Target`, which is something that the simulated user may ask to segment.
In every function, `radius` is the usual radius of the scene's objects, in pixels.
"""

import numpy as np

from training import shapes
from training.fields import chance, choose, fractal_noise, log_uniform, smooth_noise
from training.painting import Painter

# These are the probabilities of each kind of background.
_SLICE_BACKGROUNDS = {"plain": 0.5, "cloudy": 0.22, "folded": 0.28}
_VOLUME_BACKGROUNDS = {"plain": 0.38, "cloudy": 0.2, "folded": 0.42}

# This value in `Painter.owners` marks the body wall and the space outside it, where objects should
# not be placed.
_OFF_LIMITS = -1


def paint_background(painter: Painter, radius: float) -> None:
    """Fill the scene with a textured background, and perhaps add clouds or folded bands."""
    random, shape = painter.random, painter.shape
    painter.image = painter.textured_fill(painter.colour(0), shape, 2 * radius)
    kind = choose(random, _SLICE_BACKGROUNDS if painter.planar else _VOLUME_BACKGROUNDS)
    if kind == "cloudy":
        clouds = fractal_noise(random, shape, radius * log_uniform(random, 0.5, 3), roughness=0.6)
        painter.image += painter.colour(log_uniform(random, 0.08, 0.45)) * clouds
    elif kind == "folded":
        _add_folds(painter, radius)


def _add_folds(painter: Painter, radius: float) -> None:
    """Add two nested bands with sharp edges, by thresholding one noise field twice."""
    random = painter.random
    scale = radius * log_uniform(random, 0.35, 1.3)
    folds = fractal_noise(random, painter.shape, scale, roughness=0.3)
    if chance(random, 0.5):
        # Ridges along the zeros of the noise give winding bands instead of islands.
        folds[...] = 1 - 1.6 * np.abs(folds)
    threshold = random.uniform(-0.4, 0.6)
    # The first band may have the objects' colour, so that only shape tells them apart.
    resembles_objects = chance(random, 0.3)
    contrast = painter.contrast(0.15, 0.8)
    if resembles_objects:
        contrast = painter.usual_colour * np.float32(random.uniform(0.5, 1.1))
    painter.image += contrast * (folds > threshold)
    painter.image += painter.contrast(0.3, 2) * (folds > threshold + random.uniform(0.4, 1))


def add_clutter(painter: Painter, radius: float) -> None:
    """Scatter spots and vessels over the background, in the colours of objects."""
    random, shape = painter.random, painter.shape
    for _ in range(random.poisson(1.8 * painter.complexity)):
        scale = log_uniform(random, 2, max(radius / 2, 3))
        spots = shapes.spots(random, shape, scale, rarity=random.uniform(0.9, 2.4))
        np.copyto(painter.image, painter.object_colour(), where=spots)
    for _ in range(random.poisson(2 * painter.complexity)):
        vessel_radius = log_uniform(random, 0.7, max(radius / 7, 1))
        vessels = shapes.tree(random, shape, painter.point_in_scene(), 2.5 * radius, vessel_radius)
        painter.paint(vessels, painter.object_colour())


def add_body_wall(painter: Painter, radius: float) -> None:
    """Surround the scene with a wall of up to three layers, and with dark air outside that."""
    random, shape, side = painter.random, painter.shape, max(painter.shape)

    # The body is a wavy ellipsoid near the middle. In a volume it may be far longer along the
    # first axis, which runs from slice to slice, than along the other two.
    shrinkage = np.array([log_uniform(random, 0.15, 1.1), *random.uniform(0.8, 1.3, 2)])
    squared_offsets = []
    for length, factor in zip(shape, shrinkage.tolist(), strict=True):
        offsets = np.arange(length, dtype=np.float32) - length * random.uniform(0.4, 0.6)
        if length == 1:
            offsets[:] = 0
        squared_offsets.append((offsets * factor) ** 2)
    body_radius = side * random.uniform(0.45, 0.68)
    depth = body_radius - np.sqrt(sum(np.ix_(*squared_offsets)))
    depth += 0.02 * side * smooth_noise(random, shape, side / 3)

    layer_count = random.integers(4)
    layer_depths = np.cumsum([radius * log_uniform(random, 0.06, 0.3) for _ in range(layer_count)])
    wall_thickness = layer_depths[-1] if layer_count else 0
    painter.owners[depth < wall_thickness] = _OFF_LIMITS
    # From the inside out, the layers alternate between an object's colour and the background's.
    for index, layer_depth in enumerate(reversed(layer_depths.tolist())):
        colour = painter.object_colour() if index % 2 == 0 else painter.colour(0)
        np.copyto(painter.image, colour, where=depth < layer_depth)

    # Bright spots near the inside of the wall stand for ribs.
    if layer_count and chance(random, 0.5):
        bones = shapes.spots(random, shape, radius / 3, rarity=0.8)
        bones &= np.abs(depth - 0.85 * wall_thickness) < 0.07 * radius + 0.5
        np.copyto(painter.image, painter.colour(log_uniform(random, 1.5, 7)), where=bones)
    air = painter.colour(-log_uniform(random, 0.4, 7))
    np.copyto(painter.image, air, where=depth < 0)


def add_translucent_bands(painter: Painter, radius: float) -> None:
    """Add faint bands through which the objects still show, as they do behind ribs in an X-ray."""
    random = painter.random
    for _ in range(random.integers(1, 7)):
        band_radius = radius * log_uniform(random, 0.06, 0.4)
        band = shapes.tube(random, painter.shape, painter.point_in_scene(), 8 * radius, band_radius)
        if band.mask.size:
            values = painter.image[:, *band.box] + painter.contrast(0.1, 0.5)
            painter.paint(band, values, blur=0.3 * band_radius)


def add_second_stain(painter: Painter, radius: float) -> None:
    """Fade out one channel, and paint new blobs in it alone, like a second fluorescent stain."""
    random, targets = painter.random, painter.targets
    channel = random.integers(painter.channels)
    brightness = log_uniform(random, 0.5, 3)
    # In half of the scenes, a little of the first stain bleeds through into this channel.
    painter.image[channel] *= max(random.uniform(-0.3, 0.3), 0)
    for _ in range(random.integers(3, 16)):
        blob_radius = radius * random.uniform(0.3, 1)
        centre = painter.point_in_scene()
        overlaps_a_target = painter.planar and len(targets) > 0 and chance(random, 0.6)
        if overlaps_a_target:
            target = targets[random.integers(len(targets))]
            if target.patch.mask.size:
                centre = painter.point_in(target.patch)
            centre += shapes.direction(random, painter.shape) * blob_radius * random.random()
        patch = shapes.blob(random, painter.shape, centre, blob_radius, painter.irregularity)
        painter.image[channel][patch.box] += brightness * patch.mask
