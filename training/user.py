"""A simulated user, who prompts the network with clicks, strokes, boxes and masks.

A *prior* is an earlier mask that is to be corrected. It is either the network's last answer or a
mask that the user brings. An *error* is a region where the prior differs from the true mask.

A pixel's *depth* is its distance from the outside of a mask, and an object's *radius* is its
greatest depth. Where a function takes an `origin`, that is the position in the scene of its array's
first pixel, and the points that it returns are positions in the scene.
"""

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import NO_PIXELS, Patch, Points, corners_of, points_of
from training import shapes
from training.fields import (
    Random,
    chance,
    choose,
    distance_from,
    gaussian_blur,
    log_uniform,
    piece_at,
    smooth_noise,
)
from training.scenes import Scene
from training.tasks import TrainingTask, no_points

Origin: TypeAlias = Points | tuple[int, ...]

# These are the probabilities of each kind of prompt, other than a single click.
_PROMPTS_IN_SLICES = {
    "clicks": 0.17,
    "strokes": 0.13,
    "tracing": 0.09,
    "box": 0.28,
    "corrected prior": 0.19,
    "rough prior": 0.125,
    "stray prior": 0.015,
}
_PROMPTS_IN_VOLUMES = {
    "clicks": 0.19,
    "strokes": 0.06,
    "drawn slice": 0.15,
    "box": 0.29,
    "corrected prior": 0.21,
    "rough prior": 0.095,
    "stray prior": 0.005,
}

# These are the probabilities of each way in which a prior may be wrong. A "runaway" prior has
# spread from the object into its neighbours.
_PRIOR_FAULTS = {"rough": 0.3, "damaged": 0.4, "runaway": 0.18, "other object": 0.12}

# These are the probabilities of each kind of box.
_BOX_KINDS = {"tight": 0.7, "loose": 0.17, "cutting": 0.13}
# Each side of a box lies outside the object by a random share of the object's length. These are
# the ranges of that share. A negative share makes the side cut through the object.
_BOX_SLACK = {"tight": (0, 0.1), "loose": (-0.03, 0.3), "cutting": (-0.3, 0.1)}

# The functions of `shapes` draw in one plane if the scene's first axis has length 1. Passing this
# as the scene's shape keeps a curve or a direction in one plane, even in a volume.
_ONE_PLANE = (1, 2, 2)

# Errors are often joined by thin strips along the object's boundary. To isolate the error that was
# clicked, only its core is kept: the pixels deeper than this share of the clicked pixel's depth.
_ERROR_CORE = 0.35

# A traced stroke is up to 1.2 pixels wide on each side of its centre line. These least distances
# from that line to the object's outline keep the whole stroke inside, or outside, the object.
_LEAST_TRACING_DEPTH = 1.3
_LEAST_TRACING_GAP = 1.5


def _random_pixels(random: Random, mask: Mask, origin: Origin, count: int = 1) -> Points:
    """Draw `count` pixels of a mask, with replacement, or none if the mask is empty."""
    indices = np.flatnonzero(mask)
    chosen = random.choice(indices, count) if len(indices) else indices
    return np.transpose(np.unravel_index(chosen, mask.shape)) + origin


def _click(random: Random, depth: Field, origin: Origin) -> Points:
    """Click at the deepest part of a mask, near it, off centre or, rarely, almost anywhere."""
    least_share = random.choice([0.97, 0.7, 0.25, 0.05], p=[0.35, 0.25, 0.35, 0.05])
    return _random_pixels(random, depth >= least_share * depth.max(), origin)


