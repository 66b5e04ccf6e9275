"""A cache for arrays that are costly to compute, and that several segmentations may share."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

_T = TypeVar("_T")


class _Entry(NamedTuple):
    """A cached value, and the settings with which it was computed."""

    settings: Hashable
    value: Any


class Cache:
    """A cache that keeps one value for each name.

    A value with new settings replaces the old value, so memory does not grow during a search over
    parameters. There is no lock: two threads may both compute a value, and each gets a correct one.
    """

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}

    def __reduce__(self) -> tuple[type["Cache"], tuple[()]]:
        """Pickle as an empty cache, since a cached image pyramid holds C pointers."""
        return Cache, ()

    def get(self, name: str, settings: Hashable, compute: Callable[[], _T]) -> _T:
        """Return the value called `name`, and call `compute` if it is missing or out of date.

        `settings` must hold every parameter that the value depends on, or be ``()`` if there is
        none. The value is shared with later callers, so do not write to it.
        """
        entry = self._entries.get(name)
        if entry is None or entry.settings != settings:
            entry = _Entry(settings, compute())
            self._entries[name] = entry
        value: _T = entry.value
        return value
