"""The convex relaxations that came before the paper's model."""

from dataclasses import dataclass

import numpy as np

from geoseg import _ext
from geoseg._problem import Problem
from geoseg._results import Segmentation
from geoseg._scene import Scene
from geoseg.models._base import Request
from geoseg.models._terms import TwoPhase


@dataclass(frozen=True, kw_only=True)
class ConvexChanVese(TwoPhase):
    """Chan, Esedoglu and Nikolova's convex form of `ChanVese`, which finds every like object.

    It minimises ``Σ μ |∇u| + (λ₁ (z − c₁)² − λ₂ (z − c₂)²) u``. The markers give the first means.

    Parameters
    ----------
    lam, mu : optional
        As in `Geodesic`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> int(geoseg.segment(image, (20, 15), model=geoseg.models.ConvexChanVese()).mask.sum())
    800
    """

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        weight = np.full(scene.layout.dims, self.mu, np.float32)
        return self._solve(scene, Problem(scene.layout, weight, self._fit(scene)), request, runner)


@dataclass(frozen=True, kw_only=True)
class SpencerChen(TwoPhase):
    """Spencer and Chen's convex model (8), the paper's M3.

    It minimises ``Σ μ g |∇u| + (λ₁ (z − c₁)² − λ₂ (z − c₂)² + θ D_E) u``, where D_E is the
    Euclidean distance from the markers, over its maximum. Markers should cover most of the object.

    Parameters
    ----------
    lam, mu, theta, beta : optional
        As in `Geodesic`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> outline = geoseg.polygon([(12, 7), (12, 22), (27, 22), (27, 7)], image.shape)
    >>> model = geoseg.models.SpencerChen(theta=15)
    >>> int(geoseg.segment(image, outline, model=model).mask.sum())
    400
    """

    theta: float = 10.0
    beta: float = 1000.0

    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        distance = _ext.euclidean.distance(scene.layout, request.markers, runner)
        _ext.maps.normalise_in_place(scene.layout, distance, runner)
        weight = scene.edge_weight(self.beta, self.mu, runner)
        problem = Problem(scene.layout, weight, self._fit(scene, self.theta, distance))
        return self._solve(scene, problem, request, runner)
