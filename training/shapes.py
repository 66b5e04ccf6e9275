"""Random shapes: blobs, shells, tubes, trees, spots and tessellations.

In every function, `shape` is the shape of the scene, and positions and lengths are in its pixels.
`shape` always has three axes, and the first has length 1 if the scene is a slice.
`irregularity` runs from 0, for a nearly elliptical shape, to 1.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import NO_PIXELS, Box, Patch, corners_of
from training.fields import (
    Random,
    Shape,
    chance,
    depth_in,
    distance_from,
    fractal_noise,
    log_uniform,
    resample,
    smooth_noise,
)

Vector: TypeAlias = NDArray[np.float64]

# The larger this is, the rounder is the seam where two parts of a blob meet.
_SEAM_ROUNDING = 0.02
# A curve's heading is drawn at this many points, and is interpolated between them.
_CURVE_KNOTS = 6


def whole_box(shape: Shape) -> Box:
    """Return the box that covers a whole scene."""
    return tuple(slice(0, length) for length in shape)


def box_within(shape: Shape, low: Vector, high: Vector) -> Box:
    """Return the part of a scene between two corners. It has at least one pixel."""
    start = np.clip(np.floor(low), 0, np.subtract(shape, 1))
    stop = np.clip(np.ceil(high) + 1, start + 1, shape)
    return tuple(slice(int(a), int(b)) for a, b in zip(start, stop, strict=True))


def widen(box: Box, margin: float, shape: Shape) -> Box:
    """Add a margin to each side of a box, as far as the scene allows."""
    low, high = corners_of(box)
    return box_within(shape, low - margin, high + margin)


def direction(random: Random, shape: Shape) -> Vector:
    """Draw a unit vector. In a slice, it lies in the slice's plane."""
    vector = random.normal(size=3)
    vector[np.array(shape) == 1] = 0
    return np.asarray(vector / np.linalg.norm(vector))


def _ellipsoid(
    random: Random, points: Field, centre: Vector, radius: float, stretch: float, *, boxy: bool
) -> Field:
    """Evaluate, at some points, a level-set function that is positive inside a random ellipsoid.

    `points` has one row for each axis. The longest semi-axis is `radius`, and the others are up
    to exp(`stretch`) times shorter. A `boxy` ellipsoid is nearly a cuboid.
    """
    axes = len(points)
    rotation = np.linalg.qr(random.normal(size=(axes, axes)))[0]
    radii = np.exp(random.uniform(-stretch, 0, axes))
    matrix = rotation / (radius * radii / radii.max())[:, None]
    local = matrix.astype(np.float32) @ points - (matrix @ centre).astype(np.float32)[:, None]
    squares = local * local
    if boxy:
        # The maximum norm gives a cuboid, and a little of the Euclidean norm rounds its corners.
        return np.asarray(1 - np.sqrt(squares.max(axis=0) * 0.8 + squares.sum(axis=0) * 0.2))
    return np.asarray(1 - np.sqrt(squares.sum(axis=0)))


def _bend(random: Random, points: Field) -> Field:
    """Curve a volume's coordinates, so that a rod becomes an arc and a disc becomes a bowl."""
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0].astype(np.float32)
    # The points move along the third rotated axis, by a quadratic in the other two.
    curvatures = random.uniform(0.3, 1.1) * np.array([1, random.uniform(-0.4, 1)], np.float32)
    heights = curvatures @ np.square(rotation[:2] @ points) - 0.3 * curvatures[0]
    return np.asarray(points + rotation[2][:, None] * heights, np.float32)


def _smooth_union(a: Field, b: Field) -> Field:
    """Return a smooth maximum of two level-set functions."""
    return np.asarray(0.5 * (a + b + np.sqrt((a - b) ** 2 + _SEAM_ROUNDING)))


def _smooth_intersection(a: Field, b: Field) -> Field:
    """Return a smooth minimum of two level-set functions."""
    return np.asarray(0.5 * (a + b - np.sqrt((a - b) ** 2 + _SEAM_ROUNDING)))


