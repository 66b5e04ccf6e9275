"""Two convex models on which the paper builds: the convex Chan–Vese model, and Spencer–Chen."""

from dataclasses import dataclass

import numpy as np

from geoseg._ext.energy import terms
from geoseg._results import Segmentation
from geoseg.models._base import Request
from geoseg.models._terms import TwoPhase


@dataclass(frozen=True, kw_only=True)
class ConvexChanVese(TwoPhase):
    """Chan, Esedoglu and Nikolova's convex form of `ChanVese`, which finds every similar object.

    It minimises ``Σ μ |∇u| + (λ₁ (z − c₁)² − λ₂ (z − c₂)²) u``. The markers only give the initial
    means, so the mask holds every region whose intensity is similar to theirs.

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

    def _segment(self, request: Request) -> Segmentation:
        weight = np.full(request.image.layout.dims, self.mu, np.float32)
        return self._solve(request, self._problem(request, weight))


@dataclass(frozen=True, kw_only=True)
class SpencerChen(TwoPhase):
    """Spencer and Chen's convex model, which the paper gives as equation (8) and calls M3.

    It minimises ``Σ μ g |∇u| + (λ₁ (z − c₁)² − λ₂ (z − c₂)² + θ D_E) u``, where D_E is the
    Euclidean distance from the markers, divided by its maximum. The markers should cover most of
    the object.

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

    def _segment(self, request: Request) -> Segmentation:
        layout, executor = request.image.layout, request.executor
        distance = request.euclidean_distance()
        terms.normalise_in_place(layout, distance, executor)
        weight = request.image.edge_weight(self.beta, self.mu, executor)
        problem = self._problem(request, weight, theta=self.theta, distance=distance)
        return self._solve(request, problem)
