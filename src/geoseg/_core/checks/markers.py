"""Checks of markers, which come as a mask, a list of points or one point."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.layout import Layout, Mask
from geoseg._core.patches import Indices, Patch, mask_at, points_at

_AXES = {2: "(row, column)", 3: "(slice, row, column)"}


def _colour_hint(given: tuple[int, ...], shape: tuple[int, ...]) -> str:
    """Suggest `channel_axis` if markers of the shape `given` would suit a colour slice."""
    if len(shape) == 3:
        for axis, rest in (-1, shape[:2]), (0, shape[1:]):
            if shape[axis] <= 4 and (given == rest or given[-1:] == (2,)):
                return f"; if it is a colour image, pass channel_axis={axis}"
    return ""


def points(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return finite points, one to a row."""
    if array.ndim not in (1, 2) or array.shape[-1] != len(shape) or array.dtype == bool:
        raise ValueError(
            f"{name} must be points {_AXES[len(shape)]} for the shape {shape}, "
            f"not an array of shape {array.shape}"
        )
    result = array.astype(np.float64).reshape(-1, len(shape))
    finite = np.isfinite(result).all(axis=1)
    if not finite.all():
        raise ValueError(f"{name} has a point that is not finite: {_show(result[~finite][0])}")
    return result


def _show(point: NDArray[np.float64]) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"


def _marked(name: str, given: NDArray[np.float64], shape: tuple[int, ...]) -> Indices:
    nearest = np.rint(given)
    inside = ((nearest >= 0) & (nearest < shape)).all(axis=1)
    if not inside.all():
        swapped = nearest[~inside][0, ::-1]
        would_fit = ((swapped >= 0) & (swapped < shape)).all()
        hint = f"; points are {_AXES[len(shape)]}, not x first" if would_fit else ""
        raise ValueError(
            f"{name} has the point {_show(given[~inside][0])}, outside the shape {shape}{hint}"
        )
    return np.unique(np.ravel_multi_index(tuple(nearest.astype(np.intp).T), shape))


def pixels(name: str, value: ArrayLike | None, grid: Layout) -> Indices:
    """Return the flat indices of markers, which may be none."""
    array, shape = arrays.real_array(name, () if value is None else value), grid.shape
    if array.size == 0 and array.dtype != bool:
        return np.empty(0, np.intp)
    as_mask = array.shape == shape
    as_points = array.dtype != bool and array.ndim in (1, 2) and array.shape[-1] == len(shape)
    if as_mask and as_points:
        if not isinstance(value, list | tuple) or not all(isinstance(p, tuple) for p in value):
            raise ValueError(
                f"{name} of shape {shape} could be a mask or a list of points; "
                "pass a boolean mask, or a list of tuples"
            )
    elif not as_mask and not as_points:
        raise ValueError(
            f"{name} must be a mask of shape {shape} or points {_AXES[len(shape)]}, not "
            f"{array.dtype} of shape {array.shape}{_colour_hint(array.shape, shape)}"
        )
    if as_points:
        return _marked(name, points(name, array, shape), shape)
    inside = arrays.mask(name, array)
    arrays.warn_of_several_values(name, array, inside)
    return np.flatnonzero(inside)


def required(name: str, value: ArrayLike | None, grid: Layout) -> Indices:
    """Return the flat indices of markers, and refuse none."""
    result = pixels(name, value, grid)
    if not len(result):
        raise ValueError(f"{name} is empty: mark at least one pixel")
    return result


def anti_markers(
    value: ArrayLike | None, markers: Indices, grid: Layout, name: str = "markers"
) -> Indices:
    """Return the flat indices of anti-markers, none of which is also a marker."""
    result = pixels("anti_markers", value, grid)
    if len(result) and len(shared := np.intersect1d(result, markers, assume_unique=True)):
        raise ValueError(f"pixel {_first(shared, grid)} is in both {name} and anti_markers")
    return result


def _first(indices: Indices, grid: Layout) -> tuple[int, ...]:
    return tuple(points_at(indices[:1], grid.shape)[0].tolist())


