"""The edits that make up an object's history, and how a click or a drag becomes one."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from geoseg._core.patches import Points, points_of
from geoseg._napari.operations import Operation
from geoseg._napari.pixels import NO_INDICES, Pixels, from_points
from geoseg._shapes import polygon
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model

# A drag draws one of these. A click is a stroke of one point.
DragTool: TypeAlias = Literal["stroke", "box", "lasso"]

NO_PATH: Points = np.empty((0, 0))

# A drag may end far outside the image, so the samples along each straight part of it are limited.
# The limit is this number times the length of the image's longest side.
_MAX_SAMPLES_PER_SIDE = 4


@dataclass(frozen=True, eq=False)
class Edit:
    """One prompt or finishing operation, with all that is needed to apply it again.

    An object's edits are applied again whenever the user deletes one of them.

    A *level* is one resolution of a multiscale image, and level 0 is the finest. Each object is
    segmented on one level. An ordinary image has only level 0.

    Attributes
    ----------
    path
        The line that shows the prompt, in pixels of level 0. It is empty if there is no prompt.
    markers, anti_markers
        The pixels that must be inside and outside the object, on the object's level.
    box
        The first and the last pixel of a box around an object to add, on the object's level.
    model
        The model that segments the prompt.
    candidate
        The index of the candidate that the user chose, where 0 is the model's best.
    operation
        The finishing operation, such as filling holes. It is None if the edit is a prompt.
    painted, erased
        The pixels that other tools, such as napari's brush, added and removed between the previous
        edit and this one.
    """

    path: Points
    markers: Pixels = field(default_factory=NO_INDICES.copy)
    anti_markers: Pixels = field(default_factory=NO_INDICES.copy)
    box: Points | None = None
    model: Model = field(default_factory=AutoGeodesic)
    candidate: int = 0
    operation: Operation | None = None
    painted: Pixels = field(default_factory=NO_INDICES.copy)
    erased: Pixels = field(default_factory=NO_INDICES.copy)

    @property
    def is_painting_only(self) -> bool:
        """Whether the edit has no prompt or operation. Deleting a prompt leaves such an edit."""
        return len(self.path) == 0 and self.operation is None

    @property
    def removes(self) -> bool:
        """Whether the edit's prompt removes a piece from the object."""
        return self.box is None and self.markers.size == 0


def outline_of_drag(path: Points, tool: DragTool) -> Points:
    """Return the line that shows a drag. The line of a box or a lasso ends where it starts."""
    if tool == "box":
        start, end = path[0], path[-1]
        # The drag is the box's diagonal, within one slice. Each of the other two corners takes one
        # in-plane coordinate from the drag's start, and the other from its end.
        is_first_moving_axis = np.arange(len(start)) == np.argmax(start != end)
        second = np.where(is_first_moving_axis, end, start)
        fourth = np.where(is_first_moving_axis, start, end)
        return np.array([start, second, end, fourth, start])
    if tool == "lasso":
        return np.concatenate([path, path[:1]])
    return path


def edit_from_drag(
    path: Points, shape: tuple[int, ...], tool: DragTool, remove: bool
) -> Edit | None:
    """Return the edit that a drag makes, or None if the drag misses the image."""
    if tool != "stroke":
        return _edit_from_area(path, shape, tool, remove)
    pixels = from_points(points_under(path, shape), shape)
    if not pixels.size:
        return None
    return Edit(path, anti_markers=pixels) if remove else Edit(path, markers=pixels)


def _edit_from_area(
    path: Points, shape: tuple[int, ...], tool: DragTool, remove: bool
) -> Edit | None:
    """Return the edit that a box or a lasso makes, or None if it misses the image."""
    outline = outline_of_drag(path, tool)
    low = np.maximum(np.rint(outline.min(axis=0)), 0).astype(np.intp)
    high = np.minimum(np.rint(outline.max(axis=0)), np.subtract(shape, 1)).astype(np.intp)
    if (low > high).any():
        return None
    is_in_plane = high > low
    if np.count_nonzero(is_in_plane) < 2:
        raise ValueError(f"the {tool} is too thin to hold an object")
    if tool == "box" and not remove:
        return Edit(path, box=np.array([low, high]))

    box_shape = high - low + 1
    plane_shape = box_shape[is_in_plane].tolist()
    inside = polygon((outline - low)[:, is_in_plane], plane_shape).reshape(box_shape)
    if remove:
        pixels = from_points(points_of(inside) + low, shape)
        return Edit(path, anti_markers=pixels) if pixels.size else None
    # A lasso becomes its bounding box, with an anti-marker on each pixel outside the lasso.
    outside = from_points(points_of(~inside) + low, shape)
    return Edit(path, anti_markers=outside, box=np.array([low, high]))


def points_under(path: Points, shape: tuple[int, ...]) -> Points:
    """Return the coordinates of the pixels under a path, without any that are off the image."""
    segments = [path[:1]]
    for start, end in pairwise(path):
        length = min(int(abs(end - start).max()), _MAX_SAMPLES_PER_SIDE * max(shape))
        # With `length + 2` samples, each step is less than a pixel, so the line has no gap.
        segments.append(np.linspace(start, end, length + 2))
    points: Points = np.rint(np.concatenate(segments)).astype(np.intp)
    is_inside = ((points >= 0) & (points < shape)).all(axis=1)
    return points.compress(is_inside, axis=0)
