"""An image as the models read it, with a cache of the arrays that depend on the image alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg._core.cache import Cache
from geoseg._core.checks.arrays import CheckedImage
from geoseg._core.layout import Field
from geoseg._core.patches import Patch
from geoseg._ext import Executor
from geoseg._ext.auto.bindings import PyPyramid
from geoseg._ext.energy import terms
from geoseg._ext.image import resampling, scaling


class PreparedImage:
    """An image on the kernels' grid, from which the models get their inputs.

    The pixels are not converted to float32 in advance. The default model scales only the pixels
    that it reads, and the paper's models ask for the whole scaled image, `z`.

    Parameters
    ----------
    image : CheckedImage
        The checked image.
    copy : bool
        Whether to copy the pixels. Otherwise they may be the caller's own memory.

    Attributes
    ----------
    layout : Layout
        The image's shape and spacing.
    colour : bool
        Whether the image has a channel axis, even one of length 1.
    cache : Cache
        The arrays that depend on the image and a model's parameters, but not on the markers.
    """

    def __init__(self, image: CheckedImage, *, copy: bool = False) -> None:
        self.layout = image.layout
        self.colour = image.channel_axis is not None
        self.cache = Cache()
        self._pixels, self._low, self._high = image.kernel_pixels(copy=copy)

    @property
    def z(self) -> Field:
        """The whole image scaled to [0, 1], with the shape ``(channels, *layout.dims)``."""

        def scale() -> Field:
            return scaling.scaled(self._pixels.reshape(-1), self._low, self._high, Executor())

        return self.cache.get("z", (), scale).reshape(self._pixels.shape)

    def pyramid(self, executor: Executor) -> PyPyramid:
        """Return the image pyramid, from which the default model samples its crops."""

        def build() -> PyPyramid:
            return PyPyramid(self.layout, self._pixels, self._low, self._high, executor)

        return self.cache.get("pyramid", (), build)

    def means(self, patch: Patch, executor: Executor) -> NDArray[np.float64]:
        """Return the means of `z` inside and outside a mask, with the shape (2, channels).

        If the mask is empty or fills the image, both are the mean of the whole image.
        """
        total = self.cache.get("sums", (), lambda: self._scaled_sums(self._pixels, executor))
        size = self._pixels[0].size
        size_inside = np.count_nonzero(patch.mask)
        if size_inside in (0, size):
            return np.array([total / size, total / size])
        pixels_inside = np.array([channel[patch.box][patch.mask] for channel in self._pixels])
        total_inside = self._scaled_sums(pixels_inside, executor)
        mean_inside = total_inside / size_inside
        mean_outside = (total - total_inside) / (size - size_inside)
        # Rounding in the sums can leave a mean just outside [0, 1].
        return np.array([mean_inside, mean_outside]).clip(0, 1)

    def _scaled_sums(self, pixels: NDArray[Any], executor: Executor) -> NDArray[np.float64]:
        """Scale some of the image's pixels to [0, 1], and return the sum of each channel."""
        sums = []
        for channel in pixels:
            flat = np.ascontiguousarray(channel).reshape(-1)
            sums.append(resampling.scaled_sum(flat, self._low, self._high, executor))
        return np.array(sums)

    def edge_weight(self, beta: float, mu: float, executor: Executor) -> Field:
        """Return the edge weight μ g = μ/(1 + β|∇z|²) of the paper's equation (18)."""
        return self.cache.get(
            "weight", (beta, mu), lambda: terms.edge_weight(self.layout, self.z, beta, mu, executor)
        )

    def intensities(self, means: NDArray[np.float64]) -> list[float | tuple[float, ...]]:
        """Convert means of the shape (2, channels) to the `c1` and `c2` of a `Segmentation`.

        Each is a tuple if the image has channels, and otherwise a float.
        """
        return [tuple(row) if self.colour else row[0] for row in means.tolist()]
