"""Checks of images, and of other arrays that have a value at every pixel."""

import inspect
import math
import warnings
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import values
from geoseg._core.checks.images import ImageLike, described, own_description
from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.patches import Patch

# Within this limit, the flat index of a pixel fits in a 32-bit integer.
MAX_PIXELS = 2**31 - 1
# This limits the ratio of the largest spacing to the smallest.
MAX_ANISOTROPY = 1e6

# These limits on a spacing, and on a weight that is one number, are well within float32's range.
_MIN_SPACING = 1e-30
_MAX_SPACING = 1e30
_MAX_WEIGHT = 1e30

# The kernels are compiled for these types of pixel, which are in order of preference.
_KERNEL_DTYPES = tuple(map(np.dtype, ("u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8")))

# Above this magnitude, float64 cannot represent every integer.
_MAX_EXACT_INTEGER = 2**53

# An image is multiplied by 2**_SUBNORMAL_SHIFT if all of its values are tiny: less than that factor
# times the smallest normal number of its type.
_SUBNORMAL_SHIFT = 64

_Real = TypeVar("_Real", bound=np.floating)


def real_array(name: str, value: ImageLike | None) -> NDArray[Any]:
    """Return the value as an array of real numbers. An existing array is not copied or scanned."""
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


def spacing_per_axis(spacing: ArrayLike | None, ndim: int) -> tuple[float, ...]:
    """Return the spacing along each of `ndim` axes. The default is 1."""
    given = 1 if spacing is None else spacing
    return values.numbers("spacing", given, ndim, _MIN_SPACING, _MAX_SPACING)


def layout(name: str, shape: tuple[int, ...], spacing: ArrayLike | None) -> Layout:
    """Check the shape of a slice or a volume, and its spacing, and return their layout."""
    if len(shape) not in (2, 3):
        raise ValueError(f"{name} must be 2-D or 3-D, but it is {len(shape)}-D with shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} is empty: its shape is {shape}")
    if math.prod(shape) > MAX_PIXELS:
        raise ValueError(f"{name} has {math.prod(shape):,} pixels, over the limit of 2**31 - 1")
    steps = spacing_per_axis(spacing, len(shape))
    result = Layout.of(shape, steps)
    if max(result.h) > MAX_ANISOTROPY:
        raise ValueError(f"spacing {steps} differs between axes by more than {MAX_ANISOTROPY:g}")
    return result


def first_pixel(where: Mask) -> tuple[int, ...]:
    """Return the coordinates of the first true pixel of a mask."""
    return tuple(map(int, np.unravel_index(where.argmax(), where.shape)))


def _pixel_error(name: str, array: NDArray[Any], rule: str, *, is_valid: Mask) -> ValueError:
    """Return an error that names the first pixel which breaks a rule, and its value.

    The checks test a rule on the array's minimum and maximum where they can, since that allocates
    nothing, and build `is_valid` only if the test fails. The minimum is NaN if any pixel is NaN,
    and a test of the form ``not minimum >= 0`` catches that too.
    """
    pixel = first_pixel(~is_valid)
    found = "NaN" if np.isnan(array[pixel]) else array[pixel]
    return ValueError(f"{name} must be {rule}, but it is {found} at pixel {pixel}")


def _contiguous(array: NDArray[Any], dtype: np.dtype[Any] | type) -> NDArray[Any]:
    """Return a C-contiguous, aligned array of a dtype. It is copied only if it has to be."""
    result = np.asarray(array, dtype, order="C")
    return result if result.flags.aligned else result.copy()


class KernelPixels(NamedTuple):
    """An image in the form that the kernels read.

    Attributes
    ----------
    pixels : ndarray
        The unscaled values, C-contiguous and with the shape ``(channels, *layout.dims)``.
    low, high : float
        The values that the kernels scale to 0 and to 1. Values beyond them are clipped.
    """

    pixels: NDArray[Any]
    low: float
    high: float


