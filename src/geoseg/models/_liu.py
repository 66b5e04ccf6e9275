"""Liu et al.'s model and its geodesic form, which fit the image mostly near markers and edges.

Equation numbers, and the names M4 and M6, are those of Roberts, Chen and Irion's paper. The
docstring of `geoseg.models` defines the symbols that all the models share.
"""

from dataclasses import dataclass

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field, Mask
from geoseg._distance import Distance
from geoseg._ext.image import components
from geoseg._ext.primal_dual import denoising
from geoseg._results import Segmentation
from geoseg._solver_base import as_solution
from geoseg.models._base import Accepts, Model, Request, as_segmentation
from geoseg.models._terms import MIN_REACH, MarkerDistance, TwoPhase
from geoseg.solvers import PrimalDual

# The clustering stops once its means no longer change. This limit guards against a cycle.
_MAX_CLUSTERING_STEPS = 100


@dataclass(frozen=True, kw_only=True)
class _FitWeight(MarkerDistance):
    """The weight ω = 1 − D g of the fitting term in equation (9).

    D is 0 on the markers and rises to 1 away from them, and the edge detector g is near 0 on edges.
    So ω is near 1 at markers and on edges.
    """

    reach: float = values.option(10.0, values.number, MIN_REACH)

    def _omega_squared(self, request: Request, marker_distance: Field) -> Field:
        return np.square(1 - marker_distance * self._edge_detector(request), dtype=np.float32)


@dataclass(frozen=True, kw_only=True)
class Liu(_FitWeight, Model):
    """Liu et al.'s two-stage model, which is equation (9) and M4 in Roberts, Chen and Irion.

    The first stage smooths the image z, by minimising ``Σ μ |∇u| + μ₂ |∇u|² + λ ω² (z − u)²``. The
    weight ``ω = 1 − D g`` is near 1 at the markers and on edges, with D and g as in `Gout`. The
    second stage thresholds u, and keeps the connected components that hold a marker.

    Parameters
    ----------
    lam : float
        λ, the weight of the fit to the image.
    mu, mu2 : float
        μ and μ₂, the weights of the total variation and of the squared gradient.
    beta, sigma, reach : float
        The parameters of g and D, as in `Gout`.

    Notes
    -----
    The solver must be `PrimalDual`. A result's `u` is the smoothed image of the first stage, so
    `mask` is not ``u > threshold``. Instead, the solver's `threshold` sets the cut as a fraction
    of the way from the mean of u outside the object to the mean of u inside it.

    A colour image is first converted to grey, by projecting it onto the line from its mean colour
    to the mean colour of the markers.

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
        marker_distance = self._marker_distance(request)
        fidelity = self.lam * self._omega_squared(request, marker_distance)
        z = _project_to_grey(request.image.z, request.markers)
        u = z.copy() if request.init is None else request.init
        convergence, energy = denoising.solve(layout, self, solver, fidelity, z, u, executor)

        phase = _threshold_by_two_means(u, request.markers, solver.threshold)
        mask = components.marked_components(layout, phase, request.markers, executor)
        u, mask = u.reshape(layout.shape), mask.reshape(layout.shape)
        solution = as_solution(u, mask, energy, convergence)
        return as_segmentation(request, solution, fit=None, distance=marker_distance)


def _project_to_grey(z: Field, markers: Mask) -> Field:
    """Project the channels onto the direction in which the markers differ from the image's mean."""
    direction = z[:, markers].mean(axis=1) - z.mean(axis=(1, 2, 3))
    if len(z) == 1 or not direction.any():
        return np.asarray(z.mean(axis=0))
    # Each channel is in [0, 1]. So if the direction's absolute values sum to 1, the projection lies
    # in [lowest, lowest + 1], where `lowest` is the sum of the direction's negative values.
    direction /= abs(direction).sum()
    lowest = direction.clip(max=0).sum()
    return np.asarray((np.tensordot(direction, z, 1) - lowest).clip(0, 1))


def _threshold_by_two_means(u: Field, markers: Mask, threshold: float) -> Mask:
    """Split the values of u into two clusters by k-means, and return the markers' cluster.

    The final cut lies `threshold` of the way from the other cluster's mean to that of the markers'
    cluster.
    """
    mean_inside, mean_outside = float(u[markers].mean()), float(u.mean())
    for _ in range(_MAX_CLUSTERING_STEPS):
        contrast = mean_inside - mean_outside
        midpoint = (mean_inside + mean_outside) / 2
        # The factor `contrast` makes the markers' side positive, for a bright or a dark object.
        is_inside = (u - midpoint) * contrast >= 0
        if is_inside.all() or not is_inside.any():
            break
        previous_mean = mean_inside
        mean_inside, mean_outside = float(u[is_inside].mean()), float(u[~is_inside].mean())
        if mean_inside == previous_mean:
            break
    contrast = mean_inside - mean_outside
    return np.asarray((u - mean_outside - threshold * contrast) * contrast >= 0)


@dataclass(frozen=True, kw_only=True)
class LiuGeodesic(_FitWeight, Distance, TwoPhase):
    """`Geodesic`, with its fitting term weighted by `Liu`'s ω².

    This is equation (30) and M6 in Roberts, Chen and Irion. It minimises
    ``Σ μ g |∇u| + (ω² (λ₁ (z − c₁)² − λ₂ (z − c₂)²) + θ D_G) u``. The means c₁ and c₂ are weighted
    by ω² too, since weighted means minimise the weighted fit.

    Parameters
    ----------
    lam, mu, theta, sweeps, beta, diffusion, fidelity, cost_floor, euclidean_weight, anti_decay
        As in `Geodesic`.
    sigma, reach : float
        The parameters of ω, as in `Liu`.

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
        problem = self._problem(
            request, weight, theta=self.theta, distance=distance, omega_squared=omega_squared
        )
        return self._solve(request, problem)
