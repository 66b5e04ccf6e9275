"""Showing a medical scan the way up that radiologists expect.

Only the view turns. A layer keeps its file's order, so that the points which napari saves are
still those of `geoseg segment --markers`.
"""

from typing import Any
from weakref import WeakSet

import numpy as np
from napari import layers
from napari.components import ViewerModel
from numpy.typing import NDArray

from geoseg.io._image import source_of

# In LPS. The patient's left is on the right of the screen, and the back and the feet are down.
_DOWN_OR_RIGHT = np.array([1, 1, -1])
# Slices that are this many times as far apart as any pixels are shown as they were cut.
_THICK = 1.5
PLANES = {"axial": 2, "coronal": 1, "sagittal": 0}  # The axis of LPS that crosses each.
_UPRIGHT: WeakSet[ViewerModel] = WeakSet()


def _directions(layer: layers.Layer) -> NDArray[Any] | None:
    """Return the unit vector in LPS of each axis of space, if the layer's file has them."""
    image = layer.metadata.get("geoseg") if isinstance(layer, layers.Image) else None
    if image is None or (frame := source_of(image).frame) is None or len(frame.origin) < 3:
        return None
    count = sum(axis.kind != "time" for axis in source_of(image).axes)
    return np.reshape(frame.direction, (3, 3)).T[:count][::-1]


def _order(directions: NDArray[Any], across: int | None) -> list[int]:
    """Return the axes of space: that across the screen, that which runs down, and the third."""
    axes = [axis for axis in range(len(directions)) if axis != across]
    normal = abs(np.cross(*directions[axes])).argmax()
    axes.sort(key=lambda axis: -abs(directions[axis, 1 if normal == 2 else 2]))
    return axes if across is None else [across, *axes]


def _first_across(directions: NDArray[Any], spacing: NDArray[Any]) -> int | None:
    """Return the axis across thick slices, or else that across axial ones."""
    if len(directions) == 2:
        return None
    is_thick = spacing.max() > _THICK * np.sort(spacing)[1]
    return int(spacing.argmax() if is_thick else abs(directions[:, 2]).argmax())


def _set_order(viewer: ViewerModel, order: list[int]) -> None:
    first = viewer.dims.ndim - len(order)
    viewer.dims.order = (*range(first), *(first + axis for axis in order))


def show_plane(viewer: ViewerModel, image: layers.Image, plane: str) -> None:
    """Show one of `PLANES`. An image with no patient is taken for a stack of axial slices."""
    directions = _directions(image)
    if directions is None or len(directions) < 3:
        directions = np.eye(3)[::-1]
    across = int(abs(directions[:, PLANES[plane]]).argmax())
    viewer.dims.ndisplay = 2
    _set_order(viewer, _order(directions, across))


def keep_upright(viewer: ViewerModel) -> None:
    """Turn the view to each scan that is opened, and keep it upright when its axes are rolled."""
    if viewer in _UPRIGHT:
        return
    _UPRIGHT.add(viewer)
    usual, last_plane = viewer.scene.camera.orientation, set[int]()

    def _turn_back(event: Any) -> None:  # noqa: ANN401
        if _directions(event.value) is not None:
            viewer.scene.camera.orientation = usual
            _flip()

    def _turn(event: Any) -> None:  # noqa: ANN401
        if (directions := _directions(event.value)) is not None:
            across = _first_across(directions, abs(event.value.scale[-len(directions) :]))
            _set_order(viewer, _order(directions, across))
            _flip()

    def _flip() -> None:
        found = (each for each in map(_directions, viewer.layers[::-1]) if each is not None)
        if (directions := next(found, None)) is None:
            return
        shown = np.array(viewer.dims.order[-3:]) - viewer.dims.ndim + len(directions)
        if (shown[-2:] < 0).any():
            return
        # A new plane is turned upright. One that the user only transposes stays transposed.
        is_new_plane = last_plane != set(shown[-2:])
        last_plane.clear()
        last_plane.update(shown[-2:])
        if is_new_plane and len(directions) == 3 and shown[0] >= 0:
            shown = np.array(_order(directions, int(shown[0])))
            viewer.dims.order = (*viewer.dims.order[:-3], *(shown + viewer.dims.ndim - 3).tolist())
        down, right = directions[shown[-2:]]
        signs = [np.sign((d * _DOWN_OR_RIGHT)[abs(d).argmax()]) for d in (down, right)]
        towards = np.cross(signs[0] * down, signs[1] * right)  # so that 3-D is not mirrored
        away = len(shown) == 3 and shown[0] >= 0 and directions[shown[0]] @ towards < 0
        viewer.scene.camera.orientation = (
            "away" if away else "towards",
            "down" if signs[0] > 0 else "up",
            "right" if signs[1] > 0 else "left",
        )

    viewer.layers.events.inserted.connect(_turn, position="last")
    viewer.layers.events.removed.connect(_turn_back)
    viewer.dims.events.order.connect(_flip)
