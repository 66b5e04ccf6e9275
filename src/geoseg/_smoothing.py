"""The paper's edge-preserving smoother, which removes noise before distances are measured."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geoseg._core.checks import arrays, values
from geoseg._core.checks.images import ImageLike
from geoseg._core.layout import Field
from geoseg._core.prepared import PreparedImage
from geoseg._core.progress import Callback
from geoseg._ext import Executor
from geoseg._ext.smoothing import gauss_seidel


@dataclass(frozen=True, kw_only=True)
class Smoothing(values.Settings):
    """The parameters of the smoother, which `smooth` describes."""

    sweeps: int = values.option(100, values.count)
    beta: float = 1000.0
    diffusion: float = 1e-3
    fidelity: float = values.option(5e-4, values.number, values.SMALLEST)

    def _smoothed(self, image: PreparedImage, executor: Executor) -> Field:
        """Return the smoothed image Sᵏz, with the channels on its first axis."""
        edge_weight = image.edge_weight(self.beta, mu=1.0, executor=executor)
        return gauss_seidel.smoothed(image.layout, self, image.z, edge_weight, executor)


def smooth(
    image: ImageLike,
    *,
    sweeps: int = Smoothing.sweeps,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    beta: float = Smoothing.beta,
    diffusion: float = Smoothing.diffusion,
    fidelity: float = Smoothing.fidelity,
    workers: int = 1,
    callback: Callback | None = None,
) -> Field:
    """Scale an image to [0, 1], and smooth it along its edges but not across them.

    For the scaled image z, this is the paper's Sᵏz: k red-black Gauss–Seidel sweeps on the
    diffusion equation ``μ̃ ∇·(g ∇u) + ι (z − u) = 0``, from u = z.

    Parameters
    ----------
    image : array_like, geoseg.io.Image or SimpleITK image
        As in `segment`.
    sweeps : int
        The number of sweeps, k.
    spacing, channel_axis, window : optional
        As in `segment`. All channels share one edge weight.
    beta : float
        β in the edge weight ``g = 1/(1 + β|∇z|²)``. Raise it to preserve fainter edges.
    diffusion : float
        μ̃, the strength of the diffusion.
    fidelity : float
        ι, how strongly the result is held to the original image.
    workers, callback : optional
        As in `segment`.

    Returns
    -------
    ndarray of float32
        The smoothed image, with the image's shape and values in [0, 1].

    Notes
    -----
    The paper's update (15) lacks the term ι z of its equation (14), and we restore it.

    In the diffusion term, the unit of length is the longest side of the image.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.random.default_rng(0).normal(0, 0.02, (64, 64))
    >>> image[:, 32:] += 1
    >>> smoothed = geoseg.smooth(image)
    >>> bool(smoothed[:, :16].std() < 0.005), bool(smoothed[:, 48:].min() > 0.8)
    (True, True)
    """
    settings = Smoothing(sweeps=sweeps, beta=beta, diffusion=diffusion, fidelity=fidelity)
    checked = arrays.CheckedImage(image, spacing, channel_axis, window)
    with values.executor(workers, callback) as executor:
        result = settings._smoothed(PreparedImage(checked), executor)
    if checked.channel_axis is None:
        return result.reshape(checked.layout.shape)
    return np.moveaxis(result.reshape(-1, *checked.layout.shape), 0, checked.channel_axis)
