"""Laying out a scene: how many objects it has, and of what shape, size and position.

There are five arrangements:

- *Packed* objects fit between one another, as organs do in an abdomen.
- *Scattered* objects lie anywhere, and may cover one another.
- *Tessellated* objects fill the scene and share their edges, as in a section of tissue.
- *Plain* objects have flat colours, as in a drawing or a phantom, and may be nested.
- *Lone* objects are a few rings, or one blob that may nearly fill the scene, in flat colours.

A function's `radius` is the usual radius of the objects that it paints, in pixels.
"""

import numpy as np

from geoseg._core.layout import Field
from geoseg._core.patches import Patch, corners_of
from training import backgrounds, shapes
from training.fields import (
    Random,
    Shape,
    chance,
    choose,
    depth_in,
    distance_from,
    gaussian_blur,
    log_uniform,
    smooth_noise,
)
from training.painting import FEWEST_PAINTED_PIXELS, Painter, Target

# These are the probabilities of each arrangement.
_IN_SLICES = {"packed": 0.4, "scattered": 0.31, "tessellated": 0.06, "plain": 0.15, "lone": 0.08}
_IN_VOLUMES = {"packed": 0.58, "scattered": 0.3, "tessellated": 0.03, "plain": 0.09, "lone": 0}

# Scattered and plain objects have at least this radius, in pixels.
_LEAST_RADIUS = 3
# This many random positions are tried for an object, and it takes the first that is free.
_POSITIONS_TRIED = 6


def paint_scene(random: Random, shape: Shape, channels: int) -> Painter:
    """Paint a scene in a random style and arrangement."""
    painter = Painter(random, shape, channels)
    if painter.planar:
        radius = max(shape) * log_uniform(random, 0.09, 0.3)
    else:
        radius = max(shape) * random.uniform(0.14, 0.3)

    arrangement = choose(random, _IN_SLICES if painter.planar else _IN_VOLUMES)
    if arrangement == "lone":
        _add_lone_objects(painter)
    elif arrangement == "plain":
        _add_plain_objects(painter, radius)
    elif arrangement == "tessellated":
        _add_tessellated_objects(painter, 0.7 * radius)
    else:
        backgrounds.paint_background(painter, radius)
        backgrounds.add_clutter(painter, radius)
        if chance(random, 0.65 if arrangement == "packed" else 0.3):
            backgrounds.add_body_wall(painter, radius)
        if arrangement == "packed":
            _add_packed_objects(painter, radius)
        else:
            _add_scattered_objects(painter, radius)
        if chance(random, 0.15 if painter.planar else 0.04):
            backgrounds.add_translucent_bands(painter, radius)
    return painter


def _free_point(painter: Painter) -> shapes.Vector:
    """Return a random point that no object owns, or any point if several tries find none."""
    points = [painter.point_in_scene() for _ in range(_POSITIONS_TRIED)]
    for point in points:
        if not painter.owners[*point.astype(int)]:
            return point
    return points[0]


def _random_shape(painter: Painter, radius: float) -> Patch:
    """Return a random tube, shell or, most often, blob, somewhere in the scene."""
    random, centre = painter.random, _free_point(painter)
    tube_probability = 0.22 * painter.irregularity + (0.04 if painter.planar else 0.08)
    if chance(random, tube_probability):
        tube_radius = max(radius * log_uniform(random, 0.13, 0.5), 1)
        length = radius * log_uniform(random, 2, 7)
        return shapes.tube(random, painter.shape, centre, length, tube_radius)
    irregularity = min(painter.irregularity * random.uniform(0.4, 1.4), 1)
    if chance(random, 0.05):
        return shapes.shell(random, painter.shape, centre, 1.2 * radius, irregularity / 2)
    if not painter.planar:
        # An irregular blob fills less of the ball of its radius, so it is made larger.
        radius *= 1 + 0.25 * irregularity
    return shapes.blob(random, painter.shape, centre, radius, irregularity)


