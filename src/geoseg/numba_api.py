"""geoseg's kernels for Numba: call these inside an ``@njit`` function, or from Python.

They are the functions of ``geoseg.h`` on arrays. Each returns a new array, releases the GIL, and
raises `ValueError` or `MemoryError` with the library's message. An image is converted to float32,
and has any channels first. `spacing` is a tuple or an array. `options` is a flat tuple or array of
keys from `geoseg.cython_api`, each followed by its value.

Numba cannot cache a function that calls one of these, so leave out ``cache=True``.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg import cython_api
from geoseg._core.extras import needs

with needs("numba", "geoseg.numba_api"):
    from numba import float32, njit
    from numba.extending import get_cython_function_address, overload

__all__ = ["aos", "fast_marching", "geodesic_distance", "primal_dual", "segment_geodesic", "smooth"]

_Array: TypeAlias = NDArray[Any]
_Numbers: TypeAlias = tuple[float, ...] | _Array | None
_F = TypeVar("_F")


def _compiled(function: _F) -> _F:
    result: _F = njit(nogil=True)(function)
    return result


_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)


def _bind(name: str, result: type = ctypes.c_int) -> Callable[..., Any]:
    """Wrap a function of the Cython interface, whose capsule is named by its C signature."""
    signature = _capsule_name(vars(cython_api)["__pyx_capi__"][name]).decode()
    parameters = signature.partition("(")[2].removesuffix(")").split(", ")
    types = (ctypes.c_int if each == "int" else ctypes.c_void_p for each in parameters)
    return ctypes.CFUNCTYPE(result, *types)(get_cython_function_address(cython_api.__name__, name))


_march_floats, _march_doubles = _bind("fast_marching"), _bind("fast_marching_double")
_smooth, _distance = _bind("smooth"), _bind("geodesic_distance")
_aos, _primal_dual, _segment = _bind("aos"), _bind("primal_dual"), _bind("segment_geodesic")
_MESSAGES = tuple(
    _bind("message", ctypes.c_char_p)(status).decode()
    for status in range(cython_api.MARKER_CONFLICT + 1)
)


@_compiled
def _check(status: int) -> None:
    if status == cython_api.NO_MEMORY:
        raise MemoryError(_MESSAGES[status])
    if status:
        raise ValueError(_MESSAGES[status])


@_compiled
def _settings(
    shape: tuple[int, ...] | _Array, spacing: _Numbers, options: _Numbers
) -> tuple[_Array, _Array, _Array]:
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


@_compiled
def _floats(array: _Array) -> _Array:
    return np.ascontiguousarray(np.asarray(array, np.float32))


def _as_cost(cost: _Array) -> _Array:
    """Keep float32, and make anything else float64. Numba compiles the overload below."""
    return np.ascontiguousarray(cost, np.float32 if cost.dtype == np.float32 else np.float64)


def _typed_as_cost(cost: _Array) -> Callable[[_Array], _Array]:
    dtype = np.float32 if cost.dtype == float32 else np.float64
    return lambda cost: np.ascontiguousarray(np.asarray(cost, dtype))


overload(_as_cost, strict=False)(_typed_as_cost)


@_compiled
def _mask(mask: _Array | None, shape: tuple[int, ...]) -> _Array:
    if mask is None:
        return np.zeros(shape, np.bool_)
    if mask.shape != shape:
        raise ValueError("a mask must have the shape of the image, without its channels")
    return np.ascontiguousarray(mask != 0)


@_compiled
def _channels(image: _Array, markers: _Array) -> int:
    if image.shape == markers.shape:
        return 1
    if image.shape[1:] == markers.shape:
        return len(image)
    raise ValueError("markers must have the shape of the image, without its channels")


@_compiled
def fast_marching(
    cost: _Array, sources: _Array, spacing: _Numbers = None, options: _Numbers = None
) -> _Array:
    """Solve ``|∇T| = cost`` from a mask of sources, as `geoseg.fast_marching` does.

    Returns
    -------
    ndarray
        In float32 for a float32 cost, and otherwise in float64.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> numba_api.fast_marching(np.ones((1, 3)), np.array([[True, False, False]]), (1.0, 2.0))
    array([[0., 2., 4.]])
    """
    shape, steps, pairs = _settings(cost.shape, spacing, options)
    real = _as_cost(cost)
    distance, marked = np.empty_like(real), _mask(sources, cost.shape)
    march = _march_floats if real.itemsize == 4 else _march_doubles
    _check(
        march(
            cost.ndim, shape.ctypes, steps.ctypes, real.ctypes, marked.ctypes, pairs.ctypes,
            distance.ctypes, 0, 0,
        )
    )  # fmt: skip
    return distance


@_compiled
def smooth(
    image: _Array,
    spacing: _Numbers = None,
    options: _Numbers = None,
    channel_axis: int | None = None,
) -> _Array:
    """Scale and smooth an image, as `geoseg.smooth` does, with any channels first.

    Returns
    -------
    ndarray of float32

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import cython_api, numba_api
    >>> numba_api.smooth(np.array([[2, 4, 6]]), options=(cython_api.SWEEPS, 0))
    array([[0. , 0.5, 1. ]], dtype=float32)
    """
    colour = channel_axis is not None
    if colour and channel_axis != 0:
        raise ValueError("channel_axis must be None or 0")
    shape, steps, pairs = _settings(np.array(image.shape)[int(colour) :], spacing, options)
    z, smoothed = _floats(image), np.empty(image.shape, np.float32)
    _check(
        _smooth(
            len(shape), shape.ctypes, steps.ctypes, len(image) if colour else 1, z.ctypes,
            pairs.ctypes, smoothed.ctypes, 0, 0,
        )
    )  # fmt: skip
    return smoothed


@_compiled
def geodesic_distance(
    image: _Array,
    markers: _Array,
    anti_markers: _Array | None = None,
    spacing: _Numbers = None,
    options: _Numbers = None,
) -> _Array:
    """Measure D_G from a mask of markers, as `geoseg.geodesic_distance` does.

    Returns
    -------
    ndarray of float32

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> numba_api.geodesic_distance(np.eye(1, 2), np.array([[True, False]]))
    array([[0., 1.]], dtype=float32)
    """
    shape, steps, pairs = _settings(markers.shape, spacing, options)
    inside, outside = _mask(markers, markers.shape), _mask(anti_markers, markers.shape)
    z, distance = _floats(image), np.empty(markers.shape, np.float32)
    _check(
        _distance(
            markers.ndim, shape.ctypes, steps.ctypes, _channels(image, markers), z.ctypes,
            inside.ctypes, outside.ctypes, pairs.ctypes, distance.ctypes, 0, 0,
        )
    )  # fmt: skip
    return distance


@_compiled
def _minimize(
    use_primal_dual: bool,
    forcing: _Array,
    weight: _Array,
    init: _Array | None,
    spacing: _Numbers,
    options: _Numbers,
) -> tuple[_Array, _Array]:
    shape, steps, pairs = _settings(forcing.shape, spacing, options)
    force, cost, report = _floats(forcing), _floats(weight), np.empty(cython_api.REPORT_SIZE)
    u = _floats(force < 0) if init is None else _floats(init).copy()
    if not forcing.shape == weight.shape == u.shape:
        raise ValueError("forcing, weight and init must have one shape")
    solve = _primal_dual if use_primal_dual else _aos
    _check(
        solve(
            u.ndim, shape.ctypes, steps.ctypes, force.ctypes, cost.ctypes, pairs.ctypes, u.ctypes,
            report.ctypes, 0, 0,
        )
    )  # fmt: skip
    return u, report


@_compiled
def aos(
    forcing: _Array,
    weight: _Array,
    init: _Array | None = None,
    spacing: _Numbers = None,
    options: _Numbers = None,
) -> tuple[_Array, _Array]:
    """Minimise ``Σ weight·|∇u| + forcing·u``, as `geoseg.minimize` does with `AOS`.

    Returns
    -------
    u : ndarray of float32
    report : ndarray
        Indexed by the constants ``REPORT_*`` of `geoseg.cython_api`.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> u, report = numba_api.aos(np.array([[-1.0, 1.0]]), np.zeros((1, 2)))
    >>> u > 0.5
    array([[ True, False]])
    """
    return _minimize(False, forcing, weight, init, spacing, options)


@_compiled
def primal_dual(
    forcing: _Array,
    weight: _Array,
    init: _Array | None = None,
    spacing: _Numbers = None,
    options: _Numbers = None,
) -> tuple[_Array, _Array]:
    """Minimise the same energy as `aos`, much faster and with a gap.

    Returns
    -------
    u, report : ndarray
        As from `aos`.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import cython_api, numba_api
    >>> u, report = numba_api.primal_dual(np.array([[-1.0, 1.0]]), np.zeros((1, 2)))
    >>> float(report[cython_api.REPORT_ENERGY])
    -1.0
    """
    return _minimize(True, forcing, weight, init, spacing, options)


@_compiled
def segment_geodesic(
    image: _Array,
    markers: _Array,
    anti_markers: _Array | None = None,
    spacing: _Numbers = None,
    options: _Numbers = None,
) -> tuple[_Array, _Array]:
    """Segment with `geoseg.models.Geodesic`, as `geoseg.segment` does with no `init`.

    Returns
    -------
    mask : ndarray of bool
    report : ndarray
        As from `aos`.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> image, markers = np.zeros((2, 40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = markers[20, 15] = 1
    >>> mask, report = numba_api.segment_geodesic(image, markers)
    >>> bool(mask[12, 8]), bool(mask[20, 50])
    (True, False)
    """
    shape, steps, pairs = _settings(markers.shape, spacing, options)
    inside, outside = _mask(markers, markers.shape), _mask(anti_markers, markers.shape)
    z, mask, report = _floats(image), np.empty_like(inside), np.empty(cython_api.REPORT_SIZE)
    _check(
        _segment(
            markers.ndim, shape.ctypes, steps.ctypes, _channels(image, markers), z.ctypes,
            inside.ctypes, outside.ctypes, pairs.ctypes, mask.ctypes, report.ctypes, 0, 0,
        )
    )  # fmt: skip
    return mask, report
