"""Checks of images and of other arrays with a value at every pixel."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import values
from geoseg._core.checks.images import ImageLike, described, own_description
from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.patches import Patch

MAX_PIXELS = 2**31 - 1
MAX_ANISOTROPY = 1e6

_KERNEL_DTYPES = tuple(map(np.dtype, ("u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8")))
_Real = TypeVar("_Real", bound=np.floating)


def real_array(name: str, value: ImageLike | None) -> NDArray[Any]:
    """Return the value as a real array. An existing array is not copied or scanned."""
    value = own_description(value).array
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array: {error}") from None
    if array.dtype.kind not in "biuf":
        found = array.dtype if array.ndim else type(value).__name__
        raise TypeError(f"{name} must hold real numbers, not {found}")
    if array.size > MAX_PIXELS:
        raise ValueError(f"{name} has {array.size:,} pixels, over the limit of 2**31 - 1")
    return array


def layout(name: str, shape: tuple[int, ...], spacing: ArrayLike | None) -> Layout:
    """Check a shape and its spacing."""
    if len(shape) not in (2, 3):
        raise ValueError(f"{name} must be 2-D or 3-D, but it is {len(shape)}-D with shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} is empty: its shape is {shape}")
    if math.prod(shape) > MAX_PIXELS:
        raise ValueError(f"{name} has {math.prod(shape):,} pixels, over the limit of 2**31 - 1")
    steps = values.numbers("spacing", 1 if spacing is None else spacing, len(shape), 1e-30, 1e30)
    result = Layout.of(shape, steps)
    if max(result.h) > MAX_ANISOTROPY:
        raise ValueError(f"spacing {steps} differs between axes by more than {MAX_ANISOTROPY:g}")
    return result


def first_pixel(where: Mask) -> tuple[int, ...]:
    """Return the index of the first true pixel."""
    return tuple(map(int, np.unravel_index(where.argmax(), where.shape)))


def _pixel_error(
    name: str, array: NDArray[Any], rule: str, holds: Callable[[NDArray[Any]], Mask]
) -> ValueError:
    pixel = first_pixel(~holds(array))
    found = "NaN" if np.isnan(array[pixel]) else array[pixel]
    return ValueError(f"{name} must be {rule}, but it is {found} at pixel {pixel}")


def contiguous(array: NDArray[Any], dtype: np.dtype[Any] | type | None = None) -> NDArray[Any]:
    """Return the array as a kernel can read it, which may be the caller's own memory."""
    result = np.asarray(array, dtype, order="C")
    return result if result.flags.aligned else result.copy()


class Image:
    """A checked image, of which nothing has been copied yet."""

    def __init__(
        self,
        image: ImageLike,
        spacing: ArrayLike | None,
        channel_axis: int | None,
        window: ArrayLike | None,
    ) -> None:
        image, spacing, channel_axis, window = described(image, spacing, channel_axis, window)
        array = real_array("image", image)
        if channel_axis is not None:
            channel_axis = values.count("channel_axis", channel_axis, low=-array.ndim)
            if channel_axis >= array.ndim:
                raise ValueError(f"channel_axis is {channel_axis}, but image is {array.ndim}-D")
            if array.shape[channel_axis] == 0:
                raise ValueError(f"image is empty: its shape is {array.shape}")
        elif array.ndim == 4:
            raise ValueError(
                f"image must be 2-D or 3-D, but it is 4-D with shape {array.shape}; "
                "if one axis is colour, name it with channel_axis"
            )
        self.channel_axis = channel_axis
        self._planes = array[None] if channel_axis is None else np.moveaxis(array, channel_axis, 0)
        name = "image" if channel_axis is None else "image, without its channel_axis,"
        self.layout = layout(name, self._planes.shape[1:], spacing)
        self._window = None if window is None else values.window(window)
        self._range = array.min(), array.max()
        if not all(map(math.isfinite, self._range)):
            raise _pixel_error("image", array, "finite", lambda a: abs(a) <= np.finfo(float).max)

    @property
    def channels_last(self) -> NDArray[Any]:
        """The caller's values, with a last axis for the channels even if there is only one."""
        return np.moveaxis(self._planes, 0, -1)

    def pixels(self, private: bool) -> tuple[NDArray[Any], float, float]:
        """Return the pixels on the kernels' grid, channel first, and the intensities of 0 and 1.

        Unless they are `private`, they may be the caller's own memory.
        """
        planes, (low, high) = self._planes, self._range
        if self._window is None and planes.dtype.kind in "iu" and max(-int(low), high) >= 2**53:
            # float64 would round away small differences between large integers.
            planes = np.subtract(planes, low, dtype=np.uint64, casting="unsafe")
            low, high = 0, int(high) - int(low)
        dtype: np.dtype[Any] = next(
            (d for d in _KERNEL_DTYPES if np.can_cast(planes.dtype, d)), np.dtype(float)
        )
        low, high = self._window or (float(low), float(high))
        if dtype.kind == "f" and 0 < max(-low, high) < float(np.finfo(dtype).tiny) * 2.0**64:
            # On Arm the kernels read subnormal numbers as 0. A power of 2 rounds nothing.
            planes = np.ldexp(np.clip(planes, low, high, dtype=dtype), 64)
            low, high = math.ldexp(low, 64), math.ldexp(high, 64)
        pixels = np.array(planes, dtype, order="C") if private else contiguous(planes, dtype)
        return pixels.reshape(-1, *self.layout.dims), low, high


