"""The level-set models. Each is a part of Rada and Chen's functional (4), or adds to it."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field
from geoseg._core.patches import middle
from geoseg._core.problem import Problem
from geoseg._distance import Distance
from geoseg._ext.aos import level_set
from geoseg._ext.energy.energy import energy
from geoseg._ext.marching import euclidean
from geoseg._results import Segmentation
from geoseg._solver import as_solution
from geoseg.models._base import Accepts, Model, Request, as_segmentation
from geoseg.models._terms import BlurredEdges, MarkerDistance, TwoPhase
from geoseg.solvers import AOS


class Flow(NamedTuple):
    """The settings of the level-set kernel, which _ext/aos/level_set.pyx explains."""

    tau: float
    epsilon2: float
    tol: float
    max_iter: int
    patience: int
    gamma: float
    area: float
    local: bool


class _LevelSet(Model):
    """A model whose u is H(φ), and which descends to a minimum near its start."""

    _accepts = Accepts(solvers=(AOS,))
    _local: ClassVar[bool] = True  # no new piece appears away from the contour

    def _start(self, request: Request) -> Field:
        """Add a ball to the markers' hull, since a contour of a few pixels collapses."""
        layout, markers, executor = request.image.layout, request.markers, request.executor
        if np.count_nonzero(markers) <= 2:  # they enclose nothing, and may be in two objects
            hull = centre = markers
        else:
            hull, centre = request.hull(), np.zeros_like(markers)
            centre[middle(hull)] = True
        ball = euclidean.distance(layout, centre, executor) <= 1.5 * layout.axes
        return (hull | ball).astype(np.float32)

    def _solve(
        self, request: Request, problem: Problem, distance: Field | None = None
    ) -> Segmentation:
        """Follow the level-set flow, and report the whole functional as the energy."""
        layout, executor = problem.layout, request.executor
        aos, gamma = request.solver or AOS(), getattr(self, "gamma", 0.0)
        assert isinstance(aos, AOS)
        for name in "zeta", "epsilon":
            if getattr(aos, name) != getattr(AOS, name):
                raise ValueError(f"{type(self).__name__} has no penalty, so AOS's {name} is no use")
        area = float(request.hull().sum()) if gamma else 0.0
        flow = Flow(
            aos.tau,
            aos.epsilon2,
            aos.tol,
            aos.max_iter,
            aos.patience or 0,
            gamma,
            area,
            self._local,
        )
        u = self._initial_u(request, problem)
        convergence = level_set.solve(problem, flow, u, executor)

        value = energy(layout, problem.weight, problem.forcing, u, executor)
        value += 2 * gamma * (float(u.sum(dtype=float)) - area) ** 2 / u.size
        if fit := problem.fit:  # the forcing leaves out the constant Σ λ₂ (z − c₂)²
            misfit = np.square(fit.z - fit.means[1].reshape(-1, 1, 1, 1).astype(np.float32))
            value += fit.lam[1] * float(misfit.sum(dtype=float)) / len(misfit)
        u = u.reshape(layout.shape)
        solution = as_solution(u, u > aos.threshold, value, convergence)
        return as_segmentation(request, solution, problem.fit, distance)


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

    _local = False

    def _segment(self, request: Request) -> Segmentation:
        weight = np.full(request.image.layout.dims, self.mu, np.float32)
        return self._solve(request, self._problem(request, weight))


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

    def _segment(self, request: Request) -> Segmentation:
        g = self._edges(request)
        problem = Problem(request.image.layout, g, g * np.float32(-self.balloon))
        return self._solve(request, problem)


@dataclass(frozen=True, kw_only=True)
class Gout(MarkerDistance, _LevelSet):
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

    def _segment(self, request: Request) -> Segmentation:
        g, d = self._edges(request), self._marker_distance(request)
        problem = Problem(request.image.layout, d * g, g * np.float32(-self.balloon))
        return self._solve(request, problem, d)


@dataclass(frozen=True, kw_only=True)
class _WithFit(MarkerDistance, TwoPhase, _LevelSet):
    """Gout's boundary, with the two-phase fit."""

    def _geodesic(self, request: Request) -> Field | None:
        return None

    def _segment(self, request: Request) -> Segmentation:
        d = self._marker_distance(request)
        weight = d * self._edges(request) * np.float32(self.mu)
        geodesic = self._geodesic(request)
        problem = self._problem(request, weight, geodesic)
        return self._solve(request, problem, d)


@dataclass(frozen=True, kw_only=True)
class _WithArea(_WithFit):
    """Gout's boundary, with the two-phase fit and the area term of equation (4)."""

    gamma: float = 3.0


@dataclass(frozen=True, kw_only=True)
class BadshahChen(_WithFit):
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
class RadaChen(_WithArea):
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
class RadaChenGeodesic(_WithArea, Distance):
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

    _accepts = Accepts(anti_markers=True, solvers=(AOS,))

    def _geodesic(self, request: Request) -> Field:
        return request.geodesic_distance(self)
