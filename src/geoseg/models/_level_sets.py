"""The level-set models, which move an initial contour by gradient descent to a local minimum.

The object is where a level-set function φ is positive. The solution is u = H(φ), where H is a step
function that is smoothed over one pixel. Each model's functional takes some of its terms from Rada
and Chen's, which is the paper's equation (4). A few models add a term of their own.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field
from geoseg._core.patches import middle
from geoseg._core.problem import Problem
from geoseg._distance import Distance
from geoseg._ext import Executor
from geoseg._ext.aos import level_set
from geoseg._ext.energy.energy import energy
from geoseg._ext.marching import euclidean
from geoseg._results import Segmentation
from geoseg._solver_base import as_solution
from geoseg.models._base import Accepts, Model, Request, as_segmentation
from geoseg.models._terms import BlurredEdges, MarkerDistance, TwoPhase
from geoseg.solvers import AOS

# A contour around only a few pixels collapses under its own curvature. So the start includes a
# ball, whose radius is this many pixels for each dimension: 3 in a slice, and 4.5 in a volume.
_START_RADIUS_PER_DIMENSION = 1.5

# This limits the size of the balloon force, in either direction.
_MAX_BALLOON = 100


class LevelSetSettings(NamedTuple):
    """The settings of the level-set kernel, `_ext/aos/level_set.pyx`, which reads them by name.

    Attributes
    ----------
    tau, epsilon2, tol, max_iter
        As in `AOS`.
    patience : int
        As in `AOS`, with 0 in place of None.
    gamma : float
        γ, the weight of the area term, or 0 if the model has no such term.
    area : float
        A₁, the area in pixels towards which that term pulls the object.
    local : bool
        Whether only the contour moves, so that no new piece can appear away from it.
    """

    tau: float
    epsilon2: float
    tol: float
    max_iter: int
    patience: int
    gamma: float
    area: float
    local: bool


class _LevelSet(Model):
    """The base of the level-set models, which replaces the convex solve with the level-set flow."""

    _accepts = Accepts(solvers=(AOS,))
    # In a local model only the contour moves, so no new piece can appear away from it.
    _is_local: ClassVar[bool] = True

    def _area_weight(self) -> float:
        """Return γ, the weight of the area term. A model that has the term overrides this."""
        return 0.0

    def _default_start(self, request: Request) -> Field:
        """Return the initial u: the markers' convex hull, with a small ball added at its centre.

        With only one or two markers, there is a ball around each marker and no hull.
        """
        layout, markers = request.image.layout, request.markers
        if np.count_nonzero(markers) <= 2:
            # Two clicks may be in two objects, so each gets a ball and they are not joined.
            hull, centres = markers, markers
        else:
            hull, centres = request.hull(), np.zeros_like(markers)
            centres[middle(hull)] = True
        radius = _START_RADIUS_PER_DIMENSION * layout.ndim
        balls = euclidean.distance(layout, centres, request.executor) <= radius
        return (hull | balls).astype(np.float32)

    def _solve(
        self, request: Request, problem: Problem, distance: Field | None = None
    ) -> Segmentation:
        """Follow the level-set flow. The energy in the result is the value of `_functional`."""
        solver = self._checked_solver(request)
        gamma = self._area_weight()
        settings = LevelSetSettings(
            tau=solver.tau,
            epsilon2=solver.epsilon2,
            tol=solver.tol,
            max_iter=solver.max_iter,
            patience=solver.patience or 0,
            gamma=gamma,
            area=float(request.hull().sum()) if gamma else 0.0,
            local=self._is_local,
        )
        u = self._initial_u(request, problem)
        convergence = level_set.solve(problem, settings, u, request.executor)
        value = _functional(problem, settings, u, request.executor)
        u = u.reshape(problem.layout.shape)
        solution = as_solution(u, u > solver.threshold, value, convergence)
        return as_segmentation(request, solution, problem.fit, distance)

    def _checked_solver(self, request: Request) -> AOS:
        """Return the request's solver, but refuse one that sets the penalty, which is unused."""
        solver = request.solver or AOS()
        # `check_solver` has already refused any other solver.
        assert isinstance(solver, AOS)
        for name in "zeta", "epsilon":
            if getattr(solver, name) != getattr(AOS, name):
                raise ValueError(
                    f"{type(self).__name__} has no penalty, so AOS's {name} would have no effect"
                )
        return solver


def _functional(
    problem: Problem, settings: LevelSetSettings, u: Field, executor: Executor
) -> float:
    """Return a model's functional at u, including the terms that `problem` leaves out."""
    value = energy(problem.layout, problem.weight, problem.forcing, u, executor)

    # The area term adds the squared errors in the areas inside and outside the contour. The two
    # squares are equal, which gives the factor of 2.
    excess_area = float(u.sum(dtype=float)) - settings.area
    value += 2 * settings.gamma * excess_area**2 / u.size

    fit = problem.fit
    if fit is not None:
        # The forcing leaves out Σ λ₂ (z − c₂)², which does not depend on u. Like the rest of the
        # fit, that sum is a mean over the channels.
        c2 = fit.means[1].reshape(-1, 1, 1, 1).astype(np.float32)
        squared_errors = np.square(fit.z - c2)
        value += fit.lam[1] * float(squared_errors.sum(dtype=float)) / len(fit.z)
    return value


