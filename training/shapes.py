"""Random shapes, each drawn as a patch of a scene."""

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import Box, Patch, corners_of
from training.fields import (
    Random,
    Shape,
    chance,
    depth_in,
    distance_from,
    fractal_noise,
    log_uniform,
    sampled,
    smooth_noise,
)

Vector = NDArray[np.float64]


def box_round(shape: Shape, low: Vector, high: Vector) -> Box:
    """Return the part of a scene between two corners. It has at least one pixel."""
    start = np.clip(np.floor(low), 0, np.subtract(shape, 1))
    stop = np.clip(np.ceil(high) + 1, start + 1, shape)
    return tuple(slice(int(a), int(b)) for a, b in zip(start, stop, strict=True))


def widened(box: Box, margin: float, shape: Shape) -> Box:
    """Return a box with a margin, within a scene."""
    low, high = corners_of(box)
    return box_round(shape, low - margin, high + margin)


def direction(random: Random, shape: Shape) -> Vector:
    """Draw a unit vector along the axes that a scene has."""
    vector = random.normal(size=3) * (np.array(shape) > 1)
    return np.asarray(vector / np.linalg.norm(vector))


def _ellipsoid(
    random: Random, points: Field, centre: Vector, radius: float, stretch: float, power: int
) -> Field:
    """Return a field that is positive in a turned ellipsoid. A high power squares its corners."""
    axes = len(points)
    rotation = np.linalg.qr(random.normal(size=(axes, axes)))[0]
    radii = np.exp(random.uniform(-stretch, 0, axes))
    matrix = rotation / (radius * radii / radii.max())[:, None]
    local = matrix.astype(np.float32) @ points - (matrix @ centre).astype(np.float32)[:, None]
    local *= local
    if power == 2:
        return np.asarray(1 - np.sqrt(local.sum(axis=0)))
    return np.asarray(1 - np.sqrt(local.max(axis=0) * 0.8 + local.sum(axis=0) * 0.2))


def _bent(random: Random, points: Field) -> Field:
    """Curve a volume's coordinates, so that a rod becomes an arc and a disc becomes a bowl."""
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0].astype(np.float32)
    curvatures = random.uniform(0.3, 1.1) * np.array([1, random.uniform(-0.4, 1)], np.float32)
    heights = curvatures @ np.square(rotation[:2] @ points) - 0.3 * curvatures[0]
    return np.asarray(points + rotation[2][:, None] * heights, np.float32)


def blob(random: Random, shape: Shape, centre: Vector, radius: float, irregular: float) -> Patch:
    """Draw a union of ellipsoids with hollows, warped more as `irregular` goes from 0 to 1."""
    planar = shape[0] == 1
    axes, reach = 3 - planar, 1.25 + 0.45 * irregular
    box = box_round(shape, centre - reach * radius, centre + reach * radius)
    extent = [part.stop - part.start for part in box]

    # The shape is smooth, so it is computed on a coarse grid, in units of the radius.
    step = max(radius / (20 if planar else 8), 1)
    coarse = tuple(int(np.ceil((n - 1) / step)) + 1 for n in extent)
    origin = (corners_of(box)[0] - centre) / radius
    grid = np.indices(coarse, np.float32) * (step / radius)
    grid += origin.astype(np.float32)[:, None, None, None]
    grid = grid[3 - axes :]
    for axis in range(axes):
        grid[axis] += (0.02 + 0.2 * irregular) * smooth_noise(random, coarse, 0.8 * radius / step)
    points = grid.reshape(axes, -1)
    if not planar and chance(random, 0.75 * irregular):
        points = _bent(random, points)

    power = 8 if chance(random, 0.08) else 2
    stretch = random.uniform(0.6 * irregular, 0.6 + 1.3 * irregular)
    if not planar:  # The draws for three axes lie closer together than those for two.
        stretch *= 1.3
    level = _ellipsoid(random, points, np.zeros(axes), 1, stretch, power)
    for _ in range(random.poisson(2 * irregular)):
        place = direction(random, shape)[3 - axes :] * random.uniform(0.4, 0.9)
        lobe = _ellipsoid(random, points, place, random.uniform(0.35, 0.85), 1.1, power)
        level = 0.5 * (level + lobe + np.sqrt((level - lobe) ** 2 + 0.02))
    for _ in range(random.poisson(1.2 * irregular)):
        size = log_uniform(random, 0.35, 1.3)
        place = direction(random, shape)[3 - axes :] * (size + random.uniform(-0.15, 0.55))
        hollow = -_ellipsoid(random, points, place, size, 0.5, 2)
        level = 0.5 * (level + hollow - np.sqrt((level - hollow) ** 2 + 0.02))

    field = sampled(level.reshape(coarse), 0, 1 / step, extent)
    if chance(random, 0.6 * irregular):
        scale = max(radius * random.uniform(0.2, 0.5), 2)
        field += log_uniform(random, 0.03, 0.22) * fractal_noise(random, field.shape, scale, 0.5)
    return Patch.of(field > 0, corners_of(box)[0])


