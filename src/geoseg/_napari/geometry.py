"""Where a layer's pixels are in the world, and which of its axes are spatial."""

import weakref
from typing import Any, NamedTuple

import numpy as np
from napari import layers
from napari.components import Dims, ViewerModel
from numpy.typing import ArrayLike, NDArray

from geoseg.io._axes import MILLIMETRES, unit_named

# These attributes of a layer say where it lies in the world.
_PLACEMENT = "scale", "translate", "rotate", "shear", "affine", "units"
# `bring_into_view` does nothing if the point is within this many screen pixels of the centre.
_NEAR_CENTRE = 250
_NON_SPATIAL_AXIS_LABELS = "t", "time", "frame", "c", "channel"


class SpatialGrid(NamedTuple):
    """Where a layer's pixels lie along its spatial axes, all in one unit."""

    # Each column is the step from one pixel to the next, along one axis.
    steps: NDArray[np.float64]
    origin: NDArray[np.float64]
    # The unit is None unless every axis has a known unit of length.
    unit: str | None


def place_on(layer: layers.Layer, image: layers.Image) -> None:
    """Give a layer the same place in the world as an image."""
    for name in _PLACEMENT:
        setattr(layer, name, getattr(image, name))


def new_aligned_layer(
    image: layers.Image, layer_class: type[layers.Layer], *data: object, **options: object
) -> layers.Layer:
    """Make a layer that stays aligned with an image, wherever the image is moved."""
    placement = {name: getattr(image, name) for name in (*_PLACEMENT, "axis_labels")}
    layer = layer_class(*data, **options, **placement)
    # With a strong reference, the image's events would keep every removed layer in memory.
    reference = weakref.ref(layer)

    def follow_image() -> None:
        follower = reference()
        if follower is not None:
            place_on(follower, image)

    for name in _PLACEMENT:
        getattr(image.events, name).connect(follow_image)
    return layer


def _conversion_factors(units: Any, new_units: Any) -> NDArray[np.float64]:  # noqa: ANN401
    """Return the factor that converts each pint unit to its new unit, or 1 if none does."""
    factors = [
        (1 * unit).m_as(new_unit) if unit.is_compatible_with(new_unit) else 1.0
        for unit, new_unit in zip(units, new_units, strict=True)
    ]
    return np.array(factors)


def affine_of(layer: layers.Layer) -> NDArray[np.float64]:
    """Return the affine matrix from a layer's pixels to the world, in the layer's own units."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps = [layer.data_to_world(pixel) - origin for pixel in np.eye(layer.ndim)]
    affine = np.eye(layer.ndim + 1)
    affine[:-1, :-1] = np.transpose(steps)
    affine[:-1, -1] = origin
    return affine


def _factors_to_viewer_units(layer: layers.Layer, dims: Dims) -> NDArray[np.float64]:
    """Return the factor from the layer's unit to the viewer's, along each axis.

    The viewer measures in the smallest unit of any layer, but napari's `world_to_data` does not
    convert from that unit.
    """
    if dims.units is None or len(dims.units) < layer.ndim:
        return np.ones(layer.ndim)
    return _conversion_factors(layer.units, dims.units[-layer.ndim :])


def to_pixels(layer: layers.Layer, dims: Dims, positions: ArrayLike) -> NDArray[np.float64]:
    """Convert positions in the viewer to a layer's coordinates, one point to a row."""
    in_viewer_units = np.array(positions, float, ndmin=2)[:, -layer.ndim :]
    in_layer_units = in_viewer_units / _factors_to_viewer_units(layer, dims)
    affine = affine_of(layer)
    steps, origin = affine[:-1, :-1], affine[:-1, -1]
    return np.asarray(np.linalg.solve(steps, (in_layer_units - origin).T).T)


def to_world(layer: layers.Layer, dims: Dims, pixel: ArrayLike) -> NDArray[np.float64]:
    """Convert one point in a layer's coordinates to a position in the viewer."""
    in_layer_units = (affine_of(layer) @ np.append(pixel, 1))[:-1]
    return np.asarray(in_layer_units * _factors_to_viewer_units(layer, dims))


def bring_into_view(viewer: ViewerModel, layer: layers.Layer, pixel: ArrayLike) -> None:
    """Move the camera to a point of a layer, unless that is near the centre of the view."""
    dims, camera = viewer.dims, viewer.scene.camera
    # The axes are counted from the end, since the layer may have fewer than the viewer.
    position = to_world(layer, dims, pixel)[np.subtract(dims.displayed, dims.ndim)]
    offset_on_screen = (position - camera.center[-len(position) :]) * camera.zoom
    if abs(offset_on_screen).max() > _NEAR_CENTRE:
        camera.center = tuple(position)


def pixel_sizes(layer: layers.Layer, dims: Dims) -> NDArray[np.float64]:
    """Return the length of a pixel along each axis, in the viewer's units."""
    steps = affine_of(layer)[:-1, :-1] * _factors_to_viewer_units(layer, dims)[:, None]
    return np.asarray(np.linalg.norm(steps, axis=0))


def spatial_grid(layer: layers.Layer, spatial_ndim: int) -> SpatialGrid:
    """Return the grid of a layer's last `spatial_ndim` axes, in the unit of its last axis."""
    units, last_unit = layer.units[-spatial_ndim:], layer.units[-1]
    first_axis = layer.ndim - spatial_ndim
    affine = affine_of(layer)[first_axis:-1, first_axis:]
    affine = affine * _conversion_factors(units, [last_unit] * spatial_ndim)[:, None]
    # The format "~" asks pint for the unit's symbol.
    unit = unit_named(f"{last_unit:~}")
    is_length = unit in MILLIMETRES and all(each.is_compatible_with(last_unit) for each in units)
    return SpatialGrid(affine[:, :-1], affine[:, -1], unit if is_length else None)


def shapes_of(layer: layers.Image | layers.Labels) -> list[tuple[int, ...]]:
    """Return the shape of each level, without the colour axis of an RGB image."""
    levels = layer.data if layer.multiscale else [layer.data]
    return [tuple(map(int, level.shape[: layer.ndim])) for level in levels]


def has_depth(layer: layers.Image) -> bool:
    """Tell whether the third axis from the end is spatial, by its label and its unit."""
    if layer.ndim < 3:
        return False
    if str(layer.axis_labels[-3]).lower() in _NON_SPATIAL_AXIS_LABELS:
        return False
    return not layer.units[-3].is_compatible_with("second")