def _fit_between_objects(painter: Painter, patch: Patch, gap: float) -> Patch:
    """Cut a shape back from the objects so far, by an uneven gap that closes in places."""
    box = shapes.widen(patch.box, 3 * gap, painter.shape)
    mask = patch.on(box)
    gaps = gap * (0.7 + smooth_noise(painter.random, mask.shape, max(mask.shape) / 3))
    mask &= distance_from(painter.owners[box] != 0) > np.maximum(gaps, 0.5)
    # Blurring and thresholding rounds off the sharp corners that the cut leaves.
    sigma = min(0.035 * max(mask.shape), 3)
    mask &= gaussian_blur(mask, sigma) > 0.55
    return Patch.of(mask, corners_of(box)[0])


def _add_packed_objects(painter: Painter, radius: float) -> None:
    """Paint objects from the largest to the smallest, each fitted around those before it."""
    random = painter.random
    gap = radius * log_uniform(random, 0.02, 0.11)
    count = random.integers(14, 34)
    # One large object may come late, so that its neighbours leave deep hollows in it.
    late_large_index = random.integers(3, 10) if chance(random, 0.5) else None
    for index in range(count):
        # The shrinkage falls from 1 towards 0.4, slowly at first.
        shrinkage = 0.4 ** ((index / count) ** 1.5)
        scale = float(random.uniform(0.8, 1.5) * shrinkage)
        if index == late_large_index:
            scale = random.uniform(1.3, 2)
        patch = _random_shape(painter, radius * scale)
        if patch.mask.size:
            painter.add_object(_fit_between_objects(painter, patch, gap))


def _add_scattered_objects(painter: Painter, radius: float) -> None:
    """Paint objects of various sizes over one another, and perhaps one of several pieces on top."""
    random = painter.random
    log_size_range = random.uniform(0.1, 1.6)
    for _ in range(random.integers(3, 18)):
        object_radius = max(radius * np.exp(-log_size_range * random.random()), _LEAST_RADIUS)
        painter.add_object(_random_shape(painter, object_radius))
    if chance(random, 0.3):
        _add_compound(painter, 1.3 * radius)


def _add_compound(painter: Painter, radius: float) -> None:
    """Paint touching pieces of different colours, whose union is a target too.

    This must be the last object in the scene. The union's target is recorded as its first piece and
    everything painted after that piece, so a later object would count as part of the union.
    """
    random, earlier_targets = painter.random, len(painter.targets)
    union = _random_shape(painter, 0.7 * radius)
    if not union.mask.size:
        return
    painter.add_object(union, weight=0.3)
    for _ in range(random.integers(1, 4)):
        piece_radius = radius * random.uniform(0.4, 0.8)
        centre = painter.point_in(union)
        piece = shapes.blob(random, painter.shape, centre, piece_radius, painter.irregularity)
        painter.add_object(piece, weight=0.3)
        union = union.changed(piece, True)
    if len(painter.targets) > earlier_targets:
        first_piece = painter.targets[earlier_targets]
        painter.targets.append(Target(union, 0.7, first_piece.owner, is_compound=True))


def _add_tessellated_objects(painter: Painter, radius: float) -> None:
    """Fill the scene with objects that touch, and usually put membranes between them."""
    random = painter.random
    regions = shapes.tessellation(random, painter.shape, radius)
    painter.rim_contrast = None
    painter.soft_edge_probability = 0
    for number in range(regions.max() + 1):
        painter.add_object(Patch.of(regions == number))
    if chance(random, 0.75):
        edges = np.zeros(painter.shape, bool)
        for axis in range(3):
            edges |= np.diff(regions, axis=axis, prepend=regions.take([0], axis)) != 0
        membranes = gaussian_blur(edges, radius * log_uniform(random, 0.02, 0.08))
        # The maximum lies where edges meet. Half of it already counts as a full membrane.
        membranes = np.minimum(membranes / (0.5 * membranes.max() + 1e-6), 1)
        strength = (1 + 0.45 * smooth_noise(random, painter.shape, radius)).clip(0, 2)
        painter.image += painter.contrast(0.6, 2.5) * (membranes * strength)


