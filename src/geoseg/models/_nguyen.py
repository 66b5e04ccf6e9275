"""Nguyen et al.'s model, whose forcing comes from Gaussian mixtures and geodesic distances."""

from dataclasses import dataclass
from typing import NamedTuple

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

# A mixture is fitted to at most this many of the marked pixels.
_MAX_SAMPLES = 5000

# Each Gaussian after a mixture's first needs this many samples, so that all have pixels to fit.
_SAMPLES_PER_GAUSSIAN = 10

# Pixels are scored in batches of this size, which bounds the memory and the delay after Ctrl-C.
_BATCH_SIZE = 2**17

# A mixture's density is multiplied by this width once for each channel, which gives the probability
# of one bin of an 8-bit histogram. No Gaussian is narrower than three bins, so the probability is
# below 1 and its negative logarithm is positive.
_BIN_WIDTH = 1 / 256
_MIN_VARIANCE = (3 * _BIN_WIDTH) ** 2


class _BackgroundScores(NamedTuple):
    """Two scores in [0, 1] for each pixel, which are high where the pixel seems to be background.

    Attributes
    ----------
    by_intensity : ndarray of float32
        The score from the two Gaussian mixtures, which the docstring of `Nguyen` calls P_B.
    by_distance : ndarray of float32
        The score from the two geodesic distances, which that docstring calls 1 − P.
    """

    by_intensity: Field
    by_distance: Field


@dataclass(frozen=True, kw_only=True)
class Nguyen(EdgeCost, Model):
    """Nguyen et al.'s convex model, the paper's M1. It needs anti-markers and scikit-learn.

    It minimises ``Σ μ g |∇u| + λ (α (P_B − P_F) + (1 − α)(1 − 2P)) u``.

    The first part of the forcing compares intensities. One Gaussian mixture is fitted to the
    markers and one to the anti-markers. With L_F and L_B for a pixel's negative log-likelihoods
    under them, ``P_F = L_B/(L_F + L_B)`` and ``P_B = 1 − P_F``. The second part compares the
    geodesic distances D_M from the markers and D_A from the anti-markers: ``P = D_A/(D_M + D_A)``.

    Parameters
    ----------
    lam, mu : float
        λ and μ, the weights of the forcing and of the boundary's length.
    alpha : float
        α, from 0 to 1: the share of the forcing that comes from the intensities.
    components : int
        The most Gaussians in each mixture.
    sweeps, beta, diffusion, fidelity, cost_floor : optional
        The parameters of the distances' cost, as in `geodesic_distance`.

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
        settings = self.components, values.field_values(self, EdgeCost)
        scores = request.cache.get("background scores", settings, lambda: self._scores(request))
        # Since P_B − P_F = 2 P_B − 1 and 1 − 2P = 2 (1 − P) − 1, the two parts combine into one.
        score = self.alpha * scores.by_intensity + (1 - self.alpha) * scores.by_distance
        forcing = (self.lam * (2 * score - 1)).astype(np.float32)
        weight = image.edge_weight(self.beta, self.mu, executor)
        return self._solve(request, Problem(image.layout, weight, forcing), scores.by_distance)

    def _scores(self, request: Request) -> _BackgroundScores:
        """Compute the two parts of the forcing, neither of which depends on λ, μ or α."""
        image, executor = request.image, request.executor
        markers, anti_markers = request.markers, request.anti_markers
        # `check_anti_markers` has already refused a call that has no anti-markers.
        assert anti_markers is not None
        misfit_to_object = self._negative_log_likelihood(image.z, markers)
        misfit_to_background = self._negative_log_likelihood(image.z, anti_markers)
        cost = self._edge_cost(image, executor)
        from_markers = marching.distance(image.layout, cost, markers, executor)
        from_anti_markers = marching.distance(image.layout, cost, anti_markers, executor)
        return _BackgroundScores(
            by_intensity=_fraction(misfit_to_object, misfit_to_background),
            by_distance=_fraction(from_markers, from_anti_markers),
        )

    def _negative_log_likelihood(self, z: Field, marked: Mask) -> Field:
        """Fit a mixture to the marked pixels, and return every pixel's negative log-likelihood."""
        with needs("mixtures", "Nguyen"):
            from sklearn.mixture import GaussianMixture

        samples = z[:, marked].T.astype(float)
        stride = len(samples) // _MAX_SAMPLES + 1
        samples = samples[::stride]
        distinct_samples = len(np.unique(samples, axis=0))
        count = min(self.components, distinct_samples, len(samples) // _SAMPLES_PER_GAUSSIAN + 1)
        mixture = GaussianMixture(count, reg_covar=_MIN_VARIANCE, max_iter=1000, random_state=0)
        # scikit-learn needs at least two samples, and a click gives one. So each is given twice.
        mixture.fit(samples.repeat(2, axis=0))

        channels = len(z)
        pixels = z.reshape(channels, -1).T
        result = np.empty(marked.size, np.float32)
        for start in range(0, len(pixels), _BATCH_SIZE):
            batch = slice(start, start + _BATCH_SIZE)
            result[batch] = -mixture.score_samples(pixels[batch]) - channels * np.log(_BIN_WIDTH)
        return result.reshape(marked.shape)


def _fraction(a: Field, b: Field) -> Field:
    """Return a/(a + b), or ½ where both are 0."""
    total = a + b
    return np.asarray(np.divide(a, total, out=np.full_like(a, 0.5), where=total > 0))
