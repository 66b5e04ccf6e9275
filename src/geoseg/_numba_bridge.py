"""Support for `numba_api`: libgeoseg's functions through ctypes, and conversions of arguments.

The conversions are compiled, so they use only what Numba supports. libgeoseg checks the values that
it is given. It receives each array as a bare pointer, so this module checks what a pointer does not
show, such as an array's shape.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg import cython_api
from geoseg._core.extras import needs

with needs("numba", "geoseg.numba_api"):
    from numba import float32, njit, types
    from numba.extending import get_cython_function_address, overload

Array: TypeAlias = NDArray[Any]
Numbers: TypeAlias = tuple[float, ...] | Array | None
PointsLike: TypeAlias = tuple[Any, ...] | Array | None
_Function = TypeVar("_Function")

# A pointer is passed to the library as an address, and this one is the null pointer.
NULL = 0

# A coordinate must be below this in size, so that it converts to an index without overflow.
_COORDINATE_LIMIT = 2.0**62

# These are the types in the library's signatures that are not pointers.
_SCALAR_C_TYPES = {"void": None, "int": ctypes.c_int, "ptrdiff_t": ctypes.c_ssize_t}

# The library cannot read these two dtypes, so such an image is converted first. It reads Numba's
# other real dtypes directly.
_SUBSTITUTE_DTYPES = {"bool": "uint8", "uint64": "float64"}


def compiled(function: _Function) -> _Function:
    """Compile a function with ``njit(nogil=True)``, and keep its signature for type checkers."""
    result: _Function = njit(nogil=True)(function)
    return result


def _c_signature(name: str) -> str:
    """Return the C signature of a function of `cython_api`, such as ``int (int, float const *)``.

    Cython exports each function in a capsule whose name is that signature. Reading it from there
    keeps geoseg.h the only place where a signature is written.
    """
    prototype = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_capsule_name = prototype(("PyCapsule_GetName", ctypes.pythonapi))
    capsule = vars(cython_api)["__pyx_capi__"][name]
    signature: bytes = get_capsule_name(capsule)
    return signature.decode()


def bind(name: str) -> Callable[..., Any]:
    """Return a function of `cython_api` as a ctypes function, which compiled code can call."""
    result, _, parameters = _c_signature(name).removesuffix(")").partition("(")
    type_names = [result.strip(), *parameters.split(", ")]
    c_types: list[Any] = [_SCALAR_C_TYPES.get(each, ctypes.c_void_p) for each in type_names]
    prototype = ctypes.CFUNCTYPE(*c_types)
    return prototype(get_cython_function_address(cython_api.__name__, name))


def _read_messages() -> tuple[str, ...]:
    """Return the library's message for each status. Statuses count from 0, with no gap."""
    message = bind("message")
    unknown_status = ctypes.string_at(message(-1))
    messages: list[str] = []
    while True:
        text = ctypes.string_at(message(len(messages)))
        if text == unknown_status:
            return tuple(messages)
        messages.append(text.decode())


# Compiled code cannot turn a C string into a str, so the messages are read once, here.
_MESSAGES = _read_messages()


@compiled
def raise_for_status(status: int) -> None:
    """Raise the error that a status stands for, unless the status is OK."""
    if status == cython_api.NO_MEMORY:
        raise MemoryError(_MESSAGES[status])
    if status != cython_api.OK:
        raise ValueError(_MESSAGES[status])


class CommonArguments(NamedTuple):
    """The arrays that most of the library's functions take, in the types that it reads.

    Attributes
    ----------
    shape : ndarray of intp
        The length of each of the image's axes, without its channels.
    spacing : ndarray of float64
        The distance between pixels along each of those axes.
    options : ndarray of float64
        Keys that are each followed by a value, and then ``END``.
    """

    shape: Array
    spacing: Array
    options: Array


@compiled
def common_arguments(
    shape: tuple[int, ...] | Array, spacing: Numbers, options: Numbers
) -> CommonArguments:
    """Convert a shape, a spacing and options. None stands for the default."""
    steps, pairs = np.ones(len(shape)), np.zeros(0)
    if spacing is not None:
        steps = np.asarray(spacing).astype(np.float64).ravel()
    if options is not None:
        pairs = np.asarray(options).astype(np.float64).ravel()
    if len(steps) != len(shape):
        raise ValueError("spacing must have one number for each axis")
    if len(pairs) % 2 != 0:
        raise ValueError("options must be pairs of a key and a value")
    lengths = np.asarray(shape).astype(np.intp)
    return CommonArguments(lengths, steps, np.append(pairs, cython_api.END))


@compiled
def as_float32(array: Array) -> Array:
    """Return an array in float32 and C order. It is copied only if it must be."""
    return np.ascontiguousarray(np.asarray(array, np.float32))


@compiled
def as_mask(given: Array | None, shape: tuple[int, ...]) -> Array:
    """Return a mask in C order of where an array is not 0. None stands for an empty mask."""
    if given is None:
        return np.zeros(shape, np.bool_)
    if given.shape != shape:
        raise ValueError("a mask must have the shape of the image, without its channels")
    return np.ascontiguousarray(given != 0)


