"""Checks of a user's prompts: markers, anti-markers, boxes, polygons and labelled strokes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.layout import Layout, Mask
from geoseg._core.patches import Indices, Patch, mask_at, points_at

# Error messages give the order of a point's coordinates, which depends on the number of axes.
_COORDINATE_ORDER = {2: "(row, column)", 3: "(slice, row, column)"}

# An axis that is no longer than this may be the channels of an RGB or RGBA image.
_MAX_COLOUR_CHANNELS = 4


def _colour_hint(prompt_shape: tuple[int, ...], image_shape: tuple[int, ...]) -> str:
    """Return a hint for an error message, if an image with three axes looks like a colour slice.

    It does if its first or last axis is short, and the prompt would suit a slice without that axis.
    """
    if len(image_shape) != 3:
        return ""
    is_2d_points = prompt_shape[-1:] == (2,)
    for channel_axis, slice_shape in (-1, image_shape[:2]), (0, image_shape[1:]):
        is_short = image_shape[channel_axis] <= _MAX_COLOUR_CHANNELS
        if is_short and (is_2d_points or prompt_shape == slice_shape):
            return f"; if it is a colour image, pass channel_axis={channel_axis}"
    return ""


def _format_point(point: NDArray[np.float64]) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"


def _format_first_pixel(indices: Indices, layout: Layout) -> str:
    """Return the caller's coordinates of the first of some flat indices, for an error message."""
    return _format_point(points_at(indices[:1], layout.shape)[0])


def _could_be_points(array: NDArray[Any], shape: tuple[int, ...]) -> bool:
    """Tell whether an array could be one point, or a list of points, in an image of this shape."""
    return array.dtype != bool and array.ndim in (1, 2) and array.shape[-1] == len(shape)


def _is_list_of_tuples(value: object) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, tuple) for item in value)


