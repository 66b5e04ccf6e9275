"""Liu et al.'s model, which trusts the image only near markers and edges, and its extension."""

from dataclasses import dataclass

import numpy as np

from geoseg import _ext
from geoseg._distance import Distance
from geoseg._inputs import values
from geoseg._layout import Field, Mask
from geoseg._problem import Problem
from geoseg._results import Segmentation, Solution
from geoseg._scene import Scene
from geoseg.models._base import Model, Request, described
from geoseg.models._terms import Remoteness, TwoPhase
from geoseg.solvers import PrimalDual


@dataclass(frozen=True, kw_only=True)
class _Trust(Remoteness):
    """ω = 1 − D g."""

    reach: float = values.option(10.0, values.number, 1e-3)

    def _emphasis(self, scene: Scene, remoteness: Field, runner: _ext.Runner) -> Field:
        return np.square(1 - remoteness * self._edges(scene, runner), dtype=np.float32)


@dataclass(frozen=True, kw_only=True)
class Liu(_Trust, Model):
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

    _solvers = (PrimalDual,)

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        layout, solver = scene.layout, request.solver or PrimalDual()
        remoteness = self._remoteness(scene, request.markers, runner)
        fidelity = self.lam * self._emphasis(scene, remoteness, runner)
        z = _grey(scene.z, request.markers)
        u = z.copy() if request.init is None else request.init
        residuals, converged, gap, energy = _ext.denoising.solve(
            layout, solver.tol, solver.max_iter, self.mu, self.mu2, fidelity, z, u, runner
        )
        phase = _phase(u, request.markers, solver.threshold)
        solution = Solution(
            u=u.reshape(layout.shape),
            mask=_ext.flooding.pieces(layout, phase, request.markers, runner).reshape(layout.shape),
            energy=energy,
            gap=gap,
            iterations=len(residuals),
            converged=converged,
            residuals=residuals,
        )
        return described(scene, solution, runner, None, remoteness)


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
class LiuGeodesic(_Trust, Distance, TwoPhase):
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

    _takes_anti_markers = True

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        distance = self._distance(scene, request.markers, request.anti_markers, runner)
        emphasis = self._emphasis(scene, self._remoteness(scene, request.markers, runner), runner)
        weight = scene.edge_weight(self.beta, self.mu, runner)
        problem = Problem(scene.layout, weight, self._fit(scene, self.theta, distance, emphasis))
        return self._solve(scene, problem, request, runner)
