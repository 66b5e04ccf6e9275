"""Candidates for the object that fills a box."""

import math

import numpy as np

from geoseg._core.resampling import Window, blurred, points_of
from geoseg._ext.auto.boundary import face_areas
from geoseg._ext.auto.likelihood import likelihood
from geoseg.models._auto.candidates import Candidate, candidate_in
from geoseg.models._auto.energy import (
    REACH,
    Prompt,
    box_offsets,
    compute_features,
    principal_channels,
)

_SHARES = 0.002, 0.02, 0.08, 0.25  # of the box's cells, which are the markers of one candidate each
_SIZE = 1.5  # the box's side, in a window's reaches
_MIDDLE = 0.6  # how much a marker's nearness to the box's middle counts against its colour
_COLOUR = 0.6  # how much the box's L counts in the energy
_HOLE = 4.0  # what L loses where the colour is that of a hole


def search_box(prompt: Prompt) -> tuple[Prompt, list[Candidate]]:
    """Return the prompt with a marker that all the candidates hold, and the candidates."""
    assert prompt.box is not None
    image, executor, (low, high) = prompt.image.layout, prompt.executor, prompt.box
    sides = (high - low + 1) * image.h
    cell = float(math.prod(sides[-image.axes :])) ** (1 / image.axes) / (_SIZE * REACH[image.axes])
    window = Window.around(image, (low + high) / 2, 0.65 * sides + 2 * cell, cell)
    squares = np.asarray(sum(map(np.square, box_offsets(prompt.box, window))))  # 1 on the ellipse

    # The middle of the box need not be in the object, so the markers are the cells whose colour is
    # most common inside the box and least common round it.
    z = principal_channels(prompt.sample(prompt.image.z, window))
    _, outside, _ = prompt.constraints(window)
    background = (outside | (squares > 1.4)).astype(np.float32)
    L = likelihood(window.layout, z, np.maximum(1 - squares, 0), background, executor)
    rank = blurred(L, 1.5, window.layout, executor) - _MIDDLE * squares
    free = ~outside if not outside.all() else outside
    best = points_of(free)[np.argsort(-rank[free], kind="stable")]
    best = np.rint(best * window.step + window.origin).clip(low, high).astype(np.intp)
    if len(prompt.anti_markers):
        allowed = np.ones(tuple(high - low + 1), bool)
        within = ((prompt.anti_markers >= low) & (prompt.anti_markers <= high)).all(axis=1)
        allowed[tuple((prompt.anti_markers[within] - low).T)] = False
        best = best[allowed[tuple((best - low).T)]]
        best = best if len(best) else points_of(allowed) + low

    def marked(count: int) -> Prompt:
        return prompt._replace(markers=np.concatenate([prompt.markers, best[:count]]))

    candidates = []
    for share in _SHARES:
        each_prompt = marked(math.ceil(share * len(best)))
        f = compute_features(each_prompt, window)
        # If the middle looks like the box's surroundings and not like the markers, it is a hole.
        own = likelihood(
            window.layout, z, np.exp(-np.square(np.minimum(f.r, 8))), background, executor
        )
        foreign = (own < -0.8) & (L < 0.1)
        hole = float(foreign[squares <= max(0.15, squares.min())].mean()) ** 4
        each = candidate_in(
            each_prompt,
            f._replace(L=_COLOUR * L - np.float32(_HOLE * hole) * foreign.astype(np.float32)),
        )
        first, last = window.corners(each.mask)
        gaps = np.maximum([first - low, high - last], 0) / (high - low + 1)
        touching, boundary = (
            float(face_areas(window.layout, each.mask, m).sum()) for m in (outside, ~each.mask)
        )
        each.measures["gap"] = float(np.maximum(gaps - 0.1, 0).sum())
        each.measures["touching"] = math.sqrt(touching / (boundary + 1e-3))
        candidates.append(each)
    return marked(1), candidates
