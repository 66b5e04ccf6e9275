"""The default model, which needs one click and no parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Mask
from geoseg._core.resampling import Window, points_of, resampled
from geoseg._ext.energy.terms import phase_means
from geoseg._ext.image.components import marked_components
from geoseg._results import Segmentation
from geoseg._solver import Solver
from geoseg.models._auto import parameters
from geoseg.models._auto.box import box_features, box_readings
from geoseg.models._auto.candidates import search, votes
from geoseg.models._auto.confidence import confidence
from geoseg.models._auto.correction import Stroke, corrections, search_pieces
from geoseg.models._auto.energy import Prompt
from geoseg.models._auto.refinement import Region, refined
from geoseg.models._base import Accepts, Model, Request
from geoseg.solvers import PrimalDual

_MAX_STROKES = 8  # that are corrected one at a time; any more go together
_SAME = 0.85  # candidates with a Dice above this are one reading

# Regions to add to the prior (True) or to take from it (False), in their order.
Changes: TypeAlias = list[tuple[Region, bool]]


@dataclass(frozen=True, kw_only=True)
class AutoGeodesic(Model):
    """The default model: it finds the object's scale, and needs no λ, θ or window.

    It minimises one convex energy of the paper's form in windows of every size round the markers,
    and the evidence for each result's boundary chooses among them. It is ours and not the paper's.
    Markers always end inside the mask, and anti-markers outside.

    Parameters
    ----------
    grow : float
        From -3 to 3. Above 0 it favours a larger reading of the same markers, such as a cell rather
        than its nucleus, and below 0 a smaller one. Try 1 or -1 first.

    Notes
    -----
    The last solve is on a band of the image's own pixels, and is the one that a `solver` sets. A
    result's `energy`, `gap`, `iterations` and `residuals` are that solve's. The result does not
    depend on `init`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> radius = np.hypot(*np.mgrid[-60:61, -60:61])
    >>> image = (radius < 15) * 0.5 + (radius < 40) * 0.5
    >>> for grow in 0, 2:
    ...     model = geoseg.models.AutoGeodesic(grow=grow)
    ...     print(round(radius[geoseg.segment(image, (60, 60), model=model).mask].max()))
    15
    40
    """

    grow: float = values.option(0.0, values.number, -3, 3)

    # AOS takes no pinned pixels.
    _accepts = Accepts(prior=True, box=True, anti_markers=True, solvers=(PrimalDual,))

    def _segment(self, request: Request) -> Segmentation:
        return next(self._candidates(request))

    def _candidates(self, request: Request) -> Iterator[Segmentation]:
        nothing = np.zeros(request.image.layout.dims, bool)
        prior = nothing if request.prior is None else request.prior
        prompt = Prompt(
            request.image,
            request.executor,
            points_of(request.markers),
            np.empty((0, 3), np.intp)
            if request.anti_markers is None
            else points_of(request.anti_markers),
            box=request.box and request.box.corners,
            grow=self.grow,
        )
        seen: list[Region] = []
        for changes in _readings(request, prompt, request.solver or PrimalDual()):
            if not changes or all(_dice(changes[-1][0], each) <= _SAME for each in seen):
                seen += [region for region, _ in changes[-1:]]
                yield _result(prompt, prior, changes)


def _readings(request: Request, prompt: Prompt, solver: Solver) -> Iterator[Changes]:
    """Yield the ways to satisfy a request, the likeliest first."""
    if request.prior is not None and request.prior.any():
        yield from _corrected(request, prompt, request.prior, solver)
    elif prompt.box is None and not len(prompt.markers):
        yield []
    else:
        yield from ([(region, True)] for region in _objects(request, prompt, solver))


def _objects(request: Request, prompt: Prompt, solver: Solver) -> Iterator[Region]:
    """Yield the readings of the markers and the box, whatever the prior holds."""
    if request.box and request.box.flat_axis is not None:
        prompt = _marked_on_slice(prompt, request.box.flat_axis, solver)
        if request.prior is None:  # with one, only pixels in the box may change
            prompt = prompt._replace(box=None)
    return _regions(prompt, solver)


def _regions(prompt: Prompt, solver: Solver) -> Iterator[Region]:
    if prompt.box is not None:
        readings = box_readings(prompt, box_features(prompt))
        return (refined(marked, [(each, 1.0)], solver) for marked, each in readings)
    larger = partial(search, prompt._replace(grow=max(prompt.grow, 0) + 1.5))
    found = votes(prompt, search(prompt), parameters.SCORE, larger)
    return (refined(prompt, vote, solver) for vote in found)


def _marked_on_slice(prompt: Prompt, axis: int, solver: Solver) -> Prompt:
    """Mark the object in a box on one slice of a volume, and anti-mark the rest of that slice."""
    assert prompt.box is not None
    index, order = int(prompt.box[0, axis]), [axis, *np.delete(range(3), axis)]
    plane = prompt.image.plane(axis, index)
    markers, anti_markers, box = (
        points[points[:, axis] == index][:, order] * (0, 1, 1)
        for points in (prompt.markers, prompt.anti_markers, prompt.box)
    )
    region = next(
        _regions(
            prompt._replace(image=plane, markers=markers, anti_markers=anti_markers, box=box),
            solver,
        )
    )
    inside = np.zeros(plane.layout.dims, bool)
    inside[region.box] = region.solution.mask
    markers, rest = (points_of(mask)[:, np.argsort(order)] for mask in (inside, ~inside))
    markers[:, axis] = rest[:, axis] = index
    return prompt._replace(
        markers=markers, anti_markers=np.concatenate([prompt.anti_markers, rest])
    )


def _corrected(request: Request, prompt: Prompt, prior: Mask, solver: Solver) -> Iterator[Changes]:
    """Give each stroke that contradicts the prior its piece, and yield the last one's readings."""
    layout = request.image.layout
    changes: Changes = []
    others: Iterator[Region] = iter(())
    wrong = np.zeros_like(prior)  # the marks that the last piece mended
    # Each side starts from the prior, or a removal could cross a bridge that was just added.
    for adding, marked in (True, request.markers), (False, request.anti_markers):
        mask = prior
        while marked is not None and (left := marked & (mask != adding)).any():
            wrong = left
            if len(changes) < _MAX_STROKES:
                first = np.zeros_like(left)
                first.flat[left.argmax()] = True
                left = marked_components(layout, left, first, request.executor, corners=True)
            stroke = Stroke(points_of(left), adding, mask)
            others = corrections(prompt, stroke, search_pieces(prompt, stroke), solver)
            piece, mask = next(others), mask.copy()  # the later readings still need the old one
            np.copyto(mask[piece.box], adding, where=piece.solution.mask)
            changes.append((piece, adding))
    if not changes and prompt.box is not None:
        others = (_outside(prior, region) for region in _objects(request, prompt, solver))
        changes.append((next(others), True))
    yield changes
    for piece in others:
        if np.count_nonzero(wrong[piece.box] & piece.solution.mask) == np.count_nonzero(wrong):
            yield [*changes[:-1], (piece, changes[-1][1])]


