"""Where a layer's pixels are in the world, and which of its axes are space."""

import weakref
from typing import Any

import numpy as np
from napari import layers
from napari.components import Dims, ViewerModel
from numpy.typing import ArrayLike, NDArray

from geoseg.io._axes import MILLIMETRES, unit_named

_PLACEMENT = "scale", "translate", "rotate", "shear", "affine", "units"
_NEAR_THE_MIDDLE = 250  # This is in pixels of the screen.
_NOT_SPACE = "t", "time", "frame", "c", "channel"  # as the label of an axis


def place(layer: layers.Layer, image: layers.Image) -> None:
    """Put a layer on top of an image."""
    for name in _PLACEMENT:
        setattr(layer, name, getattr(image, name))


def aligned(
    image: layers.Image, kind: type[layers.Layer], *data: object, **options: object
) -> layers.Layer:
    """Make a layer that stays on top of an image, wherever that is moved."""
    placement = {name: getattr(image, name) for name in (*_PLACEMENT, "axis_labels")}
    layer = kind(*data, **options, **placement)
    reference = weakref.ref(layer)  # or the image would keep every layer that was ever removed

    def follow() -> None:
        if (alive := reference()) is not None:
            place(alive, image)

    for name in _PLACEMENT:
        getattr(image.events, name).connect(follow)
    return layer


def _ratios(units: Any, others: Any) -> NDArray[np.float64]:  # noqa: ANN401
    """Return each of pint's units over another, or 1 where they cannot be compared."""
    pairs = zip(units, others, strict=True)
    return np.array([(1 * a).m_as(b) if a.is_compatible_with(b) else 1.0 for a, b in pairs])


def matrix(layer: layers.Layer) -> NDArray[np.float64]:
    """Return the affine matrix from a layer's pixels to the world, in the layer's own units."""
    origin, result = np.array(layer.data_to_world(np.zeros(layer.ndim))), np.eye(layer.ndim + 1)
    result[:-1, :-1] = np.transpose([layer.data_to_world(s) - origin for s in np.eye(layer.ndim)])
    result[:-1, -1] = origin
    return result


def _world_per_unit(layer: layers.Layer, dims: Dims) -> NDArray[np.float64]:
    # The viewer measures in the smallest unit of any layer, and `world_to_data` ignores that.
    known = dims.units is not None and len(dims.units) >= layer.ndim
    return _ratios(layer.units, dims.units[-layer.ndim :] if known else layer.units)


def in_pixels(layer: layers.Layer, dims: Dims, positions: ArrayLike) -> NDArray[np.float64]:
    """Return the layer's coordinates of some positions in the viewer, one to a row."""
    own = np.array(positions, float, ndmin=2)[:, -layer.ndim :] / _world_per_unit(layer, dims)
    affine = matrix(layer)
    return np.asarray(np.linalg.solve(affine[:-1, :-1], (own - affine[:-1, -1]).T).T)


def in_world(layer: layers.Layer, dims: Dims, pixel: ArrayLike) -> NDArray[np.float64]:
    """Return the position in the viewer of a point in a layer's coordinates."""
    return np.asarray((matrix(layer) @ np.append(pixel, 1))[:-1] * _world_per_unit(layer, dims))


def bring_into_view(viewer: ViewerModel, layer: layers.Layer, pixel: ArrayLike) -> None:
    """Move the camera to a point of a layer, if it is not near the middle of the screen."""
    dims, camera = viewer.dims, viewer.scene.camera
    position = in_world(layer, dims, pixel)[np.subtract(dims.displayed, dims.ndim)]
    offset = (position - camera.center[-len(position) :]) * camera.zoom
    if abs(offset).max() > _NEAR_THE_MIDDLE:
        camera.center = tuple(position)


def pixel_sizes(layer: layers.Layer, dims: Dims) -> NDArray[np.float64]:
    """Return the length in the viewer of a step along each axis."""
    steps = matrix(layer)[:-1, :-1] * _world_per_unit(layer, dims)[:, None]
    return np.asarray(np.linalg.norm(steps, axis=0))


def space_of(layer: layers.Layer, count: int) -> tuple[NDArray[Any], NDArray[Any], str | None]:
    """Return the steps along the last axes as columns, their origin, and the one unit of both."""
    units, affine = layer.units[-count:], matrix(layer)[-count - 1 : -1, -count - 1 :]
    affine = affine * _ratios(units, [units[-1]] * count)[:, None]
    unit = unit_named(f"{units[-1]:~}")
    known = unit in MILLIMETRES and all(each.is_compatible_with(units[-1]) for each in units)
    return affine[:, :-1], affine[:, -1], unit if known else None


def shapes_of(layer: layers.Image | layers.Labels) -> list[tuple[int, ...]]:
    """Return the shape of each level, without any colours."""
    levels = layer.data if layer.multiscale else [layer.data]
    return [tuple(map(int, level.shape[: layer.ndim])) for level in levels]


def has_depth(layer: layers.Image) -> bool:
    """Tell whether the third axis from the end is space, as it is unless the layer says not."""
    if layer.ndim < 3:
        return False
    named = str(layer.axis_labels[-3]).lower() in _NOT_SPACE
    return not named and not layer.units[-3].is_compatible_with("second")