def _scribble(random: Random, region: Mask, origin: Origin, count: int) -> Points:
    """Draw `count` curves, each on one plane, and return their pixels within a region."""
    drawn = np.zeros(region.shape, bool)
    for middle in _random_pixels(random, region, (0, 0, 0), count):
        length = max(region.shape) * random.uniform(0.2, 1.2)
        path = shapes.curve(random, _ONE_PLANE, middle, length, bend=log_uniform(random, 0.1, 1.2))
        pixels = np.rint(path + middle - path[len(path) // 2]).astype(int)
        drawn[tuple(np.clip(pixels, 0, np.subtract(region.shape, 1)).T)] = True
    has_wide_brush = chance(random, 0.5)
    if has_wide_brush:
        drawn = gaussian_blur(drawn, (0, 1, 1)) > 0.1
    return points_of(drawn & region) + origin


def _trace_contour(random: Random, distance: Field, level: float, origin: Origin) -> Points:
    """Draw the contour on which a distance equals `level`, or its part on one side of a line."""
    half_width = random.uniform(0.5, 1.2)
    contour = points_of(np.abs(distance - level) <= half_width) + origin
    heights = contour @ shapes.direction(random, _ONE_PLANE)
    share_drawn = min(random.uniform(0.3, 1.4), 1)
    if not len(contour):
        return contour
    return contour[heights <= np.quantile(heights, share_drawn)]


def _surroundings(task: TrainingTask, near: float, far: float) -> Patch:
    """Return the pixels whose distance from the true mask is over `near` and at most `far`."""
    box = shapes.widen(task.truth.box, far, task.scene.shape)
    distance = distance_from(task.truth.on(box), task.scene.spacing)
    return Patch(box, (distance > near) & (distance <= far))


def _warped_truth(random: Random, task: TrainingTask, amount: float) -> Patch:
    """Return the true mask warped, resized and shifted, by about `amount` times its radius."""
    shape, spacing = task.scene.shape, task.scene.spacing
    distance = amount * task.radius()
    box = shapes.widen(task.truth.box, 2 * distance + 1, shape)
    mask = task.truth.on(box)
    # Noise on the signed distance warps the boundary, and a constant grows or shrinks the mask.
    signed_distance = task.depth(mask) - distance_from(mask, spacing)
    scale = np.divide(max(mask.shape) * log_uniform(random, 0.15, 0.6), spacing)
    signed_distance += distance * random.random() ** 2 * smooth_noise(random, mask.shape, scale)
    signed_distance += distance * random.normal(0, 0.35)
    shift = shapes.direction(random, shape) * distance * 1.3 * random.random() / spacing
    shifted = Patch.of(signed_distance > 0, corners_of(box)[0] + np.rint(shift).astype(int))
    return Patch.of(shifted.on(shapes.whole_box(shape)))


def _damaged_truth(random: Random, task: TrainingTask, *, most_flaws: int) -> Patch:
    """Return the true mask with up to `most_flaws` blobs cut out, and up to as many added.

    The blobs are centred on the mask's boundary, and do not follow any intensity edge in the image.
    """
    cut_count = int(random.integers(most_flaws + 1))
    leak_count = int(random.integers(most_flaws + 1))
    scene, truth = task.scene, task.truth
    depth = task.depth(truth.mask)
    radius = float(depth.max())
    boundary = depth == depth[truth.mask].min()
    # Each blob is drawn on cubic voxels, and then one plane is taken for each thick slice.
    thickness = int(scene.spacing[0])
    cubic_shape = (scene.shape[0] * thickness, *scene.shape[1:])

    damaged = truth
    for count, value in (cut_count, False), (leak_count, True):
        centres = _random_pixels(random, boundary, truth.origin, count) * np.array(scene.spacing)
        for centre in centres:
            blob_radius = radius * log_uniform(random, 0.4, 2) + 1
            irregularity = random.random() ** 2
            blob = shapes.blob(random, cubic_shape, centre, blob_radius, irregularity)
            flaw = blob.on(shapes.whole_box(cubic_shape))[::thickness]
            damaged = damaged.changed(Patch.of(flaw), value)
    return damaged


def _runaway_truth(random: Random, task: TrainingTask) -> Patch:
    """Return the true mask joined to most of the objects that reach its bounding box."""
    nearby = shapes.widen(task.truth.box, 1, task.scene.shape)
    runaway = task.truth
    for other in task.scene.objects:
        if other.on(nearby).any() and chance(random, 0.7):
            runaway = runaway.changed(other, True)
    return runaway


def _with_one_click(random: Random, task: TrainingTask) -> TrainingTask:
    """Click once in the object."""
    return replace(task, markers=_click(random, task.depth(task.truth.mask), task.truth.origin))


def _with_clicks(random: Random, task: TrainingTask) -> TrainingTask:
    """Spread two to six clicks over the object, and sometimes add anti-markers near it."""
    depth = task.depth(task.truth.mask)
    core = depth >= random.uniform(0.15, 0.55) * depth.max()
    markers = _click(random, depth, task.truth.origin)
    # Each further click is the option that lies farthest from the clicks so far. With more options
    # to choose from, the clicks are spread more widely.
    options = _random_pixels(random, core, task.truth.origin, count=int(random.choice([6, 60])))
    for _ in range(random.integers(1, 6)):
        distances = np.linalg.norm((options[:, None] - markers) * task.scene.spacing, axis=2)
        farthest = options[distances.min(axis=1).argmax()]
        markers = np.vstack([markers, farthest])
    outside = _surroundings(task, near=1, far=float(depth.max()) + 3)
    count = int(random.integers(1, 4)) if chance(random, 0.3) else 0
    anti_markers = _random_pixels(random, outside.mask, outside.origin, count)
    return replace(task, markers=markers, anti_markers=anti_markers)


def _with_strokes(random: Random, task: TrainingTask) -> TrainingTask:
    """Scribble inside the object, and usually around it too."""
    depth = task.depth(task.truth.mask)
    core = depth >= random.uniform(0.05, 0.5) * depth.max()
    markers = _scribble(random, core, task.truth.origin, count=int(random.integers(1, 4)))
    if chance(random, 0.3):
        return replace(task, markers=markers)
    radius = float(depth.max())
    gap = radius * log_uniform(random, 0.1, 1)
    outside = _surroundings(task, near=gap, far=gap + radius * random.uniform(0.3, 1.5) + 2)
    anti_markers = _scribble(random, outside.mask, outside.origin, count=int(random.integers(1, 7)))
    return replace(task, markers=markers, anti_markers=anti_markers)


def _with_tracing(random: Random, task: TrainingTask) -> TrainingTask:
    """Draw a stroke that follows the object's outline inside it, and usually one outside it."""
    depth = task.depth(task.truth.mask)
    radius = float(depth.max())
    stroke_depth = max(radius * random.uniform(0.35, 1), _LEAST_TRACING_DEPTH)
    markers = _trace_contour(random, depth, stroke_depth, task.truth.origin)
    if not len(markers):
        return _with_strokes(random, task)
    if chance(random, 0.35):
        return replace(task, markers=markers)
    gap = radius * log_uniform(random, 0.2, 2.5) + _LEAST_TRACING_GAP
    box = shapes.widen(task.truth.box, gap + 2, task.scene.shape)
    distance = distance_from(task.truth.on(box), task.scene.spacing)
    anti_markers = _trace_contour(random, distance, gap, corners_of(box)[0])
    return replace(task, markers=markers, anti_markers=anti_markers)


def _with_drawn_slice(random: Random, task: TrainingTask) -> TrainingTask:
    """Mark the object on one of its larger slices, and usually anti-mark the rest of that slice."""
    axis = 0 if chance(random, 0.85) else int(random.integers(3))
    areas = task.truth.mask.sum(axis=tuple(other for other in range(3) if other != axis))
    # The slice is either the largest, or any that has at least half of its area.
    large_slices = np.flatnonzero(areas >= random.choice([1, 0.5]) * areas.max())
    index = int(random.choice(large_slices)) + task.truth.origin[axis]
    whole = shapes.whole_box(task.scene.shape)
    box = (*whole[:axis], slice(index, index + 1), *whole[axis + 1 :])
    inside, origin = task.truth.on(box), corners_of(box)[0]
    anti_markers = points_of(~inside) + origin if chance(random, 0.8) else no_points()
    return replace(task, markers=points_of(inside) + origin, anti_markers=anti_markers)


def _with_box(random: Random, task: TrainingTask) -> TrainingTask:
    """Draw a box, and sometimes click in it. The user wants only what lies within the box."""
    low, high = corners_of(task.truth.box)
    least, most = _BOX_SLACK[choose(random, _BOX_KINDS)]
    slack_below, slack_above = np.rint((high - low + 1) * random.uniform(least, most, (2, 3)))
    box = shapes.box_within(task.scene.shape, low - slack_below, high + slack_above)
    truth = Patch.of(task.truth.on(box), corners_of(box)[0])
    if not truth.mask.size:
        return replace(task, box=task.truth.box)
    task = replace(task, truth=truth, box=box)
    if chance(random, 0.25):
        return _with_one_click(random, task)
    return task


def _with_corrected_prior(random: Random, task: TrainingTask) -> TrainingTask:
    """Bring a mask that is rough, damaged, far too large or of another object, and correct it."""
    fault = choose(random, _PRIOR_FAULTS)
    if fault in ("rough", "damaged"):
        if fault == "rough":
            prior = _warped_truth(random, task, amount=log_uniform(random, 0.05, 0.5))
        else:
            prior = _damaged_truth(random, task, most_flaws=2)
        if chance(random, 0.4):
            task = _with_one_click(random, task)
    else:
        # A runaway prior does not need `other`, but skipping this call would change every random
        # number after it.
        other = task.scene.objects[random.integers(len(task.scene.objects))]
        if fault == "runaway":
            prior = _runaway_truth(random, task)
            task = _with_one_click(random, task)
        else:
            # The user has segmented another object, and wants to add this one to that mask.
            prior = other
            task = replace(task, truth=task.truth.changed(other, True))
    task = replace(task, prior=prior)
    correction = correct(random, task)
    return task if correction is None else correction


def _with_rough_prior(random: Random, task: TrainingTask) -> TrainingTask:
    """Bring a rough mask and give no other prompt, as a caller of `refine` does."""
    prior = _warped_truth(random, task, amount=log_uniform(random, 0.12, 0.7))
    return replace(task, prior=prior if prior.mask.size else task.truth)


def _with_stray_prior(random: Random, task: TrainingTask) -> TrainingTask:
    """Give a random blob as the prior and empty the true mask, as if a tracked object had gone."""
    shape = task.scene.shape
    centre = random.random(3) * np.subtract(shape, 1)
    prior = shapes.blob(random, shape, centre, 1.5 * task.radius() + 2, irregularity=0.2)
    if not prior.mask.size:
        return task
    return replace(task, truth=NO_PIXELS, prior=prior)


_ADD_PROMPT = {
    "clicks": _with_clicks,
    "strokes": _with_strokes,
    "tracing": _with_tracing,
    "drawn slice": _with_drawn_slice,
    "box": _with_box,
    "corrected prior": _with_corrected_prior,
    "rough prior": _with_rough_prior,
    "stray prior": _with_stray_prior,
}


def new_task(random: Random, scene: Scene, *, one_click_probability: float) -> TrainingTask:
    """Choose one of a scene's objects, and give a first prompt for it."""
    weights = np.array(scene.weights)
    chosen = random.choice(len(weights), p=weights / weights.sum())
    task = TrainingTask(scene, truth=scene.objects[chosen])
    if chance(random, one_click_probability):
        return _with_one_click(random, task)

    # A user may want a boundary where the image shows none, or not quite the one that it shows.
    if chance(random, 0.2):
        wanted = _damaged_truth(random, task, most_flaws=1)
        if chance(random, 0.4):
            wanted = _warped_truth(random, task, amount=log_uniform(random, 0.05, 0.2))
        if np.count_nonzero(wanted.mask) > np.count_nonzero(task.truth.mask) / 2:
            task = replace(task, truth=wanted)

    kind = choose(random, _PROMPTS_IN_SLICES if scene.planar else _PROMPTS_IN_VOLUMES)
    return _ADD_PROMPT[kind](random, task)


def correct(random: Random, task: TrainingTask) -> TrainingTask | None:
    """Click or draw on one of the prior's deepest errors, or return None for no correction."""
    if not task.prior.mask.size:
        return None
    box = task.truth.changed(task.prior, True).box
    truth, prior, origin = task.truth.on(box), task.prior.on(box), corners_of(box)[0]
    missed_depth, extra_depth = task.depth(truth & ~prior), task.depth(prior & ~truth)
    # The user mostly accepts errors that are only one pixel deep.
    if max(missed_depth.max(), extra_depth.max()) <= 1 and chance(random, 0.8):
        return None
    if np.array_equal(truth, prior):
        return None

    # The user judges roughly whether the missed or the extra pixels form the deeper error, and
    # clicks in or near that error's middle.
    adding = bool(missed_depth.max() * log_uniform(random, 0.8, 1.25) >= extra_depth.max())
    depth = missed_depth if adding else extra_depth
    least_depth = random.choice([1, 0.8, 0.5], p=[0.5, 0.3, 0.2]) * depth.max()
    stroke = _random_pixels(random, depth >= least_depth, origin)

    clicked = stroke[0] - origin
    error_core = piece_at(depth > _ERROR_CORE * depth[tuple(clicked)], clicked)
    if chance(random, 0.08):
        stroke = np.concatenate([stroke, _scribble(random, error_core, origin, count=1)])
    core_box = Patch.of(error_core, origin).box
    error_box = shapes.widen(core_box, float(_ERROR_CORE * depth.max()), task.scene.shape)
    task = replace(task, stroke=stroke, adding=adding, error=error_box, box=None)
    if adding:
        return replace(task, markers=np.concatenate([task.markers, stroke]))
    return replace(task, anti_markers=np.concatenate([task.anti_markers, stroke]))
