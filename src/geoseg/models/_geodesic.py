"""The Geodesic Model of Roberts, Chen and Irion."""

from dataclasses import dataclass

from geoseg._distance import Distance
from geoseg._results import Segmentation
from geoseg.models._base import Accepts, Request
from geoseg.models._terms import TwoPhase


@dataclass(frozen=True, kw_only=True)
class Geodesic(Distance, TwoPhase):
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

    See Also
    --------
    geoseg.tune : Chooses λ and θ from a few images with known masks.

    Notes
    -----
    Markers and anti-markers only pull: the mask need not obey them. The first anti-marker halves
    D_M's share of D_G, so it can let a far object in; double `theta` to make up for it.

    The energy is convex for fixed means. The first means are those of the markers' hull, and they
    follow the mask only once it has settled, so `init` does not change the result.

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
        return self._solve(request, self._problem(request, weight, distance))
