"""The default model, which needs one click and no parameters."""

import math
from dataclasses import dataclass

import numpy as np

from geoseg import _ext
from geoseg._inputs import values
from geoseg._layout import Field, Layout, Mask
from geoseg._resampling import bounding_box, cropped, resampled
from geoseg._results import Segmentation
from geoseg._scene import Scene
from geoseg.models import _constants
from geoseg.models._base import Model, Request
from geoseg.models._cut import Marks, Tools
from geoseg.models._piece import Piece, find_piece
from geoseg.solvers import PrimalDual

_CLICKS = 16  # more marked pixels than this are strokes
_STROKES = 8  # that are edited one at a time; any more go together


@dataclass(frozen=True, kw_only=True)
class AutoGeodesic(Model):
    """The default model: the cheapest boundary between the markers and the frame.

    It is a convex energy of the paper's form, but it is ours and not the paper's. An edge is judged
    against the contrast that the geodesic distance has met on the way to it, so it needs no λ, θ or
    window. Markers always end inside the mask, and anti-markers outside.

    Parameters
    ----------
    grow : float
        From -3 to 3. Above 0 it favours a larger reading of the same markers, such as a cell rather
        than its nucleus, and below 0 a smaller one. Try 1 or -1 first.

    Notes
    -----
    It solves on a working grid and then in a band of the image's own pixels, by `PrimalDual`.
    A result's `energy`, `gap`, `iterations` and `residuals` are those of the last solve.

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

    _takes_prior = _takes_anti_markers = True
    _solvers = (PrimalDual,)  # it pins pixels

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        dims, tools = scene.layout.dims, Tools(request.solver, runner)
        markers = request.markers
        anti_markers = (
            np.zeros(dims, bool) if request.anti_markers is None else request.anti_markers
        )
        prior = np.zeros(dims, bool) if request.prior is None else request.prior
        pieces: list[tuple[Piece, bool]] = []
        # Each side starts from the prior, or a removal could cross a bridge that was just added.
        for adding, own, other in (True, markers, anti_markers), (False, anti_markers, markers):
            wall = prior.copy() if adding else ~prior
            while (seeds := own & ~wall).any():
                if len(pieces) < _STROKES and prior.any():
                    seeds = _first_stroke(scene.layout, seeds, runner)
                piece = self._piece(scene, Marks(seeds, other, wall), request.init, tools)
                wall[piece.box] |= piece.solution.mask
                pieces.append((piece, adding))
        return _result(scene, prior, markers, pieces, runner)

    def _piece(self, scene: Scene, marks: Marks, init: Field | None, tools: Tools) -> Piece:
        """Find a whole object, or else an edit, whose scale is its distance from the prior."""
        layout = scene.layout
        solid = layout.axes == 3
        if not marks.wall.any():
            flat = (
                _constants.STROKED if np.count_nonzero(marks.seeds) > _CLICKS else _constants.OBJECT
            )
            taste = _constants.SOLID if solid else flat
            window = tuple(slice(0, n) for n in layout.dims)
            return find_piece(scene, marks, window, taste.grown(self.grow), init, tools)
        taste = _constants.SOLID_EDIT if solid else _constants.EDIT
        gap = _gap(layout, marks, tools.runner)
        window = bounding_box(
            marks.seeds, (taste.reach * gap + taste.margin) * 2**self.grow, layout
        )
        return find_piece(scene, marks, window, taste.grown(self.grow), init, tools, gap)


def _first_stroke(layout: Layout, seeds: Mask, runner: _ext.Runner) -> Mask:
    first = np.zeros_like(seeds)
    first.flat[seeds.argmax()] = True
    return _ext.flooding.pieces(layout, seeds, first, runner, corners=True)


def _gap(layout: Layout, marks: Marks, runner: _ext.Runner) -> float:
    """Return the farthest that a seed is from the wall, without measuring the whole image."""
    reach, gap = 4.0, math.inf
    while gap > reach:
        reach = min(4 * reach, gap)
        box = bounding_box(marks.seeds, reach, layout)
        near = marks.within(box)
        gap = float(
            _ext.euclidean.distance(cropped(layout, box), near.wall, runner)[near.seeds].max()
        )
    return gap


def _result(
    scene: Scene, prior: Mask, markers: Mask, pieces: list[tuple[Piece, bool]], runner: _ext.Runner
) -> Segmentation:
    """Add the pieces to the prior, or take them away."""
    mask, u, distance = prior.copy(), prior.astype(np.float32), np.ones(prior.shape, np.float32)
    for piece, adding in pieces:
        found = piece.solution.mask
        np.copyto(mask[piece.box], adding, where=found)
        np.copyto(u[piece.box], piece.solution.u if adding else 0, where=found)
        seen = distance[piece.window]
        np.minimum(seen, resampled(piece.distance, seen.shape, runner), out=seen)
    distance[markers] = 0
    last = pieces[-1][0].solution if pieces else None
    c1, c2 = scene.intensities(_ext.maps.phase_means(scene.layout, scene.z, u, runner))
    return Segmentation(
        u=u.reshape(scene.layout.shape),
        mask=mask.reshape(scene.layout.shape),
        energy=last.energy if last else 0.0,
        gap=last.gap if last else 0.0,
        iterations=last.iterations if last else 0,
        converged=all(piece.solution.converged for piece, _ in pieces),
        residuals=last.residuals if last else np.empty(0),
        distance=distance.reshape(scene.layout.shape),
        c1=c1,
        c2=c2,
        theta=None,
    )