def _lobed_ellipsoid(random: Random, shape: Shape, points: Field, irregularity: float) -> Field:
    """Evaluate the level-set function of a unit ellipsoid with lobes added and hollows cut out."""
    axes = len(points)
    boxy = chance(random, 0.08)
    stretch = random.uniform(0.6 * irregularity, 0.6 + 1.3 * irregularity)
    if axes == 3:
        # The longest and the second longest of three random semi-axes differ less, on average,
        # than two random semi-axes do. A wider range makes up for that.
        stretch *= 1.3
    level = _ellipsoid(random, points, np.zeros(axes), 1, stretch, boxy=boxy)

    lobe_count = random.poisson(2 * irregularity)
    for _ in range(lobe_count):
        centre = direction(random, shape)[-axes:] * random.uniform(0.4, 0.9)
        radius = random.uniform(0.35, 0.85)
        lobe = _ellipsoid(random, points, centre, radius, stretch=1.1, boxy=boxy)
        level = _smooth_union(level, lobe)

    hollow_count = random.poisson(1.2 * irregularity)
    for _ in range(hollow_count):
        radius = log_uniform(random, 0.35, 1.3)
        centre = direction(random, shape)[-axes:] * (radius + random.uniform(-0.15, 0.55))
        hollow = _ellipsoid(random, points, centre, radius, stretch=0.5, boxy=False)
        level = _smooth_intersection(level, -hollow)
    return level


def blob(random: Random, shape: Shape, centre: Vector, radius: float, irregularity: float) -> Patch:
    """Draw a warped ellipsoid, which may have lobes, hollows and a rough surface."""
    planar = shape[0] == 1
    axes = 2 if planar else 3
    # The box leaves room for the lobes and the warp.
    reach = (1.25 + 0.45 * irregularity) * radius
    box = box_within(shape, centre - reach, centre + reach)
    extent = [part.stop - part.start for part in box]

    # The shape is smooth, so it is computed on a coarse grid, in units of the radius.
    samples_per_radius = 20 if planar else 8
    step = max(radius / samples_per_radius, 1)
    coarse_shape = tuple(int(np.ceil((n - 1) / step)) + 1 for n in extent)
    origin = (corners_of(box)[0] - centre) / radius
    grid = np.indices(coarse_shape, np.float32) * (step / radius)
    grid += origin.astype(np.float32)[:, None, None, None]
    grid = grid[-axes:]

    warp = 0.02 + 0.2 * irregularity
    for axis in range(axes):
        grid[axis] += warp * smooth_noise(random, coarse_shape, 0.8 * radius / step)
    points = grid.reshape(axes, -1)
    if not planar and chance(random, 0.75 * irregularity):
        points = _bend(random, points)

    coarse_level = _lobed_ellipsoid(random, shape, points, irregularity)
    level = resample(coarse_level.reshape(coarse_shape), 0, 1 / step, extent)
    if chance(random, 0.6 * irregularity):
        bump_scale = max(radius * random.uniform(0.2, 0.5), 2)
        bump_height = log_uniform(random, 0.03, 0.22)
        level += bump_height * fractal_noise(random, level.shape, bump_scale, roughness=0.5)
    return Patch.of(level > 0, corners_of(box)[0])


def shell(
    random: Random, shape: Shape, centre: Vector, radius: float, irregularity: float
) -> Patch:
    """Draw the wall of a blob. The wall is closed, has an opening, or is only an arc."""
    solid = blob(random, shape, centre, radius, irregularity)
    if not solid.mask.size:
        return solid
    depth = depth_in(solid.mask, planar=shape[0] == 1)
    mean_thickness = max(depth.max() * log_uniform(random, 0.12, 0.55), 2)
    unevenness = random.uniform(0, 0.3) * smooth_noise(random, depth.shape, radius)
    thickness = np.maximum(mean_thickness * (1 + unevenness), 1.5)
    wall = Patch(solid.box, solid.mask & (depth <= thickness))
    is_closed = chance(random, 0.35)
    if is_closed:
        return wall
    opening_centre = centre + direction(random, shape) * radius * random.uniform(0.6, 1)
    opening_radius = radius * random.uniform(0.5, 1.3)
    opening = blob(random, shape, opening_centre, opening_radius, irregularity=0)
    return wall.changed(opening, False)


