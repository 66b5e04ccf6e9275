"""The default model, which needs one click and no parameters."""

from dataclasses import dataclass

import numpy as np

from geoseg import _ext
from geoseg._inputs import values
from geoseg._layout import Field, Mask
from geoseg._resampling import bounding_box, resampled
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

    grow: float = 0.0

    _takes_prior = True

    def __post_init__(self) -> None:
        values.settle(self, grow=values.number("grow", self.grow, -3, 3))

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        if not isinstance(request.solver, PrimalDual | None):
            name = type(request.solver).__name__
            raise ValueError(
                f"AutoGeodesic pins pixels, so its solver cannot be {name}; "
                "use PrimalDual, or model=geoseg.models.Geodesic()"
            )
        dims, tools = scene.layout.dims, Tools(request.solver, runner)
        markers = request.markers
        anti_markers = (
            np.zeros(dims, bool) if request.anti_markers is None else request.anti_markers
        )
        prior = np.zeros(dims, bool) if request.prior is None else request.prior
        result, u = prior.copy(), prior.astype(np.float32)
        pieces: list[Piece] = []
        # Each side starts from the prior, or a removal could cross a bridge that was just added.
        for adding, own, other in (True, markers, anti_markers), (False, anti_markers, markers):
            wall = prior.copy() if adding else ~prior
            while (seeds := own & ~wall).any():
                if len(pieces) < _STROKES and prior.any():
                    first = np.zeros(dims, bool)
                    first.flat[seeds.argmax()] = True
                    seeds = _ext.flooding.pieces(scene.layout, seeds, first, runner, corners=True)
                piece = self._piece(scene, Marks(seeds, other, wall), request.init, tools)
                found = piece.solution.mask
                wall[piece.box][found], result[piece.box][found] = True, adding
                u[piece.box][found] = piece.solution.u[found] if adding else 0
                pieces.append(piece)
        return _result(scene, result, u, markers, pieces, runner)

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
        gap = float(_ext.euclidean.distance(layout, marks.wall, tools.runner)[marks.seeds].max())
        window = bounding_box(
            marks.seeds, (taste.reach * gap + taste.margin) * 2**self.grow, layout
        )
        return find_piece(scene, marks, window, taste.grown(self.grow), init, tools, gap)


def _result(
    scene: Scene, mask: Mask, u: Field, markers: Mask, pieces: list[Piece], runner: _ext.Runner
) -> Segmentation:
    distance = np.ones_like(u)
    for piece in pieces:
        seen = distance[piece.window]
        np.minimum(seen, resampled(piece.distance, seen.shape, runner), out=seen)
    distance[markers] = 0
    last = pieces[-1].solution if pieces else None
    c1, c2 = scene.intensities(_ext.maps.phase_means(scene.layout, scene.z, u, runner))
    return Segmentation(
        u=u.reshape(scene.layout.shape),
        mask=mask.reshape(scene.layout.shape),
        energy=last.energy if last else 0.0,
        gap=last.gap if last else 0.0,
        iterations=last.iterations if last else 0,
        converged=all(piece.solution.converged for piece in pieces),
        residuals=last.residuals if last else np.empty(0),
        distance=distance.reshape(scene.layout.shape),
        c1=c1,
        c2=c2,
        theta=None,
    )
