"""A simulated user, who clicks, draws, brings masks from elsewhere, and corrects the network."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import NO_PIXELS, Box, Patch, Points, box_between, corners_of, points_of
from training import shapes
from training.crops import Crop, crop_at, crop_round
from training.fields import (
    Random,
    blurred,
    chance,
    depth_in,
    distance_from,
    log_uniform,
    piece_at,
    smooth_noise,
)
from training.scenes import Scene


def _no_points() -> Points:
    return np.empty((0, 3), np.int64)


@dataclass(frozen=True)
class Task:
    """What the user wants, and all that the network is told of it."""

    scene: Scene
    truth: Patch
    markers: Points = field(default_factory=_no_points)
    anti_markers: Points = field(default_factory=_no_points)
    prior: Patch = NO_PIXELS
    box: Box | None = None
    stroke: Points = field(default_factory=_no_points)  # The marks of the latest correction.
    adding: bool = True
    error: Box | None = None  # Where the error lies that the stroke is on.

    def depth(self, mask: Mask) -> Field:
        """Return each pixel's distance from the outside of a mask."""
        return depth_in(mask, self.scene.spacing, planar=self.scene.planar)

    def radius(self) -> float:
        """Return the radius of the largest ball in the object."""
        return float(self.depth(self.truth.mask).max())


def _pick(random: Random, mask: Mask, origin: Points | tuple[int, ...], count: int = 1) -> Points:
    """Draw some pixels of a mask whose first pixel is at `origin`."""
    indices = np.flatnonzero(mask)
    chosen = random.choice(indices, count) if len(indices) else indices
    return np.transpose(np.unravel_index(chosen, mask.shape)) + origin


def _click(random: Random, depth: Field, origin: Points | tuple[int, ...]) -> Points:
    """Click at the deepest pixel, near it, or anywhere that is not at the edge."""
    least = random.choice([0.97, 0.7, 0.25, 0.05], p=[0.35, 0.25, 0.35, 0.05])
    return _pick(random, depth >= least * depth.max(), origin)


