"""Nguyen et al.'s model, whose fit comes from mixtures of Gaussians."""

from dataclasses import dataclass, fields

import numpy as np

from geoseg._core.checks import values
from geoseg._core.extras import needs
from geoseg._core.layout import Field, Mask
from geoseg._core.problem import Problem
from geoseg._distance import EdgeCost
from geoseg._ext.marching import marching
from geoseg._results import Segmentation
from geoseg.models._base import Accepts, Model, Request
from geoseg.solvers import AOS, PrimalDual

_SAMPLES = 5000  # the most pixels that a mixture is fitted to
_BATCH = 1 << 17  # pixels scored at once, which bounds the memory and the wait for Ctrl-C
_BIN = 1 / 256  # a density times this, for each channel, is a probability below 1


@dataclass(frozen=True, kw_only=True)
class Nguyen(EdgeCost, Model):
    """Nguyen et al.'s convex model, the paper's M1. It needs anti-markers and scikit-learn.

    It minimises ``Σ μ g |∇u| + λ (α (P_B − P_F) + (1 − α)(1 − 2P)) u``. P_F and P_B = 1 − P_F
    compare the log-likelihoods of mixtures fitted to the markers and to the anti-markers.
    ``P = D_A/(D_M + D_A)`` compares the geodesic distances from the two sets.

    Parameters
    ----------
    lam, mu : float
        λ and μ.
    alpha : float
        α, from 0 to 1: how much the intensities count against the distances.
    components : int
        The most Gaussians in each mixture.
    sweeps, beta, diffusion, fidelity, cost_floor : optional
        The constants of the distances' cost, as in `geodesic_distance`.

    Notes
    -----
    Install ``geoseg[mixtures]``. The solver is `PrimalDual` unless you give another. A result's
    `distance` is 1 − P.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 1
    >>> mask = geoseg.segment(image, (20, 15), (2, 32), model=geoseg.models.Nguyen()).mask
    >>> bool(mask[11, 6]), bool(mask[20, 50])
    (True, False)
    """

    lam: float = 5.0
    mu: float = 1.0
    alpha: float = values.option(0.2, values.number, 0, 1)
    components: int = values.option(5, values.count, 1)

    _accepts = Accepts(anti_markers=True, needs_anti_markers=True, solvers=(PrimalDual, AOS))

    def _segment(self, request: Request) -> Segmentation:
        image, executor = request.image, request.executor
        constants = self.components, *(getattr(self, each.name) for each in fields(EdgeCost))
        likelihood, distance = request.cache.get("terms", constants, lambda: self._terms(request))
        mixed = self.alpha * likelihood + (1 - self.alpha) * distance
        weight = image.edge_weight(self.beta, self.mu, executor)
        problem = Problem(image.layout, weight, (self.lam * (2 * mixed - 1)).astype(np.float32))
        return self._solve(request, problem, distance)

    def _terms(self, request: Request) -> tuple[Field, Field]:
        """Return P_B and 1 − P."""
        assert request.anti_markers is not None
        image, executor = request.image, request.executor
        sets = request.markers, request.anti_markers
        inside, outside = (self._negative_log_likelihood(image.z, each) for each in sets)
        cost = self._cost(image, executor)
        near, far = (marching.distance(image.layout, cost, each, executor) for each in sets)
        return _fraction(inside, outside), _fraction(near, far)

    def _negative_log_likelihood(self, z: Field, marked: Mask) -> Field:
        """Return each pixel's −log likelihood, under a mixture fitted to the marked ones."""
        with needs("mixtures", "Nguyen"):
            from sklearn.mixture import GaussianMixture

        samples = z[:, marked].T.astype(float)
        samples = samples[:: len(samples) // _SAMPLES + 1]
        # Each Gaussian needs some pixels of its own, and scikit-learn needs two in all.
        count = min(self.components, len(np.unique(samples, axis=0)), len(samples) // 10 + 1)
        mixture = GaussianMixture(count, reg_covar=(3 * _BIN) ** 2, max_iter=1000, random_state=0)
        mixture.fit(samples.repeat(2, axis=0))
        pixels, result = z.reshape(len(z), -1).T, np.empty(marked.size, np.float32)
        for start in range(0, len(pixels), _BATCH):
            batch = slice(start, start + _BATCH)
            result[batch] = -mixture.score_samples(pixels[batch]) - len(z) * np.log(_BIN)
        return result.reshape(marked.shape)


def _fraction(a: Field, b: Field) -> Field:
    """Return a/(a + b), and ½ where both are 0."""
    return np.asarray(np.divide(a, a + b, out=np.full_like(a, 0.5), where=a + b > 0))
