"""Showing a medical scan the way up that radiologists expect.

Only the view turns. A layer keeps its file's order of axes, so the points that napari saves can be
given to `geoseg segment --markers`.

Directions are vectors in DICOM's patient coordinates, LPS: x points to the patient's left, y to the
back (posterior), and z to the head (superior).
"""

from typing import Any
from weakref import WeakSet

import numpy as np
from napari import layers
from napari.components import ViewerModel
from numpy.typing import NDArray

from geoseg._napari import metadata_keys
from geoseg.io._image import source_of

_LEFT, _POSTERIOR, _SUPERIOR = range(3)
# This is the axis of LPS that is normal to each plane.
_PLANE_NORMALS = {"axial": _SUPERIOR, "coronal": _POSTERIOR, "sagittal": _LEFT}
# For each axis of LPS, this is 1 if it should point down the screen or to its right, and -1 if up.
# So the patient's left is on the right, the back is at the bottom or on the right, and the head is
# at the top.
_SCREEN_SIGNS = np.array([1, 1, -1])
# Slices are thick if their spacing is over this many times the larger spacing within a slice.
_THICK_SLICE_RATIO = 1.5

_upright_viewers: WeakSet[ViewerModel] = WeakSet()


def _directions(layer: layers.Layer) -> NDArray[Any] | None:
    """Return the direction of each spatial axis, one to a row, if the layer's file gives them."""
    if not isinstance(layer, layers.Image) or metadata_keys.SCAN not in layer.metadata:
        return None
    source = source_of(layer.metadata[metadata_keys.SCAN])
    if source.grid is None or len(source.grid.origin) < 3:
        return None
    spatial_ndim = len([axis for axis in source.axes if axis.kind != "time"])
    # The file's matrix has one column for each axis, in the reverse of the array's order.
    return np.reshape(source.grid.direction, (3, 3)).T[:spatial_ndim][::-1]


def _axis_order(directions: NDArray[Any], slice_axis: int | None) -> list[int]:
    """Return the spatial axes in napari's order: the slice axis if any, vertical, horizontal."""
    in_plane = [axis for axis in range(len(directions)) if axis != slice_axis]
    normal = abs(np.cross(*directions[in_plane])).argmax()
    vertical = _POSTERIOR if normal == _SUPERIOR else _SUPERIOR
    in_plane.sort(key=lambda axis: -abs(directions[axis, vertical]))
    return in_plane if slice_axis is None else [slice_axis, *in_plane]


def _initial_slice_axis(directions: NDArray[Any], spacing: NDArray[Any]) -> int | None:
    """Return the axis that the slider should move along at first, or None for a 2-D image.

    If the scan has thick slices, those are shown. Otherwise the axial plane is shown.
    """
    if len(directions) == 2:
        return None
    _, second_largest, largest = np.sort(spacing)
    if largest > _THICK_SLICE_RATIO * second_largest:
        return int(spacing.argmax())
    return int(abs(directions[:, _SUPERIOR]).argmax())


def _set_spatial_order(viewer: ViewerModel, order: list[int]) -> None:
    first_spatial = viewer.dims.ndim - len(order)
    viewer.dims.order = (*range(first_spatial), *(first_spatial + axis for axis in order))


def show_plane(viewer: ViewerModel, image: layers.Image, plane: str) -> None:
    """Show the axial, coronal or sagittal plane.

    If the volume's file gives no directions, its slices are taken to be axial.
    """
    directions = _directions(image)
    if directions is None or len(directions) < 3:
        directions = np.eye(3)[::-1]
    slice_axis = int(abs(directions[:, _PLANE_NORMALS[plane]]).argmax())
    viewer.dims.ndisplay = 2
    _set_spatial_order(viewer, _axis_order(directions, slice_axis))


def _screen_sign(direction: NDArray[Any]) -> float:
    """Return 1 if an axis should run down the screen or to its right, and otherwise -1."""
    return float(np.sign((direction * _SCREEN_SIGNS)[abs(direction).argmax()]))


def _camera_orientation(directions: NDArray[Any], order: NDArray[Any]) -> tuple[str, str, str]:
    """Return the camera's orientation that shows spatial axes upright, given their order."""
    vertical, horizontal = directions[order[-2:]]
    vertical_sign, horizontal_sign = _screen_sign(vertical), _screen_sign(horizontal)
    depth = "towards"
    if len(order) == 3 and order[0] >= 0:
        # The three axes must keep their handedness, or the 3-D view would be a mirror image.
        towards_user = np.cross(vertical_sign * vertical, horizontal_sign * horizontal)
        if directions[order[0]] @ towards_user < 0:
            depth = "away"
    return depth, "down" if vertical_sign > 0 else "up", "right" if horizontal_sign > 0 else "left"


def _top_directions(viewer: ViewerModel) -> NDArray[Any] | None:
    """Return the directions of the topmost layer that has any."""
    for layer in viewer.layers[::-1]:
        directions = _directions(layer)
        if directions is not None:
            return directions
    return None


def keep_upright(viewer: ViewerModel) -> None:
    """Turn the view to each scan that is opened, and keep it upright when its axes are rolled."""
    if viewer in _upright_viewers:
        return
    _upright_viewers.add(viewer)
    default_orientation = viewer.scene.camera.orientation
    last_plane: set[int] = set()

    def on_layer_inserted(event: Any) -> None:  # noqa: ANN401
        directions = _directions(event.value)
        if directions is not None:
            spacing = abs(event.value.scale[-len(directions) :])
            slice_axis = _initial_slice_axis(directions, spacing)
            _set_spatial_order(viewer, _axis_order(directions, slice_axis))
            turn_upright()

    def on_layer_removed(event: Any) -> None:  # noqa: ANN401
        if _directions(event.value) is not None:
            viewer.scene.camera.orientation = default_orientation
            turn_upright()

    def turn_upright() -> None:
        nonlocal last_plane
        directions = _top_directions(viewer)
        if directions is None:
            return
        # Count the axes from the first spatial one, so that those of time are negative.
        first_spatial = viewer.dims.ndim - len(directions)
        order = np.array(viewer.dims.order[-3:]) - first_spatial
        if (order[-2:] < 0).any():
            return
        # A new plane is turned upright. One that the user only transposes stays transposed.
        is_new_plane = set(order[-2:]) != last_plane
        last_plane = set(order[-2:])
        if is_new_plane and len(directions) == 3 and order[0] >= 0:
            order = np.array(_axis_order(directions, int(order[0])))
            viewer.dims.order = (*viewer.dims.order[:-3], *(order + first_spatial).tolist())
        viewer.scene.camera.orientation = _camera_orientation(directions, order)

    viewer.layers.events.inserted.connect(on_layer_inserted, position="last")
    viewer.layers.events.removed.connect(on_layer_removed)
    viewer.dims.events.order.connect(turn_upright)
