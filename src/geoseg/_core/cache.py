"""Arrays that are costly to compute, and that several segmentations may share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_T = TypeVar("_T")


class Cache:
    """Keeps only the latest value of each name, so a sweep over settings takes no more memory."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[Hashable, Any]] = {}

    def __reduce__(self) -> tuple[type["Cache"], tuple[()]]:
        """Pickle as an empty cache, since a pyramid holds addresses."""
        return Cache, ()

    def get(self, name: str, settings: Hashable, compute: Callable[[], _T]) -> _T:
        """Return a value, and compute it only if its settings have changed. Do not write to it."""
        entry = self._entries.get(name)
        if entry is None or entry[0] != settings:
            entry = self._entries[name] = settings, compute()
        result: _T = entry[1]
        return result
