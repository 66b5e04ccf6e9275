"""The terms that several of the paper's models share, each with its parameters."""

from dataclasses import dataclass

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field
from geoseg._core.problem import Fit, Problem
from geoseg._core.resampling import blurred
from geoseg._ext.energy import terms
from geoseg.models._base import Model, Request


@dataclass(frozen=True, kw_only=True)
class TwoPhase(Model):
    """Chan and Vese's fit ``λ₁ (z − c₁)² − λ₂ (z − c₂)²``, against μ for the boundary."""

    lam: float | tuple[float, float] = values.option(5.0, values.one_or_two)
    mu: float = 1.0

    def _problem(
        self,
        request: Request,
        weight: Field,
        distance: Field | None = None,
        omega_squared: Field | None = None,
    ) -> Problem:
        """Return the energy with this fit. Only a model that has a `theta` gives a distance."""
        fit = Fit(
            z=request.image.z,
            lam=values.numbers("lam", self.lam, 2, 0, values.LARGEST),
            theta=getattr(self, "theta", 0.0),
            distance=distance,
            omega_squared=omega_squared,
            hull=self._start(request),
            means=np.full((2, len(request.image.z)), np.nan),
        )
        return Problem(request.image.layout, weight, np.empty_like(weight), fit)


@dataclass(frozen=True, kw_only=True)
class BlurredEdges(values.Settings):
    """The edge detector ``g = 1/(1 + β|∇(G_σ ∗ z)|²)``."""

    beta: float = 1000.0
    sigma: float = values.option(1.0, values.number, 0, 1000)

    def _edges(self, request: Request) -> Field:
        image, executor = request.image, request.executor

        def compute() -> Field:
            z = blurred(image.z, self.sigma, image.layout, executor) if self.sigma else image.z
            return terms.edge_weight(image.layout, z, self.beta, 1.0, executor)

        return image.cache.get("blurred edges", (self.beta, self.sigma), compute)


@dataclass(frozen=True, kw_only=True)
class MarkerDistance(BlurredEdges):
    """``D = 1 − exp(−d²/2 reach²)``, where d is the distance to the nearest marker."""

    reach: float = values.option(2.0, values.number, 1e-3)

    def _marker_distance(self, request: Request) -> Field:
        d = request.euclidean_distance()
        return np.asarray(-np.expm1(-np.square(d / self.reach) / 2))