def _outside(prior: Mask, region: Region) -> Region:
    mask = region.solution.mask & ~prior[region.box]
    return region._replace(solution=replace(region.solution, mask=mask))


def _dice(a: Region, b: Region) -> float:
    shared = []
    for region, other in (a, b), (b, a):
        ends = (
            (max(q.start - p.start, 0), max(q.stop - p.start, 0))
            for p, q in zip(region.box, other.box, strict=True)
        )
        shared.append(region.solution.mask[tuple(slice(*each) for each in ends)])
    both = np.count_nonzero(shared[0] & shared[1]) if shared[0].size and shared[1].size else 0
    sizes = np.count_nonzero(a.solution.mask) + np.count_nonzero(b.solution.mask)
    return float(2 * both / sizes) if sizes else 1.0


def _result(prompt: Prompt, prior: Mask, changes: Changes) -> Segmentation:
    image, layout, executor = prompt.image, prompt.image.layout, prompt.executor
    mask, u, distance = prior.copy(), prior.astype(np.float32), np.ones(prior.shape, np.float32)
    for region, adding in changes:
        found = region.solution
        np.copyto(mask[region.box], adding, where=found.mask)
        np.copyto(u[region.box], found.u if adding else 0, where=found.mask)
        window, T = region.source.window, region.source.T
        box = window.pixels(layout)
        nearness = 1 - T / max(T.max(), 1e-30)  # resampling fades to 0 beyond a window
        near = resampled(nearness, window, Window.of_box(layout, box), executor)
        np.minimum(distance[box], (1 - near).clip(0, 1), out=distance[box])
    distance[tuple(prompt.markers.T)] = 0
    last = changes[-1][0].solution if changes else None
    c1, c2 = image.intensities(phase_means(layout, image.z, u, executor))
    return Segmentation(
        u=u.reshape(layout.shape),
        mask=mask.reshape(layout.shape),
        energy=last.energy if last else 0.0,
        gap=last.gap if last else 0.0,
        iterations=last.iterations if last else 0,
        converged=all(region.solution.converged for region, _ in changes),
        residuals=last.residuals if last else np.empty(0),
        distance=distance.reshape(layout.shape),
        c1=c1,
        c2=c2,
        theta=None,
        confidence=confidence(prompt, mask),
    )
