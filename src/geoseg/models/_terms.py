"""The terms that several of the paper's models share.

Each term is a dataclass with the term's parameters and a method that computes it. A model inherits
from the terms that it uses, and so gains their parameters as keyword arguments.
"""

from dataclasses import dataclass

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field
from geoseg._core.problem import Fit, Problem
from geoseg._core.resampling import blurred
from geoseg._ext.energy import terms
from geoseg.models._base import Model, Request

# The distance is divided by `reach`, which must therefore stay clear of 0.
MIN_REACH = 1e-3
# `sigma` is limited because a wider Gaussian filter takes longer to apply.
_MAX_SIGMA = 1000


@dataclass(frozen=True, kw_only=True)
class TwoPhase(Model):
    """Chan and Vese's fitting term ``λ₁ (z − c₁)² − λ₂ (z − c₂)²``, and the boundary's weight μ."""

    lam: float | tuple[float, float] = values.option(5.0, values.one_or_two)
    mu: float = 1.0

    def _problem(
        self,
        request: Request,
        weight: Field,
        *,
        theta: float = 0.0,
        distance: Field | None = None,
        omega_squared: Field | None = None,
    ) -> Problem:
        """Return the energy whose forcing is ``omega_squared·(fitting term) + theta·distance``.

        `weight` is the whole edge weight, so the caller must already have multiplied it by μ.
        """
        z = request.image.z
        fit = Fit(
            z=z,
            lam=values.numbers("lam", self.lam, 2, 0, values.LARGEST),
            theta=theta,
            distance=distance,
            omega_squared=omega_squared,
            hull=self._default_start(request),
            means=np.full((2, len(z)), np.nan),
        )
        return Problem(request.image.layout, weight, forcing=np.empty_like(weight), fit=fit)


@dataclass(frozen=True, kw_only=True)
class BlurredEdges(values.Settings):
    """The edge detector ``g = 1/(1 + β|∇(G_σ ∗ z)|²)``, where G_σ is a Gaussian of width σ."""

    beta: float = 1000.0
    sigma: float = values.option(1.0, values.number, 0, _MAX_SIGMA)

    def _edge_detector(self, request: Request) -> Field:
        """Return g, which is near 0 on edges and 1 in flat regions. Do not write to it."""
        image, executor = request.image, request.executor

        def compute() -> Field:
            z = blurred(image.z, self.sigma, image.layout, executor) if self.sigma else image.z
            # The kernel computes μ g, so μ = 1 gives g itself.
            return terms.edge_weight(image.layout, z, self.beta, 1.0, executor)

        return image.cache.get("blurred edges", (self.beta, self.sigma), compute)


@dataclass(frozen=True, kw_only=True)
class MarkerDistance(BlurredEdges):
    """The term ``D = 1 − exp(−d²/(2 reach²))``, where d is the distance to the nearest marker.

    Every model that uses D multiplies it by the edge detector, so this term inherits that one.
    """

    reach: float = values.option(2.0, values.number, MIN_REACH)

    def _marker_distance(self, request: Request) -> Field:
        """Return D, which is 0 on the markers and rises to 1 away from them."""
        distance = request.euclidean_distance()
        return np.asarray(-np.expm1(-np.square(distance / self.reach) / 2))
