"""What `numba_api` needs to call the C interface: its functions, and arrays as it reads them."""

import ctypes
import itertools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg import cython_api
from geoseg._core.extras import needs

with needs("numba", "geoseg.numba_api"):
    from numba import float32, njit, types
    from numba.extending import get_cython_function_address, overload

Array: TypeAlias = NDArray[Any]
Numbers: TypeAlias = tuple[float, ...] | Array | None
Points: TypeAlias = tuple[Any, ...] | Array | None
_F = TypeVar("_F")

_C_TYPES = {"void": None, "int": ctypes.c_int, "ptrdiff_t": ctypes.c_ssize_t}
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)


def compiled(function: _F) -> _F:
    """Compile a function that releases the GIL."""
    result: _F = njit(nogil=True)(function)
    return result


def bind(name: str) -> Callable[..., Any]:
    """Wrap a function of `cython_api`, with every pointer as an address.

    Cython exports each function in a capsule, and names that capsule by the function's C signature,
    such as ``int (int, float const *)``. So no signature is written out again here.
    """
    signature = _capsule_name(vars(cython_api)["__pyx_capi__"][name]).decode()
    result, _, parameters = signature.removesuffix(")").partition("(")
    names = result.strip(), *parameters.split(", ")
    types: list[Any] = [_C_TYPES.get(each, ctypes.c_void_p) for each in names]
    prototype = ctypes.CFUNCTYPE(*types)
    return prototype(get_cython_function_address(cython_api.__name__, name))


def _messages() -> tuple[str, ...]:
    """Return the message of each status. They are numbered from 0, with no gap."""
    message = bind("message")
    texts = (ctypes.string_at(message(status)).decode() for status in itertools.count())
    unknown = ctypes.string_at(message(-1)).decode()
    return tuple(itertools.takewhile(lambda text: text != unknown, texts))


_MESSAGES = _messages()


@compiled
def check(status: int) -> None:
    """Raise the error that a status stands for, if any."""
    if status == cython_api.NO_MEMORY:
        raise MemoryError(_MESSAGES[status])
    if status:
        raise ValueError(_MESSAGES[status])


@compiled
def settings(
    shape: tuple[int, ...] | Array, spacing: Numbers, options: Numbers
) -> tuple[Array, Array, Array]:
    """Return the shape, the spacing and the options as the library reads them."""
    steps, pairs = np.ones(len(shape)), np.zeros(0)
    if spacing is not None:
        steps = np.asarray(spacing).astype(np.float64).ravel()
    if options is not None:
        pairs = np.asarray(options).astype(np.float64).ravel()
    if len(steps) != len(shape):
        raise ValueError("spacing must have one number for each axis")
    if len(pairs) % 2:
        raise ValueError("options must be pairs of a key and a value")
    return np.asarray(shape).astype(np.intp), steps, np.append(pairs, cython_api.END)


@compiled
def floats(array: Array) -> Array:
    """Return an array in float32 and C order."""
    return np.ascontiguousarray(np.asarray(array, np.float32))


@compiled
def mask(given: Array | None, shape: tuple[int, ...]) -> Array:
    """Return where an array is not 0. None stands for an empty mask."""
    if given is None:
        return np.zeros(shape, np.bool_)
    if given.shape != shape:
        raise ValueError("a mask must have the shape of the image, without its channels")
    return np.ascontiguousarray(given != 0)


@compiled
def channels(image: Array, markers: Array) -> int:
    """Return the number of an image's channels, given a mask of its markers."""
    if image.shape == markers.shape:
        return 1
    if image.shape[1:] == markers.shape:
        return len(image)
    raise ValueError("markers must have the shape of the image, without its channels")


@compiled
def empty_mask(image: Array, channel_axis: int | None) -> tuple[Array, int]:
    """Return an array for an image's mask, and the number of the image's channels."""
    if channel_axis is not None and channel_axis != 0:
        raise ValueError("channel_axis must be None or 0")
    result = np.empty(_shape_of_mask(image, channel_axis), np.bool_)
    return result, 1 if channel_axis is None else len(image)


@compiled
def points(given: Points, ndim: int) -> Array:
    """Return points rounded to the nearest pixel, one to a row."""
    if given is None:
        return np.empty((0, ndim), np.intp)
    array = np.asarray(given).astype(np.float64)
    if array.size and (array.ndim > 2 or array.shape[-1] != ndim):
        raise ValueError("markers, anti_markers and box must be points, one to a row")
    if not (np.abs(array) < 2.0**62).all():
        raise ValueError("a point is not finite, or is far outside the image")
    return np.rint(array.ravel()).astype(np.intp).reshape(-1, ndim)


@compiled
def corners(box: Points, ndim: int) -> Array:
    """Return a box's two corners, or an empty array if there is no box."""
    result = points(box, ndim)
    if box is not None and len(result) != 2:
        raise ValueError("box must be two opposite corners")
    return result


@compiled
def prior(given: Array | None, shape: tuple[int, ...]) -> Array:
    """Return a prior as a flat mask, or an empty array if there is no prior."""
    if given is None:
        return np.empty(0, np.bool_)
    for value in given.flat:
        if 0 < value < 1 or value != value:
            raise ValueError("prior must be a mask, such as `prior > 0.5`")
    return mask(given, shape).ravel()


@compiled
def address(array: Array) -> int:
    """Return the address of an array, or 0 for NULL if it is empty."""
    return np.intp(array.ctypes.data).item() if array.size else 0


@compiled
def keep_alive(*arrays: Array) -> None:
    """Do nothing but use some arrays, so that Numba does not free them before this call."""


# Each function below depends on its arguments' types, so Numba compiles its overload instead.


def _shape_of_mask(image: Array, channel_axis: int | None) -> tuple[int, ...]:
    return image.shape if channel_axis is None else image.shape[1:]


def _compile_shape_of_mask(image: Array, channel_axis: object) -> Callable[..., tuple[int, ...]]:
    if channel_axis is None or isinstance(channel_axis, types.NoneType | types.Omitted):
        return lambda image, channel_axis: image.shape
    return lambda image, channel_axis: image.shape[1:]


def cost(array: Array) -> Array:
    """Keep float32, and make anything else float64."""
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)


def _compile_cost(array: Array) -> Callable[[Array], Array]:
    dtype = np.float32 if array.dtype == float32 else np.float64
    return lambda array: np.ascontiguousarray(np.asarray(array, dtype))


def _readable_dtype(name: str) -> tuple[np.dtype[Any], int]:
    """Return the dtype in which the library reads an image of some dtype, and its constant."""
    dtype = np.dtype({"bool": "uint8", "uint64": "float64"}.get(name, name))
    if dtype.kind not in "iuf":
        raise TypeError(f"image must hold real numbers, not {name}")
    return dtype, getattr(cython_api, dtype.name.upper())


def typed_pixels(image: Array) -> tuple[Array, int]:
    """Return an image in C order, and the constant of its type. It is copied only if need be."""
    dtype, constant = _readable_dtype(image.dtype.name)
    return np.ascontiguousarray(image, dtype), constant


def _compile_typed_pixels(image: types.Array) -> Callable[[Array], tuple[Array, int]]:
    dtype, constant = _readable_dtype(str(image.dtype))
    number, constant = dtype.type, int(constant)
    return lambda image: (np.ascontiguousarray(np.asarray(image, number)), constant)


overload(_shape_of_mask, strict=False)(_compile_shape_of_mask)
overload(cost, strict=False)(_compile_cost)
overload(typed_pixels, strict=False)(_compile_typed_pixels)
