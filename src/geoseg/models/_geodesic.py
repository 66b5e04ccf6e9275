"""The Geodesic Model of Roberts, Chen and Irion."""

from dataclasses import dataclass

from geoseg._distance import Distance
from geoseg._results import Segmentation
from geoseg.models._base import Accepts, Request
from geoseg.models._terms import TwoPhase


@dataclass(frozen=True, kw_only=True)
class Geodesic(Distance, TwoPhase):
    """The Geodesic Model of Roberts, Chen and Irion: their equation (18), which they call M7.

    It minimises ``Σ μ g |∇u| + (λ₁ (z − c₁)² − λ₂ (z − c₂)² + θ D_G) u`` over u in [0, 1]. Here z
    is the image scaled to [0, 1], c₁ and c₂ are its means inside and outside the object,
    ``g = 1/(1 + β|∇z|²)`` is small on edges, and D_G is the `geodesic_distance` from the markers.
    The default solver is `AOS`, and it starts from the convex hull of the markers.

    Parameters
    ----------
    lam : float or pair of float
        λ, or the pair (λ₁, λ₂): the weight of the fit to the intensities.
    theta : float
        θ, the weight of the distance from the markers. Raise it if the mask takes in other
        objects, and lower it if the mask is too small.
    mu : float
        μ, the weight of the boundary's length.
    sweeps, beta, diffusion, fidelity, cost_floor, euclidean_weight, anti_decay : optional
        The parameters of D_G, as in `geodesic_distance`. g uses the same β.

    See Also
    --------
    geoseg.tune : Chooses λ and θ from a few images with known masks.

    Notes
    -----
    Markers and anti-markers are not hard constraints, so the mask need not obey them.

    If there are anti-markers, D_G is the mean of two terms: the distance from the markers, and a
    penalty near the anti-markers. This halves the weight of the distance, which can let a distant
    object into the mask. Double `theta` to make up for it.

    The energy is convex for fixed means. The initial means are those of the markers' convex hull,
    and they are updated only once the mask has settled, so `init` does not change the result.

    References
    ----------
    M. Roberts, K. Chen and K. L. Irion, "A Convex Geodesic Selective Model for Image Segmentation",
    Journal of Mathematical Imaging and Vision 61, 482–503, 2019. doi:10.1007/s10851-018-0857-2

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> mask = geoseg.segment(image, (20, 15), model=geoseg.models.Geodesic(theta=20)).mask
    >>> bool(mask[20, 15]), bool(mask[20, 50])
    (True, False)
    """

    theta: float = 10.0

    _accepts = Accepts(anti_markers=True)

    def _segment(self, request: Request) -> Segmentation:
        distance = request.geodesic_distance(self)
        weight = request.image.edge_weight(self.beta, self.mu, request.executor)
        problem = self._problem(request, weight, theta=self.theta, distance=distance)
        return self._solve(request, problem)
