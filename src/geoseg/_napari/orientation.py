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
_UPRIGHT: WeakSet[ViewerModel] = WeakSet()


def _directions(layer: layers.Layer) -> NDArray[Any] | None:
    """Return the unit vector in LPS of each axis of space, if the layer's file has them."""
    image = layer.metadata.get("geoseg") if isinstance(layer, layers.Image) else None
    if image is None or (frame := source_of(image).frame) is None or len(frame.origin) < 3:
        return None
    count = sum(axis.kind != "time" for axis in source_of(image).axes)
    return np.reshape(frame.direction, (3, 3)).T[:count][::-1]


def _order(directions: NDArray[Any], spacing: NDArray[Any]) -> list[int]:
    """Return the axes of space, with the one that runs down and the one that runs right last."""
    axes = list(range(len(directions)))
    if len(axes) == 3:
        thick = spacing.max() > _THICK * np.sort(spacing)[1]
        axes.remove(int(spacing.argmax() if thick else abs(directions[:, 2]).argmax()))
    normal = abs(np.cross(*directions[axes])).argmax()
    axes.sort(key=lambda axis: -abs(directions[axis, 1 if normal == 2 else 2]))
    return [axis for axis in range(len(directions)) if axis not in axes] + axes


def keep_upright(viewer: ViewerModel) -> None:
    """Turn the view to each scan that is opened, and keep it upright when its axes are rolled."""
    if viewer in _UPRIGHT:
        return
    _UPRIGHT.add(viewer)
    usual = viewer.scene.camera.orientation

    def _turn_back(event: Any) -> None:  # noqa: ANN401
        if _directions(event.value) is not None:
            viewer.scene.camera.orientation = usual
            _flip()

    def _turn(event: Any) -> None:  # noqa: ANN401
        if (directions := _directions(event.value)) is not None:
            first = viewer.dims.ndim - len(directions)
            order = _order(directions, abs(event.value.scale[-len(directions) :]))
            viewer.dims.order = (*range(first), *(first + axis for axis in order))
            _flip()

    def _flip() -> None:
        found = (each for each in map(_directions, viewer.layers[::-1]) if each is not None)
        if (directions := next(found, None)) is None:
            return
        shown = np.array(viewer.dims.order[-3:]) - viewer.dims.ndim + len(directions)
        if (shown[-2:] < 0).any():
            return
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
