"""An image as the models read it, and the maps that depend on it alone."""

import copy
import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks.arrays import Image
from geoseg._core.layout import Field, Layout
from geoseg._core.resampling import resampled, samplings
from geoseg._core.windows import Window
from geoseg._ext import Executor
from geoseg._ext.energy import terms
from geoseg._ext.image import resampling, scaling

_T = TypeVar("_T")
# A window is read from a level whose cells are this many times finer, which adds little blur.
_MIN_RATIO = 3


class PreparedImage:
    """An image in its own dtype, which is scaled to [0, 1] where it is read."""

    def __init__(self, image: Image, *, private: bool = False) -> None:
        """Unless it is `private`, it may share the caller's memory."""
        self.layout = image.layout
        self.colour = image.channel_axis is not None
        self._pixels, self._low, self._high = image.pixels(private)
        self._maps: dict[str, tuple[Hashable, Any]] = {}

    @property
    def z(self) -> Field:
        """The whole scaled image, channel first."""
        flat = self._pixels.reshape(-1)
        z = self.cached("z", (), lambda: scaling.scaled(flat, self._low, self._high, Executor()))
        return z.reshape(self._pixels.shape)

    def sample(self, window: Window, executor: Executor) -> Field:
        """Return z in a window. Large cells are read from a pyramid, which is made as needed."""
        level = math.floor(math.log2(window.layout.unit / _MIN_RATIO))
        return self._from_level(level, window, executor)

    def _from_level(self, level: int, window: Window, executor: Executor) -> Field:
        if level < 1:
            axes = samplings(Window.of_box(self.layout), window)
            return resampling.filtered_pixels(self._pixels, self._low, self._high, axes, executor)
        # A level is centred on the image, so that a flip of the image is a flip of the level.
        ends = np.subtract(self.layout.dims, 1)
        cells = Window.around(self.layout, ends / 2, ends * self.layout.h, 2**level)
        z = self.cached(f"level {level}", (), lambda: self._from_level(level - 1, cells, executor))
        return resampled(z, cells, window, executor)

    def sums(self, executor: Executor) -> NDArray[np.float64]:
        """Return the sum of z in each channel."""
        channels, ends = self._pixels.reshape(len(self._pixels), -1), (self._low, self._high)
        return self.cached(
            "sums",
            (),
            lambda: np.array([resampling.scaled_sum(c, *ends, executor) for c in channels]),
        )

    def cached(self, name: str, settings: Hashable, compute: Callable[[], _T]) -> _T:
        """Return the map of this name, computed again only when its settings change.

        Only the latest of each name is kept, so a sweep over settings takes no more memory. Nobody
        may write to it.
        """
        entry = self._maps.get(name)
        if entry is None or entry[0] != settings:
            entry = self._maps[name] = settings, compute()
        result: _T = entry[1]
        return result

    def edge_weight(self, beta: float, mu: float, executor: Executor) -> Field:
        """Return μ g = μ/(1 + β|∇z|²), the weight of equation (18)."""
        return self.cached(
            "weight", (beta, mu), lambda: terms.edge_weight(self.layout, self.z, beta, mu, executor)
        )

    def plane(self, axis: int, index: int) -> "PreparedImage":
        """Return one slice of a volume."""
        result = copy.copy(self)
        dims, h = (
            tuple(np.delete(each, axis).tolist()) for each in (self.layout.dims, self.layout.h)
        )
        result.layout, result._maps = Layout.of(dims, h), {}
        result._pixels = self._pixels.take(index, 1 + axis).reshape(-1, *result.layout.dims)
        return result

    def intensities(self, means: NDArray[np.float64]) -> list[float | tuple[float, ...]]:
        """Return each row of means as a caller sees it: one number, or one for each channel."""
        return [tuple(row) if self.colour else row[0] for row in means.tolist()]
