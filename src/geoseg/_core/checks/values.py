"""Checks of numbers and other small arguments."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

from geoseg._core.progress import Callback, Progress
from geoseg._ext import Executor

_T = TypeVar("_T")

# Parameters are multiplied together in float32, so each must leave room for the others.
LARGEST = 1e12
SMALLEST = 1e-12


def _unwrapped(value: object) -> object:
    """Turn any array-like into an array, and one with no axes into its number."""
    array_like = hasattr(value, "__array__") or isinstance(value, Sequence)
    if array_like and not isinstance(value, list | tuple | str | bytes):
        value = np.asanyarray(value)
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def number(name: str, value: object, low: float = 0.0, high: float = LARGEST) -> float:
    """Return a real number in [low, high] as a float."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.nan
    if not low <= result <= high:
        raise ValueError(f"{name} must be between {low:g} and {high:g}, not {value}")
    return result


def count(name: str, value: object, low: int = 0) -> int:
    """Return an integer of at least `low` that a kernel can hold."""
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not low <= int(value) < 2**48:
        raise ValueError(f"{name} must be at least {low} and below 2**48, not {value}")
    return int(value)


def count_or_none(name: str, value: object, low: int) -> int | None:
    """Return a count, which may be left out."""
    return None if value is None else count(name, value, low)


def numbers(name: str, value: object, size: int, low: float, high: float) -> tuple[float, ...]:
    """Return `size` numbers, from as many or from one that stands for all."""
    value = _unwrapped(value)
    if not isinstance(value, list | tuple | np.ndarray):
        return (number(name, value, low, high),) * size
    if len(value) != size:
        raise ValueError(f"{name} must be one number or {size} of them, but it has {len(value)}")
    return tuple(number(name, item, low, high) for item in value)


def one_or_two(name: str, value: object) -> float | tuple[float, ...]:
    """Return one number or a pair, whichever was given."""
    pair = numbers(name, value, 2, 0, LARGEST)
    return pair if np.ndim(np.asarray(value)) else pair[0]


def window(value: object) -> tuple[float, float]:
    """Return a range of intensities."""
    value = _unwrapped(value)
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError(f"window must be a pair (low, high), not {value!r}")
    top = float(np.finfo(float).max)
    low, high = numbers("window", value, 2, -top, top)
    if low >= high:
        raise ValueError(f"window must have low < high, not ({low:g}, {high:g})")
    return low, high


def workers(value: object) -> int:
    """Return a number of threads, which is at most the number of processors."""
    asked = count("workers", value, low=-1)
    if asked == 0:
        raise ValueError("workers must be positive, or -1 for every processor, not 0")
    affinity = getattr(os, "sched_getaffinity", None)
    available = len(affinity(0)) if affinity else os.cpu_count() or 1
    return available if asked == -1 else min(asked, available)


def executor(threads: object = 1, callback: Callback | None = None) -> Executor:
    """Return the executor of one call's kernels."""
    if callback is None:
        return Executor(workers(threads))
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    return Executor(workers(threads), lambda *state: callback(Progress(*state)))


def option(default: _T, check: Callable[..., object], *bounds: float) -> _T:
    """Declare a field of `Settings` that has its own check."""
    return field(default=default, metadata={"check": check, "bounds": bounds})


@dataclass(frozen=True)
class Settings:
    """Checks each of its fields. One that is not an `option` is a number, and not negative."""

    def __post_init__(self) -> None:
        for each in fields(self):
            check, bounds = each.metadata.get("check", number), each.metadata.get("bounds", ())
            value = check(each.name, getattr(self, each.name), *bounds)
            object.__setattr__(self, each.name, value)
