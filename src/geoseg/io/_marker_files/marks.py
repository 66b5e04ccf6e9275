"""Points from a file or the command line, and their conversion to masks and a box."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Mask
from geoseg.io._image import Image, source_of
from geoseg.io._segments import Labels, Names


class Point(NamedTuple):
    """A marker, an anti-marker or a corner of a box.

    Attributes
    ----------
    where : str
        Where the point was given, such as "line 3" or "--marker", for error messages.
    at : tuple of float
        The position in pixels, as (row, column) or (slice, row, column).
    anti : bool
        Whether the point is an anti-marker.
    corner : bool
        Whether the point is a corner of a box.
    label : int
        The object that a marker belongs to, if a table marks several.
    """

    where: str
    at: tuple[float, ...]
    anti: bool
    corner: bool = False
    label: int = 1


class Marks(NamedTuple):
    """The markers, anti-markers and box that a file or the command line gives.

    Attributes
    ----------
    markers, anti_markers : ndarray of bool
        Masks of the image's shape.
    box : tuple or None
        Two opposite corners, if a box was given.
    objects : Labels or None
        The label of each marker, if the markers belong to several objects.
    """

    markers: Mask
    anti_markers: Mask
    box: tuple[tuple[float, ...], ...] | None = None
    objects: Labels | None = None


def check_upright(like: Image, viewer: str) -> None:
    """Refuse points that were clicked in `viewer`, if the picture has an EXIF orientation.

    The viewer may or may not have applied that orientation, so the points are ambiguous.
    """
    if source_of(like).turned:
        raise ValueError(
            f"the picture is stored turned, and {viewer} may have shown it either way; save it "
            "upright, and click again"
        )


def marked(points: Iterable[Point], shape: tuple[int, ...], names: Names | None = None) -> Marks:
    """Sort points into markers, anti-markers and a box.

    If the points belong to several objects, `names` has each label's name, which may be empty.
    """
    labels = np.zeros(shape, np.min_scalar_type(max(names or [1])))
    anti_markers, corners = np.zeros(shape, bool), []
    for point in points:
        pixel = _nearest_pixel(point, shape)
        if point.corner:
            corners.append(point)
        elif (point.anti and labels[pixel]) or (not point.anti and anti_markers[pixel]):
            raise ValueError(f"{point.where}: pixel {pixel} is both a marker and an anti-marker")
        elif point.anti:
            anti_markers[pixel] = True
        elif labels[pixel] not in (0, point.label):
            raise ValueError(f"{point.where}: pixel {pixel} has two labels")
        else:
            labels[pixel] = point.label
    if len(corners) not in (0, 2):
        raise ValueError(f"{corners[-1].where}: a box is two opposite corners, not {len(corners)}")
    box = tuple(corner.at[-len(shape) :] for corner in corners) or None
    return Marks(labels != 0, anti_markers, box, Labels(labels, names) if names else None)


def _nearest_pixel(point: Point, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the pixel nearest to a point. Only a corner of a box may lie outside the image."""
    nearest, ndim = tuple(map(round, point.at)), len(shape)
    if not ndim <= len(nearest) <= 3:
        axes = "slice,row,column" if ndim == 3 else "row,column"
        raise ValueError(f"{point.where}: {_as_text(point)} must be {axes}, for the shape {shape}")
    pixel = nearest[-ndim:]
    # A point in a 2-D image may also give its slice, which must then be 0.
    is_on_image = not any(nearest[:-ndim])
    is_inside = all(0 <= index < length for index, length in zip(pixel, shape, strict=True))
    if is_on_image and (is_inside or point.corner):
        return pixel
    order = "(slice, row, column)" if len(nearest) == 3 else "(row, column)"
    raise ValueError(f"{point.where}: {order} = {_as_text(point)} is outside the shape {shape}")


def _as_text(point: Point) -> str:
    return "(" + ", ".join(f"{value:g}" for value in point.at) + ")"
