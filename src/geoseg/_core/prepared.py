"""An image as the models read it, and the maps that depend on it alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg._core.cache import Cache
from geoseg._core.checks.arrays import Image
from geoseg._core.layout import Field
from geoseg._core.patches import Patch
from geoseg._ext import Executor
from geoseg._ext.auto.bindings import PyPyramid
from geoseg._ext.energy import terms
from geoseg._ext.image import resampling, scaling


class PreparedImage:
    """An image in its own dtype, which is scaled to [0, 1] where it is read."""

    def __init__(self, image: Image, *, private: bool = False) -> None:
        """Unless it is `private`, it may share the caller's memory."""
        self.layout = image.layout
        self.colour = image.channel_axis is not None
        self._pixels, self._low, self._high = image.pixels(private)
        self.cache = Cache()

    @property
    def z(self) -> Field:
        """The whole scaled image, channel first."""
        flat = self._pixels.reshape(-1)
        z = self.cache.get("z", (), lambda: scaling.scaled(flat, self._low, self._high, Executor()))
        return z.reshape(self._pixels.shape)

    def pyramid(self, executor: Executor) -> PyPyramid:
        """Return the image at every resolution, as the default model reads it."""
        return self.cache.get(
            "pyramid",
            (),
            lambda: PyPyramid(self.layout, self._pixels, self._low, self._high, executor),
        )

    def means(self, mask: Patch, executor: Executor) -> NDArray[np.float64]:
        """Return each channel's mean inside a mask, and outside. An empty side gets the image's."""

        def sums_of(pixels: NDArray[Any]) -> NDArray[np.float64]:
            channels = (np.ascontiguousarray(channel).reshape(-1) for channel in pixels)
            ends = self._low, self._high
            return np.array([resampling.scaled_sum(each, *ends, executor) for each in channels])

        whole = self.cache.get("sums", (), lambda: sums_of(self._pixels))
        size, count = self._pixels[0].size, np.count_nonzero(mask.mask)
        if count in (0, size):
            return np.array([whole / size] * 2)
        inside = sums_of(np.array([channel[mask.box][mask.mask] for channel in self._pixels]))
        return np.array([inside / count, (whole - inside) / (size - count)]).clip(0, 1)

    def edge_weight(self, beta: float, mu: float, executor: Executor) -> Field:
        """Return μ g = μ/(1 + β|∇z|²), the weight of equation (18)."""
        return self.cache.get(
            "weight", (beta, mu), lambda: terms.edge_weight(self.layout, self.z, beta, mu, executor)
        )

    def intensities(self, means: NDArray[np.float64]) -> list[float | tuple[float, ...]]:
        """Return each row of means as a caller sees it: one number, or one for each channel."""
        return [tuple(row) if self.colour else row[0] for row in means.tolist()]
