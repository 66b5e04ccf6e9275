"""Liu et al.'s model, which fits the image mostly near markers and edges, and its extension."""

from dataclasses import dataclass

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field, Mask
from geoseg._distance import Distance
from geoseg._ext.image import components
from geoseg._ext.primal_dual import denoising
from geoseg._results import Segmentation
from geoseg._solver import as_solution
from geoseg.models._base import Accepts, Model, Request, as_segmentation
from geoseg.models._terms import MarkerDistance, TwoPhase
from geoseg.solvers import PrimalDual


@dataclass(frozen=True, kw_only=True)
class _FitWeight(MarkerDistance):
    """The weight ω = 1 − D g on the fit of equation (9)."""

    reach: float = values.option(10.0, values.number, 1e-3)

    def _omega_squared(self, request: Request, d: Field) -> Field:
        return np.square(1 - d * self._edges(request), dtype=np.float32)


@dataclass(frozen=True, kw_only=True)
class Liu(_FitWeight, Model):
    """Liu et al.'s two-stage model (9), the paper's M4.

    The first stage minimises ``Σ μ |∇u| + μ₂ |∇u|² + λ ω² (z − u)²``, with ``ω = 1 − D g``. The
    second cuts u between its two means, and keeps the pieces that hold a marker.

    Parameters
    ----------
    lam, mu, mu2 : float
        λ, μ and μ₂.
    beta, sigma, reach : float
        The constants of g and D, as in `Gout`.

    Notes
    -----
    A result's `u` is the smooth image of the first stage, so `mask` is not ``u > threshold``. The
    solver is `PrimalDual`, and its `threshold` says where the cut lies, from the mean outside (0)
    to the mean inside (1). A colour image is first projected on the line from its mean colour to
    that of the markers.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> int(geoseg.segment(image, (20, 15), model=geoseg.models.Liu()).mask.sum())
    400
    """

    lam: float = 5.0
    mu: float = 1.0
    mu2: float = 1.0

    _accepts = Accepts(solvers=(PrimalDual,))

    def _segment(self, request: Request) -> Segmentation:
        layout, executor = request.image.layout, request.executor
        solver = request.solver or PrimalDual()
        d = self._marker_distance(request)
        fidelity = self.lam * self._omega_squared(request, d)
        z = _grey(request.image.z, request.markers)
        u = z.copy() if request.init is None else request.init
        convergence, energy = denoising.solve(layout, self, solver, fidelity, z, u, executor)
        phase = _phase(u, request.markers, solver.threshold)
        mask = components.marked_components(layout, phase, request.markers, executor)
        u, mask = u.reshape(layout.shape), mask.reshape(layout.shape)
        solution = as_solution(u, mask, energy, convergence)
        return as_segmentation(request, solution, None, d)


def _grey(z: Field, markers: Mask) -> Field:
    """Project the channels on the direction in which the markers stand out, within [0, 1]."""
    axis = z[:, markers].mean(axis=1) - z.mean(axis=(1, 2, 3))
    if len(z) == 1 or not axis.any():
        return np.asarray(z.mean(axis=0))
    axis /= abs(axis).sum()
    return np.asarray((np.tensordot(axis, z, 1) - axis.clip(max=0).sum()).clip(0, 1))


def _phase(u: Field, markers: Mask, threshold: float) -> Mask:
    """Split u by two-means clustering from the markers' mean, and return their side."""
    inside, outside = float(u[markers].mean()), float(u.mean())
    for _ in range(100):
        side = (u - (inside + outside) / 2) * (inside - outside) >= 0
        if side.all() or not side.any():
            break
        before, inside, outside = inside, float(u[side].mean()), float(u[~side].mean())
        if inside == before:
            break
    return np.asarray((u - outside - threshold * (inside - outside)) * (inside - outside) >= 0)


@dataclass(frozen=True, kw_only=True)
class LiuGeodesic(_FitWeight, Distance, TwoPhase):
    """The paper's M6 (30): `Geodesic`, with its fit weighted by `Liu`'s ω².

    It minimises ``Σ μ g |∇u| + (ω² (λ₁ (z − c₁)² − λ₂ (z − c₂)²) + θ D_G) u``. The means are
    weighted by ω² too, since those are the ones that fit best.

    Parameters
    ----------
    lam, mu, theta, sweeps, beta, diffusion, fidelity, cost_floor, euclidean_weight, anti_decay
        As in `Geodesic`.
    sigma, reach : float
        The constants of ω, as in `Liu`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> outline = geoseg.polygon([(12, 7), (12, 22), (27, 22), (27, 7)], image.shape)
    >>> model = geoseg.models.LiuGeodesic()
    >>> mask = geoseg.segment(image, outline, model=model).mask
    >>> bool(mask[11, 6]), bool(mask[20, 50])
    (True, False)
    """

    theta: float = 10.0

    _accepts = Accepts(anti_markers=True)

    def _segment(self, request: Request) -> Segmentation:
        distance = request.geodesic_distance(self)
        omega_squared = self._omega_squared(request, self._marker_distance(request))
        weight = request.image.edge_weight(self.beta, self.mu, request.executor)
        return self._solve(request, self._problem(request, weight, distance, omega_squared))