class CheckedImage:
    """An image that has been checked, but not yet copied or converted.

    The arguments are those of `segment`.

    Attributes
    ----------
    layout : Layout
        The shape without the channel axis, and the spacing.
    channel_axis : int or None
        The channel axis of the caller's array, or None if it has none.
    """

    def __init__(
        self,
        image: ImageLike,
        spacing: ArrayLike | None,
        channel_axis: int | None,
        window: ArrayLike | None,
    ) -> None:
        image, spacing, channel_axis, window = described(image, spacing, channel_axis, window)
        array = real_array("image", image)
        self.channel_axis = _checked_channel_axis(channel_axis, array)
        if self.channel_axis is None:
            self._channels_first = array[np.newaxis]
            name = "image"
        else:
            self._channels_first = np.moveaxis(array, self.channel_axis, 0)
            name = "image, without its channel_axis,"
        self.layout = layout(name, self._channels_first.shape[1:], spacing)
        self._window = None if window is None else values.window(window)
        self._min, self._max = array.min(), array.max()
        if not (math.isfinite(self._min) and math.isfinite(self._max)):
            # `np.isfinite` would accept a long double that is too large for float64.
            fits_float64 = abs(array) <= np.finfo(float).max
            raise _pixel_error("image", array, "finite", is_valid=fits_float64)

    @property
    def channels_last(self) -> NDArray[Any]:
        """A view of the caller's values with the channels last. A grey image has one channel."""
        return np.moveaxis(self._channels_first, 0, -1)

    def kernel_pixels(self, *, copy: bool) -> KernelPixels:
        """Convert the image for the kernels. Without `copy`, it may share the caller's memory."""
        pixels, low, high = self._channels_first, self._min, self._max

        is_integer = pixels.dtype.kind in "iu"
        if self._window is None and is_integer and max(-int(low), high) >= _MAX_EXACT_INTEGER:
            # Scaling in float64 would round away small differences between such large integers, so
            # subtract the minimum first. The difference is exact in unsigned arithmetic.
            pixels = np.subtract(pixels, low, dtype=np.uint64, casting="unsafe")
            low, high = 0, int(high) - int(low)

        if self._window is None:
            low, high = float(low), float(high)
        else:
            low, high = self._window

        dtype = _kernel_dtype(pixels.dtype)
        if dtype.kind == "f":
            nearly_subnormal = math.ldexp(float(np.finfo(dtype).tiny), _SUBNORMAL_SHIFT)
            if 0 < max(-low, high) < nearly_subnormal:
                # On Arm the kernels read subnormal numbers as 0, so scale the image up. Multiplying
                # by a power of 2 is exact, and clipping first keeps it from overflowing.
                pixels = np.ldexp(np.clip(pixels, low, high, dtype=dtype), _SUBNORMAL_SHIFT)
                low, high = math.ldexp(low, _SUBNORMAL_SHIFT), math.ldexp(high, _SUBNORMAL_SHIFT)

        pixels = np.array(pixels, dtype, order="C") if copy else _contiguous(pixels, dtype)
        return KernelPixels(pixels.reshape(-1, *self.layout.dims), low, high)


def _checked_channel_axis(channel_axis: int | None, array: NDArray[Any]) -> int | None:
    """Check that a channel axis, or the lack of one, suits an image."""
    if channel_axis is None:
        if array.ndim == 4:
            raise ValueError(
                f"image must be 2-D or 3-D, but it is 4-D with shape {array.shape}; "
                "if one axis is colour, name it with channel_axis"
            )
        return None
    axis = values.count("channel_axis", channel_axis, low=-array.ndim)
    if axis >= array.ndim:
        raise ValueError(f"channel_axis is {axis}, but image is {array.ndim}-D")
    if array.shape[axis] == 0:
        raise ValueError(f"image is empty: its shape is {array.shape}")
    return axis