@compiled
def channels_from_markers(image: Array, markers: Array) -> int:
    """Return the number of an image's channels, by comparing it with a mask of its markers."""
    if image.shape == markers.shape:
        return 1
    if image.shape[1:] == markers.shape:
        return len(image)
    raise ValueError("markers must have the shape of the image, without its channels")


@compiled
def channels_from_axis(image: Array, channel_axis: int | None) -> int:
    """Return the number of an image's channels, which must come first if there are any."""
    if channel_axis is None:
        return 1
    if channel_axis != 0:
        raise ValueError("channel_axis must be None or 0")
    return len(image)


@compiled
def shape_of_mask(image: Array, channel_axis: int | None) -> tuple[int, ...]:
    """Return the shape of an image's mask."""
    return _shape_without_channels(image, channel_axis)


@compiled
def as_points(given: PointsLike, ndim: int) -> Array:
    """Return points as indices of the nearest pixels, one to a row. None stands for no points."""
    if given is None:
        return np.empty((0, ndim), np.intp)
    array = np.asarray(given).astype(np.float64)
    if array.size > 0 and (array.ndim > 2 or array.shape[-1] != ndim):
        raise ValueError("markers, anti_markers and box must be points, one to a row")
    if not (np.abs(array) < _COORDINATE_LIMIT).all():
        raise ValueError("a point is not finite, or is far outside the image")
    return np.rint(array.ravel()).astype(np.intp).reshape(-1, ndim)


@compiled
def as_corners(box: PointsLike, ndim: int) -> Array:
    """Return a box's two corners, or an empty array if there is no box."""
    corners = as_points(box, ndim)
    if box is not None and len(corners) != 2:
        raise ValueError("box must be two opposite corners")
    return corners


@compiled
def as_prior(given: Array | None, shape: tuple[int, ...]) -> Array:
    """Return a prior as a flat mask, or an empty array if there is no prior."""
    if given is None:
        return np.empty(0, np.bool_)
    for value in given.flat:
        # Refuse a fraction, which suggests a map of probabilities, and NaN, which is the only value
        # that is unequal to itself.
        if 0 < value < 1 or value != value:
            raise ValueError("prior must be a mask, such as `prior > 0.5`")
    return as_mask(given, shape).ravel()


@compiled
def address_or_null(array: Array) -> int:
    """Return the address of an array, or NULL if it is empty.

    Numba frees an array after its last use, and passing its address does not count as a use. So
    the caller must give the array to `keep_alive` after the library has read it.
    """
    if array.size == 0:
        return NULL
    return np.intp(array.ctypes.data).item()


@compiled
def keep_alive(*arrays: Array) -> None:
    """Do nothing but use some arrays, so that Numba does not free them before this call."""


# The result type of each function below depends on the types of its arguments, and a compiled
# function cannot branch on those. So each function `f` has a partner `_overload_f`. Numba calls the
# partner with the arguments' types, and compiles the lambda that it returns. `f` itself runs only
# if Numba's JIT is turned off.


def _shape_without_channels(image: Array, channel_axis: int | None) -> tuple[int, ...]:
    """Return an image's shape without its channels, which come first if there are any."""
    return image.shape if channel_axis is None else image.shape[1:]


def _overload_shape_without_channels(
    image: Array, channel_axis: object
) -> Callable[..., tuple[int, ...]]:
    if channel_axis is None or isinstance(channel_axis, types.NoneType | types.Omitted):
        return lambda image, channel_axis: image.shape
    return lambda image, channel_axis: image.shape[1:]


def as_cost(array: Array) -> Array:
    """Return a cost in C order: in float32 if it is that already, and otherwise in float64."""
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)


def _overload_as_cost(array: Array) -> Callable[[Array], Array]:
    dtype = np.float32 if array.dtype == float32 else np.float64
    return lambda array: np.ascontiguousarray(np.asarray(array, dtype))


def _readable_dtype(name: str) -> np.dtype[Any]:
    """Return the dtype in which the library is given an image whose dtype has this name."""
    dtype = np.dtype(_SUBSTITUTE_DTYPES.get(name, name))
    if dtype.kind not in "iuf":
        raise TypeError(f"image must hold real numbers, not {name}")
    return dtype


def _pixel_type(dtype: np.dtype[Any]) -> int:
    """Return the library's constant for a dtype, such as ``INT16``."""
    return int(getattr(cython_api, dtype.name.upper()))


def as_pixels(image: Array) -> tuple[Array, int]:
    """Return an image in C order, copied only if it must be, and the constant for its type."""
    dtype = _readable_dtype(image.dtype.name)
    return np.ascontiguousarray(image, dtype), _pixel_type(dtype)


def _overload_as_pixels(image: types.Array) -> Callable[[Array], tuple[Array, int]]:
    dtype = _readable_dtype(str(image.dtype))
    scalar_type, pixel_type = dtype.type, _pixel_type(dtype)
    return lambda image: (np.ascontiguousarray(np.asarray(image, scalar_type)), pixel_type)


# A strict overload would need the lambdas to have the same annotations as the function around them.
overload(_shape_without_channels, strict=False)(_overload_shape_without_channels)
overload(as_cost, strict=False)(_overload_as_cost)
overload(as_pixels, strict=False)(_overload_as_pixels)
