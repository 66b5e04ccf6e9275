"""Markers as points, and as masks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Mask
from geoseg.io._image import Image, source_of

OUTSIDE = {"anti", "antimarker", "background", "bg", "negative", "outside", "exclude"}


class Point(NamedTuple):
    """A marker or a corner of a box, in array coordinates, and where its file has it."""

    where: str
    at: tuple[float, ...]
    anti: bool
    corner: bool = False


class Marks(NamedTuple):
    """What a file of markers, or the command line, says of an object."""

    markers: Mask
    anti_markers: Mask
    box: tuple[tuple[float, ...], ...] | None = None  # two corners


def check_upright(like: Image, viewer: str) -> None:
    """Refuse a viewer's points on a picture that is stored turned."""
    if source_of(like).turned:
        raise ValueError(
            f"the picture is stored turned, and {viewer} may have shown it either way; save it "
            "upright, and click again"
        )


def marked(given: Iterable[Point], shape: tuple[int, ...]) -> Marks:
    """Sort points into markers, anti-markers and a box. One in a slice may also give slice 0."""
    masks, corners = (np.zeros(shape, bool), np.zeros(shape, bool)), []
    for where, at, anti, corner in given:
        shown = ", ".join(f"{value:g}" for value in at)
        if not len(shape) <= len(at) <= 3:
            axes = "slice,row,column" if len(shape) == 3 else "row,column"
            raise ValueError(f"{where}: ({shown}) must be {axes}, for the shape {shape}")
        nearest = np.rint(at)
        # A box is clipped to the image, so its corners may lie beyond it.
        checked = slice(len(at) - len(shape)) if corner else slice(None)
        if not ((nearest >= 0) & (nearest < (1, *shape)[-len(at) :]))[checked].all():
            order = "(slice, row, column)" if len(at) == 3 else "(row, column)"
            raise ValueError(f"{where}: {order} = ({shown}) is outside the shape {shape}")
        if corner:
            corners.append((where, at[-len(shape) :]))
            continue
        pixel = tuple(map(int, nearest[-len(shape) :]))
        if masks[not anti][pixel]:
            raise ValueError(f"{where}: pixel {pixel} is both a marker and an anti-marker")
        masks[anti][pixel] = True
    if len(corners) not in (0, 2):
        raise ValueError(f"{corners[-1][0]}: a box is two opposite corners, not {len(corners)}")
    return Marks(*masks, tuple(at for _, at in corners) or None)
