"""Markers as points, and as masks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Mask
from geoseg.io._image import Image, source_of
from geoseg.io._segments import Labels, Names


class Point(NamedTuple):
    """A marker or a corner of a box, in array coordinates, and where its file has it."""

    where: str
    at: tuple[float, ...]
    anti: bool
    corner: bool = False
    label: int = 1  # The object that a marker is in, where a table marks several.


class Marks(NamedTuple):
    """What a file of markers, or the command line, says of an object."""

    markers: Mask
    anti_markers: Mask
    box: tuple[tuple[float, ...], ...] | None = None  # two corners
    objects: Labels | None = None  # The label of each marker, if they are of several objects.


def check_upright(like: Image, viewer: str) -> None:
    """Refuse a viewer's points on a picture that is stored turned."""
    if source_of(like).turned:
        raise ValueError(
            f"the picture is stored turned, and {viewer} may have shown it either way; save it "
            "upright, and click again"
        )


def marked(given: Iterable[Point], shape: tuple[int, ...], names: Names | None = None) -> Marks:
    """Sort points into markers, anti-markers and a box. One in a slice may also give slice 0.

    If the points are of several objects, `names` has the name of each label, which may be empty.
    """
    strokes = np.zeros(shape, np.min_scalar_type(max(names or [1])))
    anti_markers, corners = np.zeros(shape, bool), []
    for point in given:
        pixel = _pixel(point, shape)
        if point.corner:
            corners.append(point)
        elif (point.anti and strokes[pixel]) or (not point.anti and anti_markers[pixel]):
            raise ValueError(f"{point.where}: pixel {pixel} is both a marker and an anti-marker")
        elif point.anti:
            anti_markers[pixel] = True
        elif strokes[pixel] not in (0, point.label):
            raise ValueError(f"{point.where}: pixel {pixel} has two labels")
        else:
            strokes[pixel] = point.label
    if len(corners) not in (0, 2):
        raise ValueError(f"{corners[-1].where}: a box is two opposite corners, not {len(corners)}")
    box = tuple(corner.at[-len(shape) :] for corner in corners) or None
    return Marks(strokes != 0, anti_markers, box, Labels(strokes, names) if names else None)


def _pixel(point: Point, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the nearest pixel, which must be in the image unless it is a corner of a box."""
    nearest = tuple(map(round, point.at))
    if len(shape) <= len(nearest) <= 3:
        inside = [0 <= at < n for at, n in zip(nearest[::-1], (*shape[::-1], 1), strict=False)]
        if all(inside[len(shape) :] if point.corner else inside):
            return nearest[-len(shape) :]
        order = "(slice, row, column)" if len(nearest) == 3 else "(row, column)"
        raise ValueError(f"{point.where}: {order} = {_shown(point)} is outside the shape {shape}")
    axes = "slice,row,column" if len(shape) == 3 else "row,column"
    raise ValueError(f"{point.where}: {_shown(point)} must be {axes}, for the shape {shape}")


def _shown(point: Point) -> str:
    return "(" + ", ".join(f"{value:g}" for value in point.at) + ")"
