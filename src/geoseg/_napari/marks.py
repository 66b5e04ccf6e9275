"""What a user draws: a click, a stroke, a box or a lasso."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.patches import Points, points_of
from geoseg._napari.operations import Operation
from geoseg._shapes import polygon
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model

Pixels: TypeAlias = NDArray[np.intp]  # flat indices, in order
Tool: TypeAlias = Literal["stroke", "box", "lasso"]  # a click is a stroke of one point

NO_PIXELS: Pixels = np.empty(0, np.intp)
NO_PATH: Points = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Mark:
    """One prompt, with all that is needed to apply it again after an earlier one is taken back."""

    path: Points  # as it is shown
    markers: Pixels = field(default_factory=NO_PIXELS.copy)
    anti_markers: Pixels = field(default_factory=NO_PIXELS.copy)
    box: Points | None = None  # two corners, of an object to add
    model: Model = field(default_factory=AutoGeodesic)
    candidate: int = 0
    operation: Operation | None = None  # A mark with one of these has no path.
    # These two say what other tools did to the object between the last mark and this one.
    painted: Pixels = field(default_factory=NO_PIXELS.copy)
    erased: Pixels = field(default_factory=NO_PIXELS.copy)

    @property
    def taken_back(self) -> bool:
        """Whether all that is left of it is what was painted before it."""
        return not len(self.path) and self.operation is None

    @property
    def removes(self) -> bool:
        """Whether it takes a piece away."""
        return self.box is None and not self.markers.size


def in_parts(values: NDArray[Any]) -> list[NDArray[Any]]:
    """Split values, so that the coordinates of a large object are never all in memory at once."""
    return np.array_split(values, len(values) // 2**18 + 1)


def outline(path: Points, tool: Tool) -> Points:
    """Return the line that shows a drag. That of a box or a lasso ends where it starts."""
    if tool == "box":
        first, last = path[0], path[-1]
        along = np.arange(len(first)) == np.argmax(first != last)
        return np.array(
            [first, np.where(along, last, first), last, np.where(along, first, last), first]
        )
    return np.concatenate([path, path[:1]]) if tool == "lasso" else path


def drawn(path: Points, shape: tuple[int, ...], tool: Tool, remove: bool) -> Mark | None:
    """Return the mark that a drag makes, or None if it misses the image."""
    if tool == "stroke":
        pixels = _flat(_rasterised(path, shape), shape)
    else:
        ring = outline(path, tool)
        low = np.maximum(np.rint(ring.min(axis=0)), 0).astype(np.intp)
        high = np.minimum(np.rint(ring.max(axis=0)), np.subtract(shape, 1)).astype(np.intp)
        if (low > high).any():
            return None
        if np.count_nonzero(high > low) < 2:
            raise ValueError(f"the {tool} is too thin to hold an object")
        if tool == "box" and not remove:
            return Mark(path, box=np.array([low, high]))
        kept = high > low
        inside = polygon((ring - low)[:, kept], (high - low + 1)[kept]).reshape(high - low + 1)
        if not remove:  # a lasso is a box, in which all that lies outside it is an anti-marker
            outside = _flat(points_of(~inside) + low, shape)
            return Mark(path, anti_markers=outside, box=np.array([low, high]))
        pixels = _flat(points_of(inside) + low, shape)
    if not pixels.size:
        return None
    return Mark(path, anti_markers=pixels) if remove else Mark(path, markers=pixels)


def _flat(points: Points, shape: tuple[int, ...]) -> Pixels:
    return np.unique(np.ravel_multi_index(tuple(points.T), shape))


def _rasterised(path: Points, shape: tuple[int, ...]) -> Points:
    """Return the pixels under a path of points, leaving out any part beyond the image."""
    legs = [path[:1]]
    for start, end in pairwise(path):
        legs.append(np.linspace(start, end, min(int(abs(end - start).max()), 4 * max(shape)) + 2))
    points: Points = np.rint(np.concatenate(legs)).astype(np.intp)
    return points.compress(((points >= 0) & (points < shape)).all(axis=1), axis=0)