class Bounds(NamedTuple):
    """A checked box, on the kernels' grid."""

    corners: NDArray[np.intp]  # the least and the greatest pixel in it
    flat_axis: int | None  # in a volume, the axis of the one slice that it was drawn on


def box(
    value: ArrayLike, markers: Indices, anti: Indices, prior: Patch | None, grid: Layout
) -> Bounds:
    """Return a box clipped to the image. It must hold the markers, and any mark to act on."""
    array, shape = arrays.real_array("box", value), grid.shape
    if array.shape != (2, len(shape)) or array.dtype == bool:
        raise ValueError(
            f"box must be two opposite corners {_AXES[len(shape)]} for the shape {shape}, "
            f"not {array.dtype} of shape {array.shape}{_colour_hint(array.shape, shape)}"
        )
    given = points("box", array, shape)
    low, high = np.sort(np.rint(given), axis=0)
    shown = f"from {_show(given[0])} to {_show(given[1])}"
    if (high < 0).any() or (low >= shape).any():
        raise ValueError(f"box {shown} is outside the shape {shape}")
    corners = np.clip([low, high], 0, np.subtract(shape, 1)).astype(np.intp)

    def beyond(indices: Indices) -> Indices:
        at = points_at(indices, shape)
        return indices.compress(((at < corners[0]) | (at > corners[1])).any(axis=1))

    removing = anti[:0] if prior is None else anti[prior.at(points_at(anti, grid.dims))]
    for kind, marks in ("marker", markers), ("anti-marker", removing):
        if len(found := beyond(marks)):
            raise ValueError(f"the {kind} {_first(found, grid)} is outside the box {shown}")
    if len(anti) - len(beyond(anti)) == np.prod(corners[1] - corners[0] + 1):
        raise ValueError(f"every pixel of the box {shown} is an anti-marker")
    flat = np.flatnonzero(low == high)
    kept = corners[:, np.greater(shape, 1)]
    corners = np.pad(kept, [(0, 0), (3 - kept.shape[1], 0)])
    return Bounds(corners, int(flat[0]) if grid.axes == 3 and flat.size else None)


def outline(value: ArrayLike, shape: object) -> tuple[NDArray[np.float64], tuple[int, ...]]:
    """Return the vertices of a polygon, and the shape to draw it in."""
    if not isinstance(shape, list | tuple | np.ndarray):
        raise TypeError(f"shape must be a sequence of integers, not {shape!r}")
    lengths = arrays.layout("shape", tuple(values.count("shape", n) for n in shape), None).shape
    vertices = points("points", arrays.real_array("points", value), lengths)
    if len(vertices) < 3:
        raise ValueError(f"points must be three or more vertices, not {len(vertices)}")
    if abs(vertices).max() > values.LARGEST:
        raise ValueError(f"points must have coordinates within ±{values.LARGEST:g}")
    return vertices, lengths


def slice_of(vertices: NDArray[np.float64], shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the axis and the index of the slice that holds a polygon."""
    nearest = np.rint(vertices)
    flat = np.flatnonzero((nearest == nearest[0]).all(axis=0))
    if not flat.size:
        raise ValueError("points must lie on one slice of the volume")
    axis, index = int(flat[0]), int(nearest[0, flat[0]])
    if not 0 <= index < shape[axis]:
        raise ValueError(f"points lie on slice {index} of axis {axis}, outside the shape {shape}")
    return axis, index


def labelled(value: ArrayLike, anti: ArrayLike | None, grid: Layout) -> tuple[NDArray[Any], Mask]:
    """Return the labels and the mask of anti-markers, in the caller's shape."""
    strokes = arrays.real_array("labels", value)
    if strokes.dtype.kind == "f":
        raise TypeError(f"labels must be integers, not {strokes.dtype}")
    if strokes.shape != grid.shape:
        hint = _colour_hint(strokes.shape, grid.shape)
        raise ValueError(f"labels must have the shape {grid.shape}, not {strokes.shape}{hint}")
    background = anti_markers(anti, required("labels", strokes != 0, grid), grid, "labels")
    return strokes, mask_at(background, grid.shape)
