"""The default model, which needs one click and no parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoseg._core.checks import values
from geoseg._core.patches import NO_PIXELS, Patch, Points, box_between, points_at, points_of
from geoseg._core.windows import Window
from geoseg._ext.image.components import marked_components
from geoseg._results import Segmentation
from geoseg._solver import Solver
from geoseg.models._auto import parameters
from geoseg.models._auto.box import box_features, box_readings
from geoseg.models._auto.candidates import search, votes
from geoseg.models._auto.correction import Stroke, corrections, search_pieces
from geoseg.models._auto.energy import Prompt
from geoseg.models._auto.refinement import Region, refined
from geoseg.models._auto.result import Changes, result
from geoseg.models._base import Accepts, Model, Request
from geoseg.solvers import PrimalDual

_MAX_STROKES = 8  # that are corrected one at a time; any more go together
_SAME = 0.85  # candidates with a Dice above this are one reading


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
        dims = request.image.layout.dims
        prompt = Prompt(
            request.image,
            request.executor,
            points_at(request.marker_indices, dims),
            points_at(request.anti_marker_indices, dims),
            box=request.box and request.box.corners,
            grow=self.grow,
        )
        seen: list[Region] = []
        for changes in _readings(request, prompt, request.solver or PrimalDual()):
            if not changes or all(_dice(changes[-1][0], each) <= _SAME for each in seen):
                seen += [region for region, _ in changes[-1:]]
                yield result(prompt, request.prior or NO_PIXELS, changes)


def _readings(request: Request, prompt: Prompt, solver: Solver) -> Iterator[Changes]:
    """Yield the ways to satisfy a request, the likeliest first."""
    if request.prior is not None and request.prior.mask.size:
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
    inside = region.patch.on(tuple(slice(0, n) for n in plane.layout.dims))
    markers, rest = (points_of(mask)[:, np.argsort(order)] for mask in (inside, ~inside))
    markers[:, axis] = rest[:, axis] = index
    return prompt._replace(
        markers=markers, anti_markers=np.concatenate([prompt.anti_markers, rest])
    )


def _corrected(request: Request, prompt: Prompt, prior: Patch, solver: Solver) -> Iterator[Changes]:
    """Give each stroke that contradicts the prior its piece, and yield the last one's readings."""
    changes: Changes = []
    others: Iterator[Region] = iter(())
    wrong = prompt.markers[:0]  # the marks that the last piece mended
    # Each side starts from the prior, or a removal could cross a bridge that was just added.
    for adding, marks in (True, prompt.markers), (False, prompt.anti_markers):
        mask = prior
        while len(marks := marks[mask.at(marks) != adding]):
            wrong = marks
            points = _first_stroke(prompt, marks) if len(changes) < _MAX_STROKES else marks
            stroke = Stroke(points, adding, mask)
            others = corrections(prompt, stroke, search_pieces(prompt, stroke), solver)
            changes.append((next(others), adding))
            mask = mask.changed(changes[-1][0].patch, adding)
    if not changes and prompt.box is not None:
        others = (_outside(prior, region) for region in _objects(request, prompt, solver))
        changes.append((next(others), True))
    yield changes
    for piece in others:
        if piece.patch.at(wrong).all():
            yield [*changes[:-1], (piece, changes[-1][1])]


def _first_stroke(prompt: Prompt, marks: Points) -> Points:
    """Return the marks that are joined to the first one."""
    low = marks.min(axis=0)
    pixels = Window.of_box(prompt.image.layout, box_between(low, marks.max(axis=0)))
    every, first = pixels.cells_at(marks), pixels.cells_at(marks[:1])
    joined = marked_components(pixels.layout, every, first, prompt.executor, corners=True)
    return marks.compress(joined[tuple((marks - low).T)], axis=0)


def _outside(prior: Patch, region: Region) -> Region:
    mask = region.solution.mask & ~prior.on(region.box)
    return region._replace(solution=replace(region.solution, mask=mask))


def _dice(a: Region, b: Region) -> float:
    both = np.count_nonzero(a.solution.mask & b.patch.on(a.box))
    sizes = np.count_nonzero(a.solution.mask) + np.count_nonzero(b.solution.mask)
    return float(2 * both / sizes) if sizes else 1.0
