"""The level-set models. Each is a part of Rada and Chen's functional (4), or adds to it."""

from dataclasses import dataclass, replace

import numpy as np

from geoseg import _ext
from geoseg._distance import Distance
from geoseg._inputs import values
from geoseg._layout import Field, Mask
from geoseg._problem import Contour, Fit, Problem
from geoseg._results import Segmentation
from geoseg._scene import Scene
from geoseg._shapes import middle
from geoseg.models._base import Model, Request
from geoseg.models._terms import BlurredEdges, Remoteness, TwoPhase
from geoseg.solvers import AOS

_LOCAL = Contour(local=True)


class _LevelSet(Model):
    """A model whose u is H(φ), and which descends to a minimum near its start."""

    _solvers = (AOS,)

    def _start(self, scene: Scene, markers: Mask, runner: _ext.Runner) -> Mask:
        """Add a ball to the markers' hull, since a contour of a few pixels collapses."""
        if np.count_nonzero(markers) <= 2:  # they enclose nothing, and may be in two objects
            hull = centre = markers
        else:
            hull, centre = super()._start(scene, markers, runner), np.zeros_like(markers)
            centre[middle(hull)] = True
        radius = 1.5 * scene.layout.axes
        return hull | (_ext.euclidean.distance(scene.layout, centre, runner) <= radius)

    def _evolve(
        self,
        scene: Scene,
        request: Request,
        runner: _ext.Runner,
        weight: Field,
        forcing: Field | Fit,
        contour: Contour = _LOCAL,
        distance: Field | None = None,
    ) -> Segmentation:
        """Solve, and report the whole functional as the energy."""
        for name in "zeta", "epsilon":
            if getattr(request.solver or AOS, name) != getattr(AOS, name):
                raise ValueError(f"{type(self).__name__} has no penalty, so AOS's {name} is no use")
        problem = Problem(scene.layout, np.asarray(weight, np.float32), forcing, contour=contour)
        result = self._solve(scene, problem, request, runner, distance)
        excess = float(result.u.sum(dtype=float)) - contour.area
        energy = result.energy + 2 * contour.gamma * excess**2 / result.u.size
        if isinstance(forcing, Fit):
            misfit = np.square(scene.z - np.reshape(result.c2, (-1, 1, 1, 1)).astype(np.float32))
            energy += forcing.lam[1] * float(misfit.sum(dtype=float)) / len(misfit)
        return replace(result, energy=energy)


@dataclass(frozen=True, kw_only=True)
class ChanVese(TwoPhase, _LevelSet):
    """Chan and Vese's model (2), which finds every like object.

    It descends on ``Σ μ |∇H| + λ₁ (z − c₁)² H + λ₂ (z − c₂)² (1 − H)``, where H is the step
    function of a level-set function. The markers are only the start.

    Parameters
    ----------
    lam, mu : optional
        As in `Geodesic`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> int(geoseg.segment(image, (20, 15), model=geoseg.models.ChanVese()).mask.sum())
    800
    """

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        weight = np.full(scene.layout.dims, self.mu, np.float32)
        return self._evolve(scene, request, runner, weight, self._fit(scene), Contour(local=False))


@dataclass(frozen=True, kw_only=True)
class GeodesicActiveContour(BlurredEdges, _LevelSet):
    """Caselles, Kimmel and Sapiro's contour, which settles on the nearest strong edge.

    It descends on ``Σ g |∇H| − ν g H``, with ``g = 1/(1 + β|∇(G_σ ∗ z)|²)``.

    Parameters
    ----------
    balloon : float
        ν. Above 0 it inflates the contour, for markers inside the object. Use 0 or less for an
        outline around it. The contour leaks through an edge that is too weak for ν, as one
        between thick slices can be: then raise `beta`.
    beta : float
        β, how much an edge counts.
    sigma : float
        σ, the width of the blur, in pixels of the smallest spacing.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> mask = geoseg.segment(image, (20, 15), model=geoseg.models.GeodesicActiveContour()).mask
    >>> bool(mask[12, 8]), bool(mask[20, 32])
    (True, False)
    """

    balloon: float = values.option(0.6, values.number, -100, 100)

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        g = self._edges(scene, runner)
        return self._evolve(scene, request, runner, g, g * np.float32(-self.balloon))