def _checked_points(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return finite points, one to a row. They may be fractional, or lie outside the shape."""
    if not _could_be_points(array, shape):
        raise ValueError(
            f"{name} must be points {_COORDINATE_ORDER[len(shape)]} for the shape {shape}, "
            f"not an array of shape {array.shape}"
        )
    points = array.astype(np.float64).reshape(-1, len(shape))
    is_finite = np.isfinite(points).all(axis=1)
    if not is_finite.all():
        bad_point = _format_point(points[~is_finite][0])
        raise ValueError(f"{name} has a point that is not finite: {bad_point}")
    return points


def _nearest_pixels(name: str, points: NDArray[np.float64], shape: tuple[int, ...]) -> Indices:
    """Round points to pixels, and return their flat indices. Refuse a point outside the shape."""
    nearest = np.rint(points)
    is_inside = ((nearest >= 0) & (nearest < shape)).all(axis=1)
    if not is_inside.all():
        bad_point = points[~is_inside][0]
        message = f"{name} has the point {_format_point(bad_point)}, outside the shape {shape}"
        # A common mistake is to give (x, y), so say so if the point would fit in reverse order.
        reversed_pixel = np.rint(bad_point)[::-1]
        if ((reversed_pixel >= 0) & (reversed_pixel < shape)).all():
            message += f"; points are {_COORDINATE_ORDER[len(shape)]}, not x first"
        raise ValueError(message)
    return np.unique(np.ravel_multi_index(tuple(nearest.astype(np.intp).T), shape))


def flat_indices(name: str, value: ArrayLike | None, layout: Layout) -> Indices:
    """Return the flat indices of the pixels in a mask, a list of points, one point or None."""
    shape = layout.shape
    array = arrays.real_array(name, () if value is None else value)
    if array.size == 0 and array.dtype != bool:
        return np.empty(0, np.intp)

    could_be_mask = array.shape == shape
    could_be_points = _could_be_points(array, shape)
    # In an image that is two pixels wide, a list of points can have the shape of a mask.
    if could_be_mask and could_be_points and not _is_list_of_tuples(value):
        raise ValueError(
            f"{name} of shape {shape} could be a mask or a list of points; "
            "pass a boolean mask, or a list of tuples"
        )
    if could_be_points:
        return _nearest_pixels(name, _checked_points(name, array, shape), shape)
    if could_be_mask:
        inside = arrays.mask(name, array)
        arrays.warn_of_several_values(name, array, inside)
        return np.flatnonzero(inside)
    raise ValueError(
        f"{name} must be a mask of shape {shape} or points {_COORDINATE_ORDER[len(shape)]}, not "
        f"{array.dtype} of shape {array.shape}{_colour_hint(array.shape, shape)}"
    )


def required_indices(name: str, value: ArrayLike | None, layout: Layout) -> Indices:
    """Return `flat_indices`, and raise an error if no pixel is marked."""
    indices = flat_indices(name, value, layout)
    if not len(indices):
        raise ValueError(f"{name} is empty: mark at least one pixel")
    return indices


def anti_marker_indices(
    value: ArrayLike | None, markers: Indices, layout: Layout, markers_name: str = "markers"
) -> Indices:
    """Return the flat indices of the anti-markers, and refuse any that is also a marker."""
    indices = flat_indices("anti_markers", value, layout)
    if len(indices):
        shared = np.intersect1d(indices, markers, assume_unique=True)
        if len(shared):
            pixel = _format_first_pixel(shared, layout)
            raise ValueError(f"pixel {pixel} is in both {markers_name} and anti_markers")
    return indices


class Bounds(NamedTuple):
    """A user's box, checked and converted to the three axes of `Layout.dims`.

    Attributes
    ----------
    corners : ndarray of int
        The box's first and last pixels, with the shape (2, 3).
    flat_axis : int or None
        If the box was drawn on one slice of a volume, the axis along which it is one pixel thick.
    """

    corners: NDArray[np.intp]
    flat_axis: int | None


def box(
    value: ArrayLike, markers: Indices, anti_markers: Indices, prior: Patch | None, layout: Layout
) -> Bounds:
    """Return a box that is clipped to the image, and check it against the other prompts."""
    array, shape = arrays.real_array("box", value), layout.shape
    if array.shape != (2, len(shape)) or array.dtype == bool:
        raise ValueError(
            f"box must be two opposite corners {_COORDINATE_ORDER[len(shape)]} for the shape "
            f"{shape}, not {array.dtype} of shape {array.shape}{_colour_hint(array.shape, shape)}"
        )
    given = _checked_points("box", array, shape)
    low, high = np.sort(np.rint(given), axis=0)
    extent = f"from {_format_point(given[0])} to {_format_point(given[1])}"
    if (high < 0).any() or (low >= shape).any():
        raise ValueError(f"box {extent} is outside the shape {shape}")
    corners = np.clip([low, high], 0, np.subtract(shape, 1)).astype(np.intp)

    def outside_box(indices: Indices) -> Indices:
        points = points_at(indices, shape)
        return indices.compress(((points < corners[0]) | (points > corners[1])).any(axis=1))

    # Only pixels in the box can change. So the box must hold every marker, and every anti-marker
    # that asks to remove a part of the prior, which is the mask that is being corrected.
    must_be_inside = {"marker": markers}
    if prior is not None:
        is_in_prior = prior.at(points_at(anti_markers, layout.dims))
        must_be_inside["anti-marker"] = anti_markers[is_in_prior]
    for kind, indices in must_be_inside.items():
        outside = outside_box(indices)
        if len(outside):
            pixel = _format_first_pixel(outside, layout)
            raise ValueError(f"the {kind} {pixel} is outside the box {extent}")

    anti_markers_in_box = len(anti_markers) - len(outside_box(anti_markers))
    if anti_markers_in_box == np.prod(corners[1] - corners[0] + 1):
        raise ValueError(f"every pixel of the box {extent} is an anti-marker")

    flat_axes = np.flatnonzero(low == high)
    flat_axis = int(flat_axes[0]) if layout.ndim == 3 and flat_axes.size else None
    return Bounds(_on_kernel_grid(corners, shape), flat_axis)


def _on_kernel_grid(points: NDArray[np.intp], shape: tuple[int, ...]) -> NDArray[np.intp]:
    """Convert points from the caller's axes to the three axes of `Layout.dims`.

    In `Layout.dims`, the axes of length 1 come first.
    """
    on_long_axes = points[:, np.greater(shape, 1)]
    missing_axes = 3 - on_long_axes.shape[1]
    return np.pad(on_long_axes, [(0, 0), (missing_axes, 0)])


def polygon(value: ArrayLike, shape: object) -> tuple[NDArray[np.float64], tuple[int, ...]]:
    """Return the vertices of a polygon, and the shape of the image to draw it in."""
    if not isinstance(shape, list | tuple | np.ndarray):
        raise TypeError(f"shape must be a sequence of integers, not {shape!r}")
    lengths = tuple(values.count("shape", length) for length in shape)
    layout = arrays.layout("shape", lengths, spacing=None)
    vertices = _checked_points("points", arrays.real_array("points", value), layout.shape)
    if len(vertices) < 3:
        raise ValueError(f"points must be three or more vertices, not {len(vertices)}")
    if abs(vertices).max() > values.LARGEST:
        raise ValueError(f"points must have coordinates within ±{values.LARGEST:g}")
    return vertices, layout.shape


def slice_of_polygon(vertices: NDArray[np.float64], shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the axis and the index of the slice of a volume on which a polygon lies."""
    nearest = np.rint(vertices)
    flat_axes = np.flatnonzero((nearest == nearest[0]).all(axis=0))
    if not flat_axes.size:
        raise ValueError("points must lie on one slice of the volume")
    axis = int(flat_axes[0])
    index = int(nearest[0, axis])
    if not 0 <= index < shape[axis]:
        raise ValueError(f"points lie on slice {index} of axis {axis}, outside the shape {shape}")
    return axis, index


def labelled_strokes(
    labels: ArrayLike, anti_markers: ArrayLike | None, layout: Layout
) -> tuple[NDArray[Any], Mask]:
    """Return the labels of `segment_labels` and a mask of its anti-markers, in the same shape."""
    strokes = arrays.real_array("labels", labels)
    if strokes.dtype.kind == "f":
        raise TypeError(f"labels must be integers, not {strokes.dtype}")
    if strokes.shape != layout.shape:
        hint = _colour_hint(strokes.shape, layout.shape)
        raise ValueError(f"labels must have the shape {layout.shape}, not {strokes.shape}{hint}")
    markers = required_indices("labels", strokes != 0, layout)
    background = anti_marker_indices(anti_markers, markers, layout, markers_name="labels")
    return strokes, mask_at(background, layout.shape)