def _converted(name: str, array: NDArray[Any], dtype: type[_Real]) -> NDArray[_Real]:
    try:
        with np.errstate(over="raise", under="ignore"):
            return contiguous(array, dtype)
    except FloatingPointError:
        raise ValueError(f"{name} has values too large for {dtype.__name__}") from None


def _same_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")


def cost(array: NDArray[Any], grid: Layout) -> NDArray[np.floating]:
    """Return a marching cost, in float32 if it is that and otherwise in float64."""
    if not array.min() >= 0:
        raise _pixel_error("cost", array, "zero or more", lambda a: a >= 0)
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    dtype: type[np.floating] = np.float32 if single else np.float64
    return _converted("cost", array, dtype).reshape(grid.dims)


def forcing(array: NDArray[Any], grid: Layout) -> Field:
    """Return a forcing, in which infinities are pins."""
    if np.isnan(array.min()):
        raise _pixel_error("forcing", array, "a number", lambda a: ~np.isnan(a))
    return _converted("forcing", array, np.float32).reshape(grid.dims)


def weight(value: ArrayLike, grid: Layout) -> Field:
    """Return an edge weight, from one number or one for each pixel."""
    array = real_array("weight", value)
    if array.ndim == 0:
        return np.full(grid.dims, values.number("weight", float(array), 0, 1e30), np.float32)
    _same_shape("weight", array, grid.shape)
    if not (array.min() >= 0 and np.isfinite(array.max())):
        raise _pixel_error(
            "weight", array, "finite and not negative", lambda a: (a >= 0) & (a < np.inf)
        )
    return _converted("weight", array, np.float32).reshape(grid.dims)


def start(value: ArrayLike, grid: Layout) -> Field:
    """Return a copy of a solver's start, for it to overwrite."""
    array = real_array("init", value)
    _same_shape("init", array, grid.shape)
    if not (array.min() >= 0 and array.max() <= 1):
        raise _pixel_error("init", array, "between 0 and 1", lambda a: (a >= 0) & (a <= 1))
    return array.astype(np.float32, order="C").reshape(grid.dims)


def mask(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Mask:
    """Return where an array is not zero, which may be the caller's own memory."""
    array = real_array(name, value)
    if shape is not None:
        _same_shape(name, array, shape)
    if array.dtype.kind == "f" and array.size and np.isnan(array.min()):
        raise _pixel_error(name, array, "a mask", lambda a: ~np.isnan(a))
    return contiguous(array, bool)


def warn_of_several_values(name: str, array: NDArray[Any], inside: Mask) -> None:
    """Warn that a label image is taken for one mask. `inside` is where it is not 0."""
    if array.dtype == bool or not inside.any():
        return
    found = array[inside]
    low, high = found.min(), found.max()
    if low != high:
        # Blame the first caller outside this package, however deep the call is.
        level, frame = 1, inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "geoseg":
            level, frame = level + 1, frame.f_back
        warnings.warn(
            f"{name} has several values besides 0, from {low:g} to {high:g}, and all count as "
            f"one mask; choose one, as in `{name} == {low:g}`, or pass `{name} != 0` for them all",
            stacklevel=level,
        )


def prior(value: ArrayLike, grid: Layout, name: str = "prior") -> Patch:
    """Return a mask as a patch. Values between 0 and 1 would count as inside, so are refused."""
    array = real_array(name, value)
    result = mask(name, array, grid.shape)
    if array.dtype.kind == "f" and ((array > 0) & (array < 1)).any():
        rule = f"a mask, such as `{name} > 0.5`"
        raise _pixel_error(name, array, rule, lambda a: (a <= 0) | (a >= 1))
    warn_of_several_values(name, array, result)
    return Patch.of(result.reshape(grid.dims))
