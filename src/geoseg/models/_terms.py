"""The terms that several of the paper's models share, each with its parameters."""

from dataclasses import dataclass

import numpy as np

from geoseg import _ext
from geoseg._inputs import values
from geoseg._layout import Field, Mask
from geoseg._problem import Fit
from geoseg._resampling import blurred
from geoseg._scene import Scene
from geoseg.models._base import Model


@dataclass(frozen=True, kw_only=True)
class TwoPhase(Model):
    """Chan and Vese's fit ``λ₁ (z − c₁)² − λ₂ (z − c₂)²``, against μ for the boundary."""

    lam: float | tuple[float, float] = values.option(5.0, values.one_or_two)
    mu: float = 1.0

    def _fit(
        self,
        scene: Scene,
        theta: float = 0.0,
        distance: Field | None = None,
        emphasis: Field | None = None,
    ) -> Fit:
        lam = values.numbers("lam", self.lam, 2, 0, values.LARGEST)
        return Fit(scene.z, lam, theta, distance, emphasis)


@dataclass(frozen=True, kw_only=True)
class BlurredEdges(values.Settings):
    """The edge detector ``g = 1/(1 + β|∇(G_σ ∗ z)|²)``."""

    beta: float = 1000.0
    sigma: float = values.option(1.0, values.number, 0, 1000)

    def _edges(self, scene: Scene, runner: _ext.Runner) -> Field:
        def compute() -> Field:
            z = blurred(scene.z, self.sigma, scene.layout, runner) if self.sigma else scene.z
            return _ext.maps.edge_weight(scene.layout, z, self.beta, 1.0, runner)

        return scene.cached("blurred edges", (self.beta, self.sigma), compute)


@dataclass(frozen=True, kw_only=True)
class Remoteness(BlurredEdges):
    """``D = 1 − exp(−d²/2 reach²)``, where d is the distance to the nearest marker."""

    reach: float = values.option(2.0, values.number, 1e-3)

    def _remoteness(self, scene: Scene, markers: Mask, runner: _ext.Runner) -> Field:
        d = _ext.euclidean.distance(scene.layout, markers, runner)
        return np.asarray(-np.expm1(-np.square(d / self.reach) / 2))
