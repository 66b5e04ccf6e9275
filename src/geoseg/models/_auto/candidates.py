"""Candidates for an object from windows of every size, and the vote among them."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.windows import Window
from geoseg._ext import Executor
from geoseg._ext.auto.boundary import candidate_sums
from geoseg.models._auto import parameters
from geoseg.models._auto.energy import REACH, Features, Prompt, compute_features, depth_of, minimise

_USUAL_RADIUS = 0.12  # of an object, as a share of the image's side
_GROW = 4.0  # what a `grow` of 1 adds to a score, for each factor of e in radius


class Candidate(NamedTuple):
    """The minimiser in one window."""

    window: Window
    mask: Mask
    T: Field
    size: float  # its area or volume, in the image's units
    measures: dict[str, float]


Vote: TypeAlias = list[tuple[Candidate, float]]  # weights that sum to 1, the largest first


def windows(prompt: Prompt) -> Iterator[Window]:
    """Yield windows that hold the markers, each twice as wide as the last, up to the image."""
    layout = prompt.image.layout
    low, high = prompt.markers.min(axis=0), prompt.markers.max(axis=0)
    centre, reach = (low + high) / 2, REACH[layout.axes]
    least = 1.25 * ((high - centre) * layout.h).max()
    most = 1.2 * (np.maximum(centre, np.subtract(layout.dims, 1) - centre) * layout.h).max()
    cell = 2.0 ** math.ceil(math.log2(max(least / reach, 0.5)))
    yield Window.around(layout, centre, reach * cell, cell)
    while reach * cell < most:
        cell *= 2
        yield Window.around(layout, centre, reach * cell, cell)


def radius_of(size: float, axes: int) -> float:
    """Return the radius of a disc or a ball of this size."""
    return float((size / (math.pi if axes == 2 else 4 * math.pi / 3)) ** (1 / axes))


def size_of(mask: Mask, window: Window, image: Layout) -> float:
    """Return the area or volume of a mask of cells, in the image's units."""
    return int(np.count_nonzero(mask)) * math.prod(window.step) * math.prod(image.h)


def relative_size(size: float, image: Layout) -> float:
    """Return the logarithm of a region's radius over that of a usual object in this image."""
    side = (math.prod(image.dims) * math.prod(image.h)) ** (1 / image.axes)
    return math.log(radius_of(size, image.axes) / (_USUAL_RADIUS * side))


def candidate_in(prompt: Prompt, f: Features) -> Candidate:
    """Minimise the energy in a window, and measure the result."""
    window, layout, image = f.window, f.window.layout, prompt.image.layout
    mask, g = minimise(prompt, f)
    size, depth = size_of(mask, window, image), depth_of(layout, mask, prompt.executor)
    sums = candidate_sums(f, mask, g)
    area, on_sides = sums["area"] + 1e-3, sums["on_sides"]
    # The window's side is no edge, so g counts as 1 there.
    measures = {
        "log_mean_g": math.log((sums["g"] + on_sides + 1e-3) / (area + on_sides) + 0.003),
        "weak_share": 1 - sums["strong"] / (area + on_sides),
        "path_cost": math.log(sums["path_cost"] / area + 0.01) if sums["area"] else 0.0,
        "side_share": math.sqrt(on_sides / (area + on_sides)),
        "marker_share": sums["near_markers"] / sums["cells"] * (1 - prompt.strokes),
        "centrality": float(depth[f.markers].max() / depth.max()),
        "small": min(max(-1 - relative_size(size, image), 0), 1),
        "outside_G": sums["log_G"] / max(sums["around"], 1),
    }
    return Candidate(window, mask, f.T, size, measures)


def compare(candidates: list[Candidate], image: Layout) -> list[Candidate]:
    """Add the measures that set each candidate beside the others.

    One that fills its window is dropped: it has found no boundary, and a wider window holds it.
    """
    candidates = [each for each in candidates if each.measures["side_share"] < 0.9] or candidates
    for each in candidates:
        ratios = (math.log(other.size / each.size) for other in candidates if other is not each)
        each.measures["agreement"] = max((math.exp(-((x / 0.3) ** 2)) for x in ratios), default=0)
    for each in candidates:
        inside = [other.measures for other in candidates if 100 * other.size < each.size]
        clear = [
            m["agreement"] ** 0.5 * (1 - m["weak_share"]) * (1 - m["marker_share"])
            for m in inside
            if m["side_share"] < 0.1
        ]
        # The outline of a head or a body is the clearest boundary in a scan, but is rarely meant.
        fills = min(max((relative_size(each.size, image) - 0.6) / 0.3, 0), 1)
        each.measures["agreement"] *= 1 - fills  # the widest windows all hold that outline
        each.measures["fills_volume"] = fills * (image.axes == 3)
        each.measures["encloses"] = fills * max(clear, default=0)
    return candidates


def search(prompt: Prompt) -> list[Candidate]:
    """Return a candidate from each window."""

    def measured(window: Window, executor: Executor) -> Features:
        return compute_features(prompt._replace(executor=executor), window)

    def solved(features: Features, executor: Executor) -> Candidate:
        return candidate_in(prompt._replace(executor=executor), features)

    found = prompt.executor.map([measured, solved], windows(prompt))
    return compare(found, prompt.image.layout)


def _odds(
    prompt: Prompt, candidates: list[Candidate], weights: dict[str, float]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each candidate's odds against the best, and the Dice of each pair."""
    sizes = np.array([each.size for each in candidates])
    scores = np.array([parameters.weighted(weights, each.measures) for each in candidates])
    scores += _GROW * prompt.grow * np.log(sizes) / prompt.image.layout.axes
    # The candidates are nearly nested, so their sizes give their overlap.
    overlap = 2 * np.minimum.outer(sizes, sizes) / np.add.outer(sizes, sizes)
    return np.exp(scores - scores.max()), overlap


def votes(
    prompt: Prompt,
    candidates: list[Candidate],
    weights: dict[str, float],
    more: Callable[[], list[Candidate]] = list,
) -> Iterator[Vote]:
    """Yield the likeliest reading, and then each candidate that adds most to those before it.

    The first is a vote among candidates of about one size. Unlike the choice of the best one, it
    changes little when two scores are close. `more` is called only if a second reading is wanted.
    """
    p, overlap = _odds(prompt, candidates, weights)
    central = int((overlap @ p + 1e-3 * p).argmax())
    shares = p * overlap[central] ** 2
    order = np.argsort(-shares)[: np.count_nonzero(shares > 0.03 * shares.sum())]
    yield [(candidates[i], float(shares[i] / shares[order].sum())) for i in order]

    candidates = candidates + more()
    p, overlap = _odds(prompt, candidates, weights)
    covered, left = overlap[central], [i for i in range(len(p)) if i != central]
    while left:
        gains = np.maximum(overlap[left] - covered, 0) @ p**0.15 + 1e-3 * p[left]
        chosen = left.pop(int(gains.argmax()))
        covered = np.maximum(covered, overlap[chosen])
        yield [(candidates[chosen], 1.0)]