def shell(random: Random, shape: Shape, centre: Vector, radius: float, irregular: float) -> Patch:
    """Draw the wall of a blob, which is closed, has an opening, or is only an arc."""
    whole = blob(random, shape, centre, radius, irregular)
    if not whole.mask.size:
        return whole
    depth = depth_in(whole.mask, planar=shape[0] == 1)
    width = max(depth.max() * log_uniform(random, 0.12, 0.55), 2)
    widths = width * (1 + random.uniform(0, 0.3) * smooth_noise(random, depth.shape, radius))
    wall = Patch(whole.box, whole.mask & (depth <= np.maximum(widths, 1.5)))
    if chance(random, 0.35):
        return wall
    opening = centre + direction(random, shape) * radius * random.uniform(0.6, 1)
    return wall.changed(blob(random, shape, opening, radius * random.uniform(0.5, 1.3), 0), False)


def curve(random: Random, shape: Shape, start: Vector, length: float, bend: float) -> Vector:
    """Draw the points of a smooth curve, about a pixel apart."""
    count = max(int(length), 2)
    turns = np.cumsum([bend * direction(random, shape) for _ in range(6)], axis=0)
    headings = direction(random, shape) + turns
    along = np.linspace(0, 5, count)
    steps = np.transpose([np.interp(along, range(6), heading) for heading in headings.T])
    steps /= np.linalg.norm(steps, axis=1, keepdims=True) + 1e-9
    return np.asarray(start + np.cumsum(steps, axis=0))


def _thickened(random: Random, shape: Shape, points: Vector, width: float, swell: float) -> Patch:
    """Return the pixels near some points, within a radius that varies round `width`."""
    pixels = np.rint(points).astype(int)
    pixels = pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)]
    if not len(pixels):
        return Patch.of(np.zeros((1, 1, 1), bool))
    margin = width * (1 + 2 * swell) + 1
    box = box_round(shape, pixels.min(axis=0) - margin, pixels.max(axis=0) + margin)
    axis = np.zeros([part.stop - part.start for part in box], bool)
    axis[tuple((pixels - corners_of(box)[0]).T)] = True
    radius = width + width * swell * smooth_noise(random, axis.shape, 3 * width + 2).clip(-2, 2)
    return Patch.of(distance_from(axis) <= radius, corners_of(box)[0])


def tube(random: Random, shape: Shape, centre: Vector, length: float, width: float) -> Patch:
    """Draw a bent tube through a point."""
    points = curve(random, shape, centre, length, log_uniform(random, 0.05, 0.9))
    points += centre - points[len(points) // 2]
    return _thickened(random, shape, points, width, log_uniform(random, 0.03, 0.35))


def tree(random: Random, shape: Shape, root: Vector, length: float, width: float) -> Patch:
    """Draw thin tubes that branch from one another."""
    points = curve(random, shape, root, length, 0.3)
    for _ in range(random.integers(2, 9)):
        fork = points[random.integers(len(points))]
        branch = curve(random, shape, fork, length * random.uniform(0.3, 0.9), 0.3)
        points = np.concatenate([points, branch])
    return _thickened(random, shape, points, width, 0.3)


def spots(random: Random, shape: Shape, scale: float, rarity: float) -> Mask:
    """Draw scattered spots, which are fewer as `rarity` rises from 1 to 3."""
    return smooth_noise(random, shape, scale * np.exp(random.normal(0, 0.25, 3))) > rarity


def tessellation(random: Random, shape: Shape, radius: float) -> NDArray[np.intp]:
    """Divide a scene into warped Voronoi cells of various sizes, and number them."""
    axes = 2 if shape[0] == 1 else 3
    count = int(np.clip(np.prod(shape) / (2 * radius) ** axes, 4, 90 if axes == 2 else 30))
    grid = np.indices(shape, np.float32)
    warp = radius * log_uniform(random, 0.05, 0.4)
    for axis in range(3 - axes, 3):
        grid[axis] += warp * smooth_noise(random, shape, 1.3 * radius)
    sites = (random.random((count, 3)) * np.subtract(shape, 1)).astype(np.float32)
    offsets = (sites**2).sum(axis=1) - 2 * radius**2 * random.random(count, np.float32) ** 3
    # This is the squared distance from each site, less a term that is the same for all of them.
    distances = grid.reshape(3, -1).T @ (-2 * sites.T)
    distances += offsets
    return np.asarray(distances.argmin(axis=1).reshape(shape))
