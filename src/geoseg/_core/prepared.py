"""A scaled image, and the maps that depend on it alone."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg import _ext
from geoseg._inputs.arrays import Image
from geoseg._layout import Field

_T = TypeVar("_T")


class Scene:
    """A private copy of an image, scaled to [0, 1] and channel first."""

    def __init__(self, image: Image, runner: _ext.Runner) -> None:
        self.layout = image.layout
        self.colour = image.channel_axis is not None
        self.z = _ext.maps.scaled(*image.pixels(), runner).reshape(-1, *self.layout.dims)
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

    def edge_weight(self, beta: float, mu: float, runner: _ext.Runner) -> Field:
        """Return μ g = μ/(1 + β|∇z|²)."""
        return self.cached(
            "weight",
            (beta, mu),
            lambda: _ext.maps.edge_weight(self.layout, self.z, beta, mu, runner),
        )

    def intensities(self, means: NDArray[np.float64]) -> list[float | tuple[float, ...]]:
        """Return each row of means as a caller sees it: one number, or one for each channel."""
        return [tuple(row) if self.colour else row[0] for row in means.tolist()]
