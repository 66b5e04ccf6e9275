"""Checks of numbers and other small arguments, and the base class of models and solvers."""

import math
import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from geoseg._core.progress import Callback, Progress
from geoseg._ext import Executor

_T = TypeVar("_T")

# Most parameters may not exceed LARGEST, and most that cannot be 0 must be at least SMALLEST. The
# kernels multiply several parameters together in float32, whose range is about 1e-38 to 1e38, and
# the product must stay in that range.
LARGEST = 1e12
SMALLEST = 1e-12

# A count below this is exact in float64, and leaves room for arithmetic in a 64-bit integer.
_COUNT_LIMIT = 2**48


def _unwrapped(value: object) -> object:
    """Convert an array-like, such as a range or a tensor, to an array, and a 0-D array to a scalar.

    Lists, tuples, strings and all other values are returned as they are.
    """
    is_array_like = hasattr(value, "__array__") or isinstance(value, Sequence)
    if is_array_like and not isinstance(value, list | tuple | str | bytes):
        value = np.asanyarray(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return value[()]
    return value


def number(name: str, value: object, low: float = 0.0, high: float = LARGEST) -> float:
    """Return a real number in [low, high] as a float."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        # The value is an integer too large for a float. NaN fails the test of the range below.
        result = math.nan
    if not low <= result <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, not {value}")
    return result


def count(name: str, value: object, low: int = 0) -> int:
    """Return an integer that is at least `low`, and small enough for a kernel."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not low <= int(value) < _COUNT_LIMIT:
        raise ValueError(f"{name} must be at least {low} and below 2**48, not {value}")
    return int(value)


def count_or_none(name: str, value: object, low: int) -> int | None:
    """Return a `count`, or None if the value is None."""
    return None if value is None else count(name, value, low)


def numbers(name: str, value: object, size: int, low: float, high: float) -> tuple[float, ...]:
    """Return `size` numbers in [low, high]. A single number is repeated `size` times."""
    value = _unwrapped(value)
    if not isinstance(value, list | tuple | np.ndarray):
        return (number(name, value, low, high),) * size
    if len(value) != size:
        raise ValueError(f"{name} must be one number or {size} of them, but it has {len(value)}")
    return tuple(number(name, item, low, high) for item in value)


def one_or_two(name: str, value: object) -> float | tuple[float, ...]:
    """Return one number or a pair of numbers, whichever was given. They must not be negative."""
    pair = numbers(name, value, 2, 0, LARGEST)
    is_one_number = np.asarray(value).ndim == 0
    return pair[0] if is_one_number else pair


def window(value: object) -> tuple[float, float]:
    """Return a range of intensities (low, high), with low < high."""
    value = _unwrapped(value)
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError(f"window must be a pair (low, high), not {value!r}")
    largest_float = float(np.finfo(float).max)
    low, high = numbers("window", value, 2, -largest_float, largest_float)
    if low >= high:
        raise ValueError(f"window must have low < high, not ({low:g}, {high:g})")
    return low, high


def workers(value: object) -> int:
    """Return a number of threads, which is at most the number of processors."""
    asked = count("workers", value, low=-1)
    if asked == 0:
        raise ValueError("workers must be positive, or -1 for every processor, not 0")
    available = _available_processors()
    return available if asked == -1 else min(asked, available)


def _available_processors() -> int:
    """Return the number of processors that this process may run on."""
    # Windows and macOS have no `sched_getaffinity`.
    get_affinity = getattr(os, "sched_getaffinity", None)
    if get_affinity is not None:
        return len(get_affinity(0))
    return os.cpu_count() or 1


def executor(threads: object = 1, callback: Callback | None = None) -> Executor:
    """Check a call's number of threads and its callback, and return an executor for its kernels."""
    if callback is None:
        return Executor(workers(threads))
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")

    def report(stage: str, iteration: int, residual: float | None) -> None:
        callback(Progress(stage, iteration, residual))

    return Executor(workers(threads), report)


def option(default: _T, check: Callable[..., object], *bounds: float) -> _T:
    """Declare a field of a `Settings` dataclass that has its own check.

    The field's value becomes ``check(name, value, *bounds)``. For example, a number from 0 to 1
    with the default 0.5 is ``option(0.5, number, 0, 1)``.
    """
    return field(default=default, metadata={"check": check, "bounds": bounds})


@dataclass(frozen=True)
class Settings:
    """The base of the frozen dataclasses of parameters, such as models and solvers.

    Each field is checked and converted when an instance is made. A field that is not declared with
    `option` must be a number from 0 to `LARGEST`.
    """

    def __post_init__(self) -> None:
        for parameter in fields(self):
            check = parameter.metadata.get("check", number)
            bounds = parameter.metadata.get("bounds", ())
            value = check(parameter.name, getattr(self, parameter.name), *bounds)
            # The dataclass is frozen, so plain assignment would raise an error.
            object.__setattr__(self, parameter.name, value)


def field_values(settings: Settings, base: type[Settings]) -> tuple[Hashable, ...]:
    """Return the values of the fields that `settings` inherits from `base`, as a cache key."""
    return tuple(getattr(settings, parameter.name) for parameter in fields(base))