def _kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the first of the kernels' dtypes that can hold a dtype's values, or else float64."""
    for kernel_dtype in _KERNEL_DTYPES:
        if np.can_cast(dtype, kernel_dtype):
            return kernel_dtype
    return np.dtype(np.float64)


def _as_floats(name: str, array: NDArray[Any], dtype: type[_Real]) -> NDArray[_Real]:
    """Return a contiguous array of a float dtype, and refuse values that would overflow it."""
    try:
        with np.errstate(over="raise", under="ignore"):
            return _contiguous(array, dtype)
    except FloatingPointError:
        raise ValueError(f"{name} has values too large for {dtype.__name__}") from None


def _check_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")


def cost(array: NDArray[Any], layout: Layout) -> NDArray[np.floating]:
    """Return a cost for fast marching. float32 is kept, and any other type becomes float64."""
    if not array.min() >= 0:
        raise _pixel_error("cost", array, "zero or more", is_valid=array >= 0)
    # This test accepts either byte order, unlike a comparison with `np.float32`.
    is_float32 = array.dtype.kind == "f" and array.dtype.itemsize == 4
    dtype: type[np.floating] = np.float32 if is_float32 else np.float64
    return _as_floats("cost", array, dtype).reshape(layout.dims)


def forcing(array: NDArray[Any], layout: Layout) -> Field:
    """Return a forcing. It may be infinite, which pins a pixel to 0 or 1, but not NaN."""
    if np.isnan(array.min()):
        raise _pixel_error("forcing", array, "a number", is_valid=~np.isnan(array))
    return _as_floats("forcing", array, np.float32).reshape(layout.dims)


def weight(value: ArrayLike, layout: Layout) -> Field:
    """Return an edge weight, from one number or from one for each pixel."""
    array = real_array("weight", value)
    if array.ndim == 0:
        constant = values.number("weight", float(array), 0, _MAX_WEIGHT)
        return np.full(layout.dims, constant, np.float32)
    _check_shape("weight", array, layout.shape)
    if not (array.min() >= 0 and np.isfinite(array.max())):
        is_valid = (array >= 0) & (array < np.inf)
        raise _pixel_error("weight", array, "finite and not negative", is_valid=is_valid)
    return _as_floats("weight", array, np.float32).reshape(layout.dims)


def init(value: ArrayLike, layout: Layout) -> Field:
    """Return a solver's starting values. They are a copy, since the solver overwrites them."""
    array = real_array("init", value)
    _check_shape("init", array, layout.shape)
    if not (array.min() >= 0 and array.max() <= 1):
        raise _pixel_error("init", array, "between 0 and 1", is_valid=(array >= 0) & (array <= 1))
    return array.astype(np.float32, order="C").reshape(layout.dims)


def mask(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> Mask:
    """Return the mask of an array's non-zero values. It may share the caller's memory."""
    array = real_array(name, value)
    if shape is not None:
        _check_shape(name, array, shape)
    if array.dtype.kind == "f" and array.size and np.isnan(array.min()):
        raise _pixel_error(name, array, "a mask", is_valid=~np.isnan(array))
    return _contiguous(array, bool)


def prior(value: ArrayLike, layout: Layout, name: str = "prior") -> Patch:
    """Return a prior, or another mask of one object, as a patch.

    Values strictly between 0 and 1 are refused. They suggest a map of probabilities, in which even
    the least likely pixels would count as inside.
    """
    array = real_array(name, value)
    inside = mask(name, array, layout.shape)
    if array.dtype.kind == "f":
        is_fraction = (array > 0) & (array < 1)
        if is_fraction.any():
            rule = f"a mask, such as `{name} > 0.5`"
            raise _pixel_error(name, array, rule, is_valid=~is_fraction)
    warn_of_several_values(name, array, inside)
    return Patch.of(inside.reshape(layout.dims))


def warn_of_several_values(name: str, array: NDArray[Any], inside: Mask) -> None:
    """Warn if an array that is read as one mask has several labels. `inside` is ``array != 0``."""
    if array.dtype == bool or not inside.any():
        return
    labels = array[inside]
    low, high = labels.min(), labels.max()
    if low != high:
        warnings.warn(
            f"{name} has several values besides 0, from {low:g} to {high:g}, and all count as "
            f"one mask; choose one, as in `{name} == {low:g}`, or pass `{name} != 0` for them all",
            stacklevel=_stacklevel_outside_geoseg(),
        )


def _stacklevel_outside_geoseg() -> int:
    """Return the `stacklevel` at which a warning names the nearest caller outside this package."""
    level, frame = 0, inspect.currentframe()
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package != "geoseg":
            break
        level, frame = level + 1, frame.f_back
    return level
