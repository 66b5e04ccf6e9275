"""The Geodesic Model of Roberts, Chen and Irion."""

from dataclasses import dataclass

import numpy as np

from geoseg._distance import Distance
from geoseg._ext import Runner
from geoseg._inputs import values
from geoseg._problem import Fit, Problem
from geoseg._results import Segmentation
from geoseg._scene import Scene
from geoseg._shapes import convex_hull
from geoseg.models._base import Model, Request
from geoseg.solvers import AOS


@dataclass(frozen=True, kw_only=True)
class Geodesic(Distance, Model):
    """The paper's model (18), which it calls M7.

    It minimises ``Σ μ g |∇u| + (λ₁ (z − c₁)² − λ₂ (z − c₂)² + θ D_G) u``, where c₁ and c₂ are the
    means of the image inside and outside. The solver is `AOS` unless you give another, and it
    starts from the convex hull of the markers.

    Parameters
    ----------
    lam : float or pair of float
        λ, or (λ₁, λ₂): how much the intensities count.
    theta : float
        θ, how much the distance from the markers counts. Raise it if the mask takes in other
        objects, and lower it if the mask is too small.
    mu : float
        μ, how much the length of the boundary counts.
    sweeps, beta, diffusion, fidelity, cost_floor, euclidean_weight, anti_decay : optional
        The constants of D_G, as in `geodesic_distance`. The edge weight g has the same β.

    Notes
    -----
    Markers and anti-markers only pull: the mask need not obey them. The first anti-marker halves
    D_M's share of D_G, so it can let a far object in; double `theta` to make up for it.

    The energy is convex for fixed means. As they follow the mask, the start can matter.

    References
    ----------
    M. Roberts, K. Chen and K. L. Irion, "A Convex Geodesic Selective Model for Image Segmentation".

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> mask = geoseg.segment(image, (20, 15), model=geoseg.models.Geodesic(theta=20)).mask
    >>> bool(mask[20, 15]), bool(mask[20, 50])
    (True, False)
    """

    lam: float | tuple[float, float] = 5.0
    theta: float = 10.0
    mu: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        lam = self._lams()
        values.settle(
            self,
            lam=lam if np.ndim(self.lam) else lam[0],
            theta=values.number("theta", self.theta),
            mu=values.number("mu", self.mu),
        )

    def _lams(self) -> tuple[float, ...]:
        return values.numbers("lam", self.lam, 2, 0, values.LARGEST)

    def _segment(self, scene: Scene, request: Request, runner: Runner) -> Segmentation:
        distance = self._distance(scene, request.markers, request.anti_markers, runner)
        problem = Problem(
            scene.layout,
            weight=scene.edge_weight(self.beta, self.mu, runner),
            forcing=Fit(scene.z, self._lams(), self.theta, distance),
        )
        start = request.init
        if start is None:
            start = convex_hull(request.markers).astype(np.float32)
        solution, means = (request.solver or AOS())._solve(problem, start, runner)
        assert means is not None
        c1, c2 = scene.intensities(means)
        return Segmentation(
            **vars(solution),
            distance=distance.reshape(scene.layout.shape),
            c1=c1,
            c2=c2,
            theta=self.theta,
        )