def _add_plain_objects(painter: Painter, radius: float) -> None:
    """Paint objects in flat colours: many of one size, or a few that are nested, hollow or thin."""
    random, shape = painter.random, painter.shape
    painter.texture = 0
    painter.irregularity = 0.5 * random.random() ** 3
    is_crowded = chance(random, 0.3)
    count = random.integers(15, 60) if is_crowded else random.integers(2, 6)
    for _ in range(count):
        scale = random.uniform(0.25, 0.32) if is_crowded else log_uniform(random, 0.3, 1.5)
        object_radius = max(radius * scale, _LEAST_RADIUS)
        centre = painter.point_in_scene()
        is_hollow = object_radius > 10 and chance(random, 0.22)
        draw_shape = shapes.shell if is_hollow else shapes.blob
        patch = draw_shape(random, shape, centre, object_radius, painter.irregularity)
        is_thin = not is_crowded and chance(random, 0.15)
        if is_thin:
            length = max(shape) * random.uniform(0.4, 1.2)
            tube_radius = random.uniform(1, 4)
            if not painter.planar:
                tube_radius += 1.5
            patch = shapes.tube(random, shape, centre, length, tube_radius)

        if np.count_nonzero(patch.mask) < FEWEST_PAINTED_PIXELS:
            continue
        # Skip a shape that overlaps earlier objects by more than a tenth. An owner is 0 for a free
        # pixel and otherwise an object's number, so the limit is stricter for later objects.
        if painter.owners[patch.box][patch.mask].mean() > 0.1:
            continue
        owner = painter.claim(patch)
        colour = painter.object_colour()
        painter.paint(patch, colour)
        if is_hollow or is_thin:
            painter.targets.append(Target(patch, 4.0 if painter.planar else 1.0, owner))
        else:
            whole = Target(patch, 1.0, owner)
            painter.targets.append(whole)
            _add_nested_objects(painter, whole, colour, centre, object_radius)


def _add_nested_objects(
    painter: Painter, outer: Target, colour: Field, centre: shapes.Vector, radius: float
) -> None:
    """Perhaps paint an object inside a plain one, then another inside that, and so on.

    `colour`, `centre` and `radius` are those of `outer`. Each new object is a target, and so is the
    ring around it.
    """
    random, shape = painter.random, painter.shape
    while radius > 6 and chance(random, 0.55):
        shrinkage = log_uniform(random, 0.15, 0.85)
        centre = centre + shapes.direction(random, shape) * radius * (1 - shrinkage) / 4
        radius = max(radius * shrinkage, _LEAST_RADIUS)
        mask = shapes.blob(random, shape, centre, radius, painter.irregularity).on(outer.patch.box)
        follows_outer_edge = chance(random, 0.5)
        if follows_outer_edge:
            depth = depth_in(outer.patch.mask, planar=painter.planar)
            mask = depth > (1 - shrinkage) * depth.max()
        patch = Patch.of(mask & outer.patch.mask, outer.patch.origin)
        if not patch.mask.size:
            return
        colour = colour + painter.inner_contrast(colour)
        painter.paint(patch, colour)
        # A user who clicks in a distinct inner object usually wants only that object, so the outer
        # one is chosen as the target less often.
        outer.weight *= 0.2 if painter.planar else 0.4
        ring = Target(outer.patch.changed(patch, False), 1.0, outer.owner)
        inner = Target(patch, 2.0, outer.owner)
        painter.targets += [ring, inner]
        outer = inner


def _add_lone_objects(painter: Painter) -> None:
    """Paint, in flat colours, one blob that may nearly fill the scene, or else a few rings."""
    random, shape = painter.random, painter.shape
    painter.texture = 0
    painter.irregularity = 0.4 * random.random() ** 3
    if chance(random, 0.35):
        middle = np.subtract(shape, 1) / 2
        centre = (middle + painter.point_in_scene()) / 2
        radius = max(shape) * random.uniform(0.3, 0.65)
        patches = [shapes.blob(random, shape, centre, radius, painter.irregularity)]
    else:
        ring_count = random.integers(1, 5)
        patches = [
            shapes.shell(random, shape, painter.point_in_scene(), radius, painter.irregularity)
            for radius in max(shape) * random.uniform(0.1, 0.33, ring_count)
        ]
    for patch in patches:
        is_large_enough = np.count_nonzero(patch.mask) >= FEWEST_PAINTED_PIXELS
        if is_large_enough and not painter.owners[patch.box].any():
            painter.targets.append(Target(patch, 1.0, painter.claim(patch)))
            painter.paint(patch, painter.object_colour())