@dataclass(frozen=True, kw_only=True)
class ChanVese(TwoPhase, _LevelSet):
    """Chan and Vese's model, which finds every object whose intensity is like the marked one's.

    Its functional is ``Σ μ |∇H| + λ₁ (z − c₁)² H + λ₂ (z − c₂)² (1 − H)``, the paper's equation
    (2). H is 1 inside the contour and 0 outside, z is the image scaled to [0, 1], and c₁ and c₂ are
    the means of z inside and outside. The markers only give the initial contour.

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

    _is_local = False

    def _segment(self, request: Request) -> Segmentation:
        weight = np.full(request.image.layout.dims, self.mu, np.float32)
        return self._solve(request, self._problem(request, weight))


@dataclass(frozen=True, kw_only=True)
class GeodesicActiveContour(BlurredEdges, _LevelSet):
    """Caselles, Kimmel and Sapiro's contour, which settles on the nearest strong edge.

    Its functional is ``Σ g |∇H| − ν g H``, where H is 1 inside the contour and 0 outside. The edge
    detector is ``g = 1/(1 + β|∇(G_σ ∗ z)|²)``, where G_σ is a Gaussian blur.

    Parameters
    ----------
    balloon : float
        ν, the balloon force. A positive value inflates the contour, which suits markers inside the
        object. Use 0 or less for an outline around the object.
    beta : float
        β, the sensitivity to edges. Raise it if the balloon force pushes the contour through a weak
        edge, such as one between thick slices.
    sigma : float
        σ, the width of the blur, in pixels along the axis with the smallest spacing.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> mask = geoseg.segment(image, (20, 15), model=geoseg.models.GeodesicActiveContour()).mask
    >>> bool(mask[12, 8]), bool(mask[20, 32])
    (True, False)
    """

    balloon: float = values.option(0.6, values.number, -_MAX_BALLOON, _MAX_BALLOON)

    def _segment(self, request: Request) -> Segmentation:
        edge_detector = self._edge_detector(request)
        forcing = edge_detector * np.float32(-self.balloon)
        return self._solve(request, Problem(request.image.layout, edge_detector, forcing))


@dataclass(frozen=True, kw_only=True)
class Gout(MarkerDistance, _LevelSet):
    """Gout, Le Guyader and Vese's contour, which is drawn to the markers as well as to edges.

    Its functional is ``Σ D g |∇H| − ν g H``, with g and H as in `GeodesicActiveContour`. For the
    distance d to the nearest marker, ``D = 1 − exp(−d²/(2 reach²))``. So markers on a faint part of
    the boundary hold the contour there.

    Parameters
    ----------
    balloon, beta, sigma : float
        As in `GeodesicActiveContour`.
    reach : float
        The distance over which a marker attracts the contour, in the same unit as `sigma`.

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

    balloon: float = values.option(0.6, values.number, -_MAX_BALLOON, _MAX_BALLOON)

    def _segment(self, request: Request) -> Segmentation:
        edge_detector = self._edge_detector(request)
        marker_distance = self._marker_distance(request)
        weight = marker_distance * edge_detector
        forcing = edge_detector * np.float32(-self.balloon)
        return self._solve(request, Problem(request.image.layout, weight, forcing), marker_distance)


@dataclass(frozen=True, kw_only=True)
class _WithFit(MarkerDistance, TwoPhase, _LevelSet):
    """The base of the models that have `Gout`'s edge weight and `ChanVese`'s fitting term."""

    def _segment(self, request: Request) -> Segmentation:
        marker_distance = self._marker_distance(request)
        weight = marker_distance * self._edge_detector(request) * np.float32(self.mu)
        return self._solve(request, self._fitting_problem(request, weight), marker_distance)

    def _fitting_problem(self, request: Request, weight: Field) -> Problem:
        """Return the problem to solve. A model that adds a term to the forcing overrides this."""
        return self._problem(request, weight)


@dataclass(frozen=True, kw_only=True)
class _WithArea(_WithFit):
    """The base of the models that also have the area term of equation (4)."""

    gamma: float = 3.0

    def _area_weight(self) -> float:
        return self.gamma


@dataclass(frozen=True, kw_only=True)
class BadshahChen(_WithFit):
    """Badshah and Chen's model: `Gout`'s edge weight with `ChanVese`'s fitting term.

    Its functional is ``Σ μ D g |∇H| + λ₁ (z − c₁)² H + λ₂ (z − c₂)² (1 − H)``. The mask leaves
    out other objects only because the contour cannot jump to them. So the mask includes any similar
    object that touches the marked one.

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
    """Rada and Chen's model: `BadshahChen`, with a term for the object's area.

    The term is ``γ ((Σ H − A₁)² + (Σ (1 − H) − A₂)²)/N``, which keeps the object's area near A₁,
    the area of the markers' convex hull. N is the area of the image, and A₂ = N − A₁. The markers
    should outline the object, on each of its slices.

    The paper gives this model as its equation (4), and calls it M2.

    Parameters
    ----------
    gamma : float
        γ, the weight of the area term.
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
    """`RadaChen`, with a term for the geodesic distance. The paper calls this model M5.

    The term is ``θ Σ D_G H``, where D_G is the geodesic distance from the markers, as in
    `Geodesic`.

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

    def _fitting_problem(self, request: Request, weight: Field) -> Problem:
        distance = request.geodesic_distance(self)
        return self._problem(request, weight, theta=self.theta, distance=distance)
