"""The energy for the object that fills a box, and its minimisers.

A box tells the object's size and has background all round it, so one window is enough. As in the
paper, the forcing compares the geodesic distances from the object and from the background.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Field, Mask
from geoseg._core.patches import Points, points_of
from geoseg._core.problem import Problem
from geoseg._core.resampling import blurred
from geoseg._core.windows import Window
from geoseg._ext.auto.features import gradient_features
from geoseg._ext.auto.likelihood import likelihood
from geoseg._ext.marching import euclidean, marching
from geoseg.models._auto import parameters
from geoseg.models._auto.candidates import Candidate, size_of
from geoseg.models._auto.energy import (
    REACH,
    SOLVER,
    Prompt,
    box_offsets,
    depth_of,
    principal_channels,
    solve_marked,
)

_SIZE = 1.5  # the box's side, in a window's reaches
_SOURCES = 0.03  # the share of the box's cells that stand for the object
_MIDDLE = 0.6  # how much a source's nearness to the box's middle counts against its colour
_FLOOR = 0.026  # the weight of the strongest edge
_BALLOONS = 0, 0.03, 0.06, 0.12, 0.24, 0.5  # tried in turn, until the mask fills the box
_FILLED = 0.7  # the share of each side of the box that the mask must span
_LOOSE = 0.4  # the same for a clear object in a loose box


class BoxFeatures(NamedTuple):
    """The terms that `parameters.BOX_EDGE` and `parameters.BOX_FORCING` weigh."""

    window: Window
    sources: Points  # pixels that stand for the object, the likeliest first
    T: Field  # the geodesic distance from them
    holes: Mask
    edge: dict[str, Field]
    forcing: dict[str, Field]


def _ranked_pixels(prompt: Prompt, window: Window, rank: Field, free: Mask) -> Points:
    """Return a pixel of the box for each free cell, by falling rank. None is an anti-marker."""
    assert prompt.box is not None
    low, high = prompt.box
    cells = points_of(free)[np.argsort(-rank[free], kind="stable")]
    pixels: Points = np.rint(cells * window.step + window.origin).clip(low, high).astype(np.intp)
    if not len(prompt.anti_markers):
        return pixels
    allowed = np.ones(tuple(high - low + 1), bool)
    within = ((prompt.anti_markers >= low) & (prompt.anti_markers <= high)).all(axis=1)
    allowed[tuple((prompt.anti_markers[within] - low).T)] = False
    pixels = pixels[allowed[tuple((pixels - low).T)]]
    return pixels if len(pixels) else np.asarray(points_of(allowed) + low)


def _on_faces(term: Field) -> Field:
    """Average each cell with the next on each axis, where a forward difference lies."""
    for axis, n in enumerate(term.shape):
        term = 0.5 * (term + term.take(np.minimum(np.arange(n) + 1, n - 1), axis))
    return term


def _frame_areas(window: Window) -> Field:
    """Return the area that each cell shares with the image's frame, over a cell's volume."""
    areas = np.zeros(window.layout.dims, np.float32)
    for side, inner in enumerate(window.inner):
        if not inner and areas.shape[side // 2] > 1:
            areas.swapaxes(0, side // 2)[-(side % 2)] += 1 / window.layout.h[side // 2]
    return areas


def box_features(prompt: Prompt) -> BoxFeatures:
    """Measure the window round a box."""
    assert prompt.box is not None
    image, executor, (low, high) = prompt.image.layout, prompt.executor, prompt.box
    sides, side = (high - low + 1) * image.h, _SIZE * REACH[image.axes]
    cell = float(math.prod(sides[-image.axes :])) ** (1 / image.axes) / side
    window = Window.around(image, (low + high) / 2, 0.65 * sides + 2 * cell, cell)
    grid, z, offsets = (
        window.layout,
        prompt.z(window),
        box_offsets(prompt.box, window),
    )
    squares = np.asarray(sum(map(np.square, offsets)))  # 1 on the ellipse in the box
    farthest = np.maximum(np.maximum(offsets[0], offsets[1]), offsets[2])  # 1 on the box
    colours, (_, outside, nothing) = principal_channels(z), prompt.constraints(window)
    free = ~outside if not outside.all() else outside

    def compare(inside: Field, background: Field | Mask) -> Field:
        return likelihood(grid, colours, inside, background.astype(np.float32), executor)

    # The middle of the box need not be in the object, so the sources are the cells whose colour is
    # most common inside the box and least common round it.
    background = outside | (squares >= min(1.4, squares.max()))
    L = compare(np.maximum(1 - squares, 0), background)
    pixels = _ranked_pixels(
        prompt, window, blurred(L, 1.5, grid, executor) - _MIDDLE * squares, free
    )
    pixels = np.concatenate([prompt.markers, pixels[: math.ceil(_SOURCES * len(pixels))]])
    sources = window.cells_at(pixels)
    r = euclidean.distance(grid, sources, executor)
    source_L = compare(np.exp(-np.square(np.minimum(r, 8))), background)

    # If the middle looks like the box's surroundings and not like the sources, it is a hole.
    foreign, middle = (source_L < -0.8) & (L < 0.1), squares <= max(0.15, squares.min())
    holes = foreign & middle & (foreign[middle].mean() > 0.9)

    G, cos_angle = gradient_features(grid, z, r, nothing, executor)
    G /= np.exp(np.log(G[free]).mean())
    cost = 0.2 + G**2 / (1 + G / 6)
    T, T_out = (marching.distance(grid, cost, m, executor) for m in (sources, background | holes))
    nearer = (T_out - T) / (T_out + T + 1)
    nearer_L = compare(np.maximum(nearer, 0) ** 2, np.minimum(nearer, 0) ** 2 * (farthest < 1.15))
    edge = {
        "log_G": np.log(G),
        "log_G_nearby": np.log(np.maximum(blurred(G, 4, grid, executor), 0.5)),
        "log_T": np.log(T + 10) - 4,
        "cos_angle": cos_angle,
        "nearer_L": nearer_L,
    }
    forcing = {
        "nearer": nearer,
        "L": L,
        "nearer_L": nearer_L,
        "source_L": source_L,
        "squares": squares,
        "rim": farthest**6,
        "r": r / side,
        "frame": _frame_areas(window) * np.square((1 - nearer_L) / 2),
    }
    return BoxFeatures(
        window, pixels, T, holes, {k: _on_faces(v) for k, v in edge.items()}, forcing
    )


def _minimiser(prompt: Prompt, f: BoxFeatures, balloon: float) -> Mask:
    """Return the pieces of the minimiser that hold a source."""
    axes, grid = prompt.image.layout.axes, f.window.layout
    edge, forcing = (
        parameters.for_axes(c, axes) for c in (parameters.BOX_EDGE, parameters.BOX_FORCING)
    )
    constant = forcing.pop("constant") - balloon
    e = edge.pop("constant") + sum(w * f.edge[name] for name, w in edge.items())
    force = constant + sum(w * f.forcing[name] for name, w in forcing.items())
    problem = Problem(grid, _FLOOR + 0.5 - 0.5 * np.tanh(np.asarray(e) / 2), np.asarray(force))
    markers, anti_markers, nothing = prompt.constraints(f.window)
    constraints = markers, anti_markers | f.holes & ~markers, nothing
    start = np.zeros_like(f.T)
    kept = f.window.cells_at(f.sources)
    return solve_marked(problem, constraints, start, SOLVER, prompt.executor, kept).mask


def _is_whole(box: Points, f: BoxFeatures, mask: Mask) -> bool:
    """Tell whether a mask fills the box, or else leaves only what looks like its surroundings."""
    if not mask.any():
        return False
    first, last = f.window.corners(mask)
    span = ((last - first + 1) / (box[1] - box[0] + 1)).min()
    rest = f.forcing["L"][(f.forcing["squares"] < 1) & ~mask]
    return bool(span >= _FILLED or (span >= _LOOSE and (rest > 0).sum() <= 0.1 * rest.size))


def box_readings(prompt: Prompt, f: BoxFeatures) -> Iterator[tuple[Prompt, Candidate]]:
    """Yield the least minimiser that fills the box, and then smaller and larger ones.

    Each comes with a prompt that has a marker in it.
    """
    assert prompt.box is not None
    window = f.window

    def reading(mask: Mask) -> tuple[Prompt, Candidate]:
        if not len(prompt.markers):
            depth = depth_of(window.layout, mask, prompt.executor)
            deepest = _ranked_pixels(prompt, window, depth, depth == depth.max())[:1]
            marked = prompt._replace(markers=deepest if mask.any() else f.sources[:1])
        else:
            marked = prompt
        mask = mask | window.cells_at(marked.markers)
        return marked, Candidate(window, mask, f.T, size_of(mask, window, prompt.image.layout), {})

    for balloon in _BALLOONS:
        mask = _minimiser(prompt, f, balloon)
        if _is_whole(prompt.box, f, mask):
            break
    balloon += 0.05 * prompt.grow
    yield reading(_minimiser(prompt, f, balloon) if prompt.grow else mask)
    for change in 0.08, -0.08, 0.25, -0.16:
        if (mask := _minimiser(prompt, f, balloon + change)).any():
            yield reading(mask)