def curve(random: Random, shape: Shape, start: Vector, length: float, bend: float) -> Vector:
    """Draw a smooth curve, as rows of points that are one pixel apart. It is straight at bend 0."""
    turns = np.cumsum([bend * direction(random, shape) for _ in range(_CURVE_KNOTS)], axis=0)
    headings = direction(random, shape) + turns
    along = np.linspace(0, _CURVE_KNOTS - 1, max(int(length), 2))
    steps = np.transpose([np.interp(along, range(_CURVE_KNOTS), part) for part in headings.T])
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-9
    return np.asarray(start + np.cumsum(steps, axis=0))


def _thicken(random: Random, shape: Shape, points: Vector, radius: float, swell: float) -> Patch:
    """Return the pixels near a centreline. The radius varies by about `swell` times itself."""
    pixels = np.rint(points).astype(int)
    pixels = pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)]
    if not len(pixels):
        return NO_PIXELS
    # The noise is clipped at two standard deviations, so that the margin holds the widest part.
    margin = radius * (1 + 2 * swell) + 1
    box = box_within(shape, pixels.min(axis=0) - margin, pixels.max(axis=0) + margin)
    origin = corners_of(box)[0]
    centreline = np.zeros([part.stop - part.start for part in box], bool)
    centreline[tuple((pixels - origin).T)] = True
    noise = smooth_noise(random, centreline.shape, 3 * radius + 2).clip(-2, 2)
    return Patch.of(distance_from(centreline) <= radius + radius * swell * noise, origin)


def tube(random: Random, shape: Shape, centre: Vector, length: float, radius: float) -> Patch:
    """Draw a bent tube whose middle is at `centre`."""
    points = curve(random, shape, centre, length, bend=log_uniform(random, 0.05, 0.9))
    points += centre - points[len(points) // 2]
    return _thicken(random, shape, points, radius, swell=log_uniform(random, 0.03, 0.35))


def tree(random: Random, shape: Shape, root: Vector, length: float, radius: float) -> Patch:
    """Draw thin tubes that branch from one another, as vessels do."""
    points = curve(random, shape, root, length, bend=0.3)
    branch_count = random.integers(2, 9)
    for _ in range(branch_count):
        fork = points[random.integers(len(points))]
        branch = curve(random, shape, fork, length * random.uniform(0.3, 0.9), bend=0.3)
        points = np.concatenate([points, branch])
    return _thicken(random, shape, points, radius, swell=0.3)


def spots(random: Random, shape: Shape, scale: float, rarity: float) -> Mask:
    """Draw scattered spots, where smooth noise exceeds `rarity` standard deviations."""
    stretch = np.exp(random.normal(0, 0.25, 3))
    return smooth_noise(random, shape, scale * stretch) > rarity


def tessellation(random: Random, shape: Shape, radius: float) -> NDArray[np.intp]:
    """Divide a scene into warped Voronoi regions of roughly the given radius, numbered from 0."""
    axes = 2 if shape[0] == 1 else 3
    most_sites = 90 if axes == 2 else 30
    site_count = int(np.clip(np.prod(shape) / (2 * radius) ** axes, 4, most_sites))
    grid = np.indices(shape, np.float32)
    warp = radius * log_uniform(random, 0.05, 0.4)
    for coordinates in grid[-axes:]:
        coordinates += warp * smooth_noise(random, shape, 1.3 * radius)
    sites = (random.random((site_count, 3)) * np.subtract(shape, 1)).astype(np.float32)
    # A site's weight enlarges its region, as in a power diagram. Few sites get a large one.
    weights = 2 * radius**2 * random.random(site_count, np.float32) ** 3
    # Of |pixel - site|² - weight, the term |pixel|² is left out: it is the same for every site.
    distances = grid.reshape(3, -1).T @ (-2 * sites.T)
    distances += (sites**2).sum(axis=1) - weights
    return np.asarray(distances.argmin(axis=1).reshape(shape))
