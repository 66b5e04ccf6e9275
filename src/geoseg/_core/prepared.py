"""A scaled image, and the maps that depend on it alone."""

import copy
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks.arrays import Image
from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor
from geoseg._ext.energy import terms
from geoseg._ext.image import scaling

_T = TypeVar("_T")


class PreparedImage:
    """A private copy of an image, scaled to [0, 1] and channel first."""

    def __init__(self, image: Image, executor: Executor) -> None:
        self.layout = image.layout
        self.colour = image.channel_axis is not None
        self.z = scaling.scaled(*image.pixels(), executor).reshape(-1, *self.layout.dims)
        self._maps: dict[str, tuple[Hashable, Any]] = {}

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
        result.z = self.z.take(index, 1 + axis).reshape(-1, *result.layout.dims)
        return result

    def intensities(self, means: NDArray[np.float64]) -> list[float | tuple[float, ...]]:
        """Return each row of means as a caller sees it: one number, or one for each channel."""
        return [tuple(row) if self.colour else row[0] for row in means.tolist()]