@dataclass(frozen=True, kw_only=True)
class Gout(Remoteness, _LevelSet):
    """Gout, Le Guyader and Vese's contour, which is drawn to the markers as well as to edges.

    It descends on ``Σ D g |∇H| − ν g H``, with ``D = 1 − exp(−d²/2 reach²)`` for the distance d to
    the nearest marker. Markers on a faint part of the boundary hold the contour there.

    Parameters
    ----------
    balloon, beta, sigma : float
        As in `GeodesicActiveContour`.
    reach : float
        How far a marker draws the contour, in pixels of the smallest spacing.

    Examples
    --------
    With no edge at all, the contour stays on the markers.

    >>> import numpy as np, geoseg
    >>> radius = np.hypot(*np.mgrid[-30:31, -30:31])
    >>> model = geoseg.models.Gout(balloon=0)
    >>> mask = geoseg.segment(0 * radius, abs(radius - 19.5) < 0.5, model=model).mask
    >>> geoseg.dice(mask, radius < 20) > 0.95
    True
    """

    balloon: float = values.option(0.6, values.number, -100, 100)

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        g, d = self._edges(scene, runner), self._remoteness(scene, request.markers, runner)
        return self._evolve(scene, request, runner, d * g, g * np.float32(-self.balloon), _LOCAL, d)


@dataclass(frozen=True, kw_only=True)
class _Fitted(Remoteness, TwoPhase, _LevelSet):
    """Gout's boundary, with the two-phase fit."""

    def _contour(self, scene: Scene, markers: Mask, runner: _ext.Runner) -> Contour:
        return _LOCAL

    def _forcing(self, scene: Scene, request: Request, runner: _ext.Runner) -> Fit:
        return self._fit(scene)

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        d = self._remoteness(scene, request.markers, runner)
        weight = d * self._edges(scene, runner) * np.float32(self.mu)
        forcing = self._forcing(scene, request, runner)
        contour = self._contour(scene, request.markers, runner)
        return self._evolve(scene, request, runner, weight, forcing, contour, d)


@dataclass(frozen=True, kw_only=True)
class _Sized(_Fitted):
    """That, with the area term."""

    gamma: float = 3.0

    def _contour(self, scene: Scene, markers: Mask, runner: _ext.Runner) -> Contour:
        hull = _ext.hull.convex_hull(scene.layout, markers, runner)
        return Contour(True, self.gamma, float(np.count_nonzero(hull)))


@dataclass(frozen=True, kw_only=True)
class BadshahChen(_Fitted):
    """Badshah and Chen's model: `Gout`'s boundary with `ChanVese`'s fit.

    It descends on ``Σ μ D g |∇H| + λ₁ (z − c₁)² H + λ₂ (z − c₂)² (1 − H)``. It is selective only
    because the contour moves by itself, so it takes in any like object that touches the marked one.

    Parameters
    ----------
    lam, mu : optional
        As in `Geodesic`.
    beta, sigma, reach : float
        As in `Gout`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> int(geoseg.segment(image, (20, 15), model=geoseg.models.BadshahChen()).mask.sum())
    400
    """


@dataclass(frozen=True, kw_only=True)
class RadaChen(_Sized):
    """Rada and Chen's model (4), the paper's M2: `BadshahChen`, held to the markers' area.

    It adds ``γ ((Σ H − A₁)² + (Σ (1 − H) − A₂)²)/N``. A₁ is the area of the markers' convex hull, N
    that of the image, and A₂ = N − A₁. Markers should outline the object, on each of its slices.

    Parameters
    ----------
    gamma : float
        γ, how much the area counts.
    lam, mu, beta, sigma, reach : optional
        As in `BadshahChen`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> outline = geoseg.polygon([(12, 7), (12, 22), (27, 22), (27, 7)], image.shape)
    >>> int(geoseg.segment(image, outline, model=geoseg.models.RadaChen()).mask.sum())
    400
    """


@dataclass(frozen=True, kw_only=True)
class RadaChenGeodesic(_Sized, Distance):
    """The paper's M5: `RadaChen`, with the geodesic term ``θ Σ D_G H``.

    Parameters
    ----------
    theta, sweeps, diffusion, fidelity, cost_floor, euclidean_weight, anti_decay : optional
        As in `Geodesic`.
    gamma, lam, mu, beta, sigma, reach : optional
        As in `RadaChen`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> outline = geoseg.polygon([(12, 7), (12, 22), (27, 22), (27, 7)], image.shape)
    >>> mask = geoseg.segment(image, outline, model=geoseg.models.RadaChenGeodesic()).mask
    >>> bool(mask[11, 6]), bool(mask[20, 50])
    (True, False)
    """

    theta: float = 3.0

    _takes_anti_markers = True

    def _forcing(self, scene: Scene, request: Request, runner: _ext.Runner) -> Fit:
        distance = self._distance(scene, request.markers, request.anti_markers, runner)
        return self._fit(scene, self.theta, distance)