def _scribble(random: Random, region: Mask, origin: Points | tuple[int, ...], count: int) -> Points:
    """Draw a few curves within a region, each on one plane."""
    drawn = np.zeros(region.shape, bool)
    for start in _pick(random, region, (0, 0, 0), count):
        length = max(region.shape) * random.uniform(0.2, 1.2)
        path = shapes.curve(random, (1, 2, 2), start, length, log_uniform(random, 0.1, 1.2))
        pixels = np.rint(path + start - path[len(path) // 2]).astype(int)
        drawn[tuple(np.clip(pixels, 0, np.subtract(region.shape, 1)).T)] = True
    if chance(random, 0.5):
        drawn = blurred(drawn, (0, 1, 1)) > 0.1
    return points_of(drawn & region) + origin


def _contour(random: Random, distance: Field, level: float, origin: tuple[int, ...]) -> Points:
    """Draw part of the curve along which a distance has some value."""
    curve = points_of(np.abs(distance - level) <= random.uniform(0.5, 1.2)) + origin
    heights = curve @ shapes.direction(random, (1, 2, 2))
    share = min(random.uniform(0.3, 1.4), 1)
    return curve[heights <= np.quantile(heights, share)] if len(curve) else curve


def _surroundings(task: Task, near: float, far: float) -> Patch:
    """Return the pixels whose distance from the object lies in a range."""
    box = shapes.widened(task.truth.box, far, task.scene.shape)
    distance = distance_from(task.truth.on(box), task.scene.spacing)
    return Patch(box, (distance > near) & (distance <= far))


def _with_clicks(random: Random, task: Task) -> Task:
    depth = task.depth(task.truth.mask)
    core = depth >= random.uniform(0.15, 0.55) * depth.max()
    markers = _click(random, depth, task.truth.origin)
    choices = _pick(random, core, task.truth.origin, random.choice([6, 60]))
    for _ in range(random.integers(1, 6)):
        gaps = np.linalg.norm((choices[:, None] - markers) * task.scene.spacing, axis=2)
        markers = np.concatenate([markers, choices[[gaps.min(axis=1).argmax()]]])
    near = _surroundings(task, 1, float(depth.max()) + 3)
    count = int(random.integers(1, 4)) if chance(random, 0.3) else 0
    return replace(task, markers=markers, anti_markers=_pick(random, near.mask, near.origin, count))


def _with_strokes(random: Random, task: Task) -> Task:
    depth = task.depth(task.truth.mask)
    core = depth >= random.uniform(0.05, 0.5) * depth.max()
    task = replace(
        task, markers=_scribble(random, core, task.truth.origin, int(random.integers(1, 4)))
    )
    if chance(random, 0.3):
        return task
    gap = float(depth.max()) * log_uniform(random, 0.1, 1)
    near = _surroundings(task, gap, gap + float(depth.max()) * random.uniform(0.3, 1.5) + 2)
    strokes = _scribble(random, near.mask, near.origin, int(random.integers(1, 7)))
    return replace(task, anti_markers=strokes)


def _with_tracing(random: Random, task: Task) -> Task:
    """Draw a stroke that follows the object's shape, and mostly another one round the object."""
    depth = task.depth(task.truth.mask)
    level = max(float(depth.max()) * random.uniform(0.35, 1), 1.3)
    markers = _contour(random, depth, level, task.truth.origin)
    if not len(markers):
        return _with_strokes(random, task)
    if chance(random, 0.35):
        return replace(task, markers=markers)
    gap = float(depth.max()) * log_uniform(random, 0.2, 2.5) + 1.5
    box = shapes.widened(task.truth.box, gap + 2, task.scene.shape)
    distance = distance_from(task.truth.on(box), task.scene.spacing)
    anti_markers = _contour(random, distance, gap, tuple(corners_of(box)[0]))
    return replace(task, markers=markers, anti_markers=anti_markers)


def _with_drawn_slice(random: Random, task: Task) -> Task:
    """Mark the object on one of its larger slices, and mostly anti-mark the rest of that slice."""
    axis = 0 if chance(random, 0.85) else int(random.integers(3))
    areas = task.truth.mask.sum(axis=tuple(a for a in range(3) if a != axis))
    large = np.flatnonzero(areas >= random.choice([1, 0.5]) * areas.max())
    index = int(random.choice(large)) + task.truth.origin[axis]
    box = tuple(
        slice(index, index + 1) if a == axis else slice(0, n)
        for a, n in enumerate(task.scene.shape)
    )
    inside, origin = task.truth.on(box), corners_of(box)[0]
    rest = points_of(~inside) + origin if chance(random, 0.8) else _no_points()
    return replace(task, markers=points_of(inside) + origin, anti_markers=rest)


def _with_box(random: Random, task: Task) -> Task:
    """Draw a box that is a little loose, very loose, or that cuts the object."""
    low, high = corners_of(task.truth.box)
    least, most = [(0, 0.1), (-0.03, 0.3), (-0.3, 0.1)][random.choice(3, p=[0.7, 0.17, 0.13])]
    slack = np.rint((high - low + 1) * random.uniform(least, most, (2, 3)))
    box = shapes.box_round(task.scene.shape, low - slack[0], high + slack[1])
    truth = Patch.of(task.truth.on(box), corners_of(box)[0])
    if not truth.mask.size:
        return replace(task, box=task.truth.box)
    task = replace(task, truth=truth, box=box)
    if chance(random, 0.25):
        return replace(task, markers=_click(random, task.depth(truth.mask), truth.origin))
    return task


def _moved(random: Random, task: Task, amount: float) -> Patch:
    """Return the object shifted and warped, by about a share of its radius."""
    distance = amount * task.radius()
    box = shapes.widened(task.truth.box, 2 * distance + 1, task.scene.shape)
    mask, spacing = task.truth.on(box), task.scene.spacing
    level = task.depth(mask) - distance_from(mask, spacing)
    scale = np.divide(max(mask.shape) * log_uniform(random, 0.15, 0.6), spacing)
    level += distance * random.random() ** 2 * smooth_noise(random, mask.shape, scale)
    level += distance * random.normal(0, 0.35)
    shift = shapes.direction(random, task.scene.shape) * distance * 1.3 * random.random() / spacing
    moved = Patch.of(level > 0, corners_of(box)[0] + np.rint(shift).astype(int))
    whole = tuple(slice(0, n) for n in task.scene.shape)
    return Patch.of(moved.on(whole))


def _damaged(random: Random, task: Task, *, cuts: int, leaks: int) -> Patch:
    """Return the object with parts cut off and leaks added, wherever the image's edges are."""
    mask, radius = task.truth, task.radius()
    edge = task.depth(mask.mask) == task.depth(mask.mask)[mask.mask].min()
    for count, value in (cuts, False), (leaks, True):
        for centre in _pick(random, edge, task.truth.origin, count) * np.array(task.scene.spacing):
            size, thickness = radius * log_uniform(random, 0.4, 2), int(task.scene.spacing[0])
            shape = (task.scene.shape[0] * thickness, *task.scene.shape[1:])
            part = shapes.blob(random, shape, centre, size + 1, random.random() ** 2)
            thin = part.on(tuple(slice(0, n) for n in shape))[::thickness]
            mask = mask.changed(Patch.of(thin), value)
    return mask


def _with_prior(random: Random, task: Task) -> Task:
    """Bring a mask that is rough, damaged, far too large or of another object, and correct it."""
    kind = random.choice(["rough", "damaged", "runaway", "other"], p=[0.3, 0.4, 0.18, 0.12])
    if kind == "rough":
        prior = _moved(random, task, log_uniform(random, 0.05, 0.5))
    elif kind == "damaged":
        prior = _damaged(random, task, cuts=int(random.integers(3)), leaks=int(random.integers(3)))
    else:
        other = task.scene.objects[random.integers(len(task.scene.objects))]
        task = replace(task, truth=task.truth.changed(other, True)) if kind == "other" else task
        prior = other
        if kind == "runaway":
            # The mask has spread to all that touches the object, or holds it.
            prior = task.truth
            for other in task.scene.objects:
                if other.on(shapes.widened(task.truth.box, 1, task.scene.shape)).any():
                    prior = prior.changed(other, True) if chance(random, 0.7) else prior
    if kind == "runaway" or (kind != "other" and chance(random, 0.4)):
        task = replace(task, markers=_click(random, task.depth(task.truth.mask), task.truth.origin))
    task = replace(task, prior=prior)
    return corrected(random, task) or task


def new_task(random: Random, scene: Scene, *, first_click_share: float) -> Task:
    """Choose an object, and a way to ask for it."""
    weights = np.array(scene.weights)
    task = Task(scene, scene.objects[random.choice(len(weights), p=weights / weights.sum())])
    if chance(random, first_click_share):
        return replace(task, markers=_click(random, task.depth(task.truth.mask), task.truth.origin))

    # A user may want a boundary where the image shows none, or not quite the one that it shows.
    if chance(random, 0.2):
        wanted = _damaged(random, task, cuts=int(random.integers(2)), leaks=int(random.integers(2)))
        if chance(random, 0.4):
            wanted = _moved(random, task, log_uniform(random, 0.05, 0.2))
        if np.count_nonzero(wanted.mask) > np.count_nonzero(task.truth.mask) / 2:
            task = replace(task, truth=wanted)

    kind = random.choice(
        ["clicks", "strokes", "tracing", "slice", "box", "prior", "refine", "nothing"],
        p=[0.17, 0.13, 0.09, 0, 0.28, 0.19, 0.125, 0.015]
        if scene.planar
        else [0.19, 0.06, 0, 0.15, 0.29, 0.21, 0.095, 0.005],
    )
    if kind == "refine":
        prior = _moved(random, task, log_uniform(random, 0.12, 0.7))
        return replace(task, prior=prior if prior.mask.size else task.truth)
    if kind == "nothing":  # The prior lies on no object, as when a tracked object has gone.
        place = random.random(3) * np.subtract(scene.shape, 1)
        prior = shapes.blob(random, scene.shape, place, 1.5 * task.radius() + 2, 0.2)
        return replace(task, truth=NO_PIXELS, prior=prior) if prior.mask.size else task
    ways = {
        "clicks": _with_clicks,
        "strokes": _with_strokes,
        "tracing": _with_tracing,
        "slice": _with_drawn_slice,
        "box": _with_box,
        "prior": _with_prior,
    }
    return ways[kind](random, task)


def corrected(random: Random, task: Task) -> Task | None:
    """Click or draw on a large error of the prior. Return None if there is no such error."""
    if not task.prior.mask.size:
        return None
    box = task.truth.changed(task.prior, True).box
    truth, prior, origin = task.truth.on(box), task.prior.on(box), corners_of(box)[0]
    missed, extra = task.depth(truth & ~prior), task.depth(prior & ~truth)
    if (max(missed.max(), extra.max()) <= 1 and chance(random, 0.8)) or not (truth ^ prior).any():
        return None
    adding = bool(missed.max() * log_uniform(random, 0.8, 1.25) >= extra.max())
    depth = missed if adding else extra
    least = random.choice([1, 0.8, 0.5], p=[0.5, 0.3, 0.2]) * depth.max()
    stroke = _pick(random, depth >= least, origin)
    # The error is taken without the thin layers that join it to the rest of the boundary.
    point = stroke[0] - origin
    error = piece_at(depth > 0.35 * depth[tuple(point)], point)
    if chance(random, 0.08):
        stroke = np.concatenate([stroke, _scribble(random, error, origin, 1)])
    where = shapes.widened(Patch.of(error, origin).box, 0.35 * depth.max(), task.scene.shape)
    task = replace(task, stroke=stroke, adding=adding, error=where, box=None)
    if adding:
        return replace(task, markers=np.concatenate([task.markers, stroke]))
    return replace(task, anti_markers=np.concatenate([task.anti_markers, stroke]))


def answered(task: Task, crop: Crop, logits: Field) -> Task | None:
    """Apply the network's answer to the prior, as the model would. Return None if it is empty."""
    box = crop.pixels(task.scene)
    found, origin = crop.on_pixels(logits, box) > 0, corners_of(box)[0]
    marks = task.stroke if len(task.stroke) else task.markers
    if len(task.stroke):
        found = (found == task.adding) & (task.prior.on(box) != task.adding)
    if len(marks):
        point = np.clip(marks[0] - origin, 0, np.subtract(found.shape, 1))
        found[tuple(point)] = True
        found = piece_at(found, point)
    prior = Patch.of(found, origin)
    if len(task.stroke):
        prior = task.prior.changed(prior, task.adding)
    if not prior.mask.size or not task.truth.mask.size:
        return None
    return replace(task, prior=prior, stroke=_no_points(), adding=True, error=None)


def crop_for(random: Random, task: Task, cells: int, *, fitted: bool) -> Crop:
    """Choose a crop as the model might: round the markers, fitted to a mask, or on an error."""
    scene = task.scene
    if task.error is not None and chance(random, 0.55):
        return crop_round(random, scene, cells, task.error, log_uniform(random, 1.3, 4), 0.15)
    if task.box is not None:
        return crop_round(random, scene, cells, task.box, random.uniform(1.15, 1.5), 0.02)
    if task.prior.mask.size:
        low, high = corners_of(task.prior.box)
        points = np.concatenate([[low, high], task.stroke])
        box = box_between(points.min(axis=0), points.max(axis=0))
        return crop_round(random, scene, cells, box, log_uniform(random, 1.15, 2), 0.04)
    if fitted or not len(task.markers) or chance(random, 0.15):
        return crop_round(random, scene, cells, task.truth.box, log_uniform(random, 1.1, 1.9), 0.1)

    # The model does not know the object's size, so it tries crops that are far too small or large.
    low, high = task.markers.min(axis=0), task.markers.max(axis=0)
    centre = (low + high) / 2
    reach = (np.abs(np.array(corners_of(task.truth.box)) - centre) * scene.spacing).max() + 0.5
    factor = log_uniform(random, 0.9, 3) if chance(random, 0.62) else log_uniform(random, 0.2, 6)
    side = max(2 * reach * factor, 1.15 * ((high - low + 1) * scene.spacing).max())
    return crop_at(scene, cells, centre, min(side, 3 * max(scene.shape)))
