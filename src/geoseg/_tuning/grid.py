"""The values of the parameters that are tried, and the choice among them."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from geoseg.models._base import Model

# For each parameter, an index into its values. A fraction lies between two of them.
Position: TypeAlias = tuple[float, ...]

# Mean Dice scores that differ by less than this count as equally good.
PLATEAU_DEPTH = 0.005


def _powers_of_ten(first: float, last: float) -> tuple[float, ...]:
    return tuple(_rounded(10.0**power) for power in np.arange(first, last + 0.25, 0.5))


def _rounded(value: float) -> float:
    """Keep three digits, so that a result is easy to copy."""
    return float(f"{value:.3g}")


# By default, a model is searched over the first two of these parameters that it has.
_WIDE_RANGES = {
    "lam": _powers_of_ten(-1, 3),
    "theta": _powers_of_ten(-0.5, 5),
    "gamma": _powers_of_ten(-2, 3),
    "alpha": _powers_of_ten(-3, 0),
    "balloon": _powers_of_ten(-1.5, 1),
    "reach": _powers_of_ten(-0.5, 2.5),
    "beta": _powers_of_ten(1, 5),
}


@dataclass(frozen=True)
class Grid:
    """Some parameters of a model, each with its values in order."""

    model: Model  # Its other parameters stay as they are.
    values: dict[str, tuple[Any, ...]]

    @classmethod
    def wide(cls, model: Model) -> Self:
        """Return the default search, which is over λ and θ if the model has those."""
        names = [name for name in _WIDE_RANGES if name in _parameters(model)][:2]
        return cls(model, {name: _WIDE_RANGES[name] for name in names})

    @classmethod
    def checked(cls, model: Model, grid: Mapping[str, ArrayLike]) -> Self:
        """Return a caller's grid, with each parameter's values sorted and checked."""
        if not isinstance(grid, Mapping):
            raise TypeError(f"grid must be a dict from parameters to their values, not {grid!r}")
        if not grid:
            raise ValueError("grid is empty; leave it out for a wide search")
        values, known = {}, _parameters(model)
        for name, given in grid.items():
            if name not in known:
                kind = type(model).__name__
                raise ValueError(f"{kind} has no {name}; it has {', '.join(known)}")
            if isinstance(given, str) or not isinstance(given, Iterable):
                raise TypeError(f"grid[{name!r}] must be a sequence of values, not {given!r}")
            # The model checks each value, and converts it to its own type.
            found = {getattr(replace(model, **{name: value}), name) for value in given}
            if not found:
                raise ValueError(f"grid[{name!r}] has no values")
            values[name] = tuple(sorted(found, key=lambda value: np.ravel(value).tolist()))
        return cls(model, values)

    def positions(self) -> Iterator[Position]:
        """Yield every combination of the values.

        λ and θ change fastest, since a change to another parameter may need a new distance.
        """
        names = sorted(self.values, key=lambda name: name in ("lam", "theta"))
        for indices in itertools.product(*(range(len(self.values[name])) for name in names)):
            yield tuple(indices[names.index(name)] for name in self.values)

    def neighbours(self, centre: Position, step: float) -> Iterator[Position]:
        """Yield the positions of the grid's range that are one step from a centre, or at it."""
        for moves in itertools.product((-step, 0, step), repeat=len(centre)):
            position = np.add(centre, moves)
            if (position >= 0).all() and (position <= self._last()).all():
                yield tuple(position.tolist())

    def model_at(self, position: Position) -> Model:
        """Return the model at a position. Between two values, it interpolates their logarithms."""
        changes = {}
        for (name, values), index in zip(self.values.items(), position, strict=True):
            changes[name], share = values[int(index)], index % 1
            if share:
                ratio = values[int(index) + 1] / changes[name]
                changes[name] = _rounded(changes[name] * ratio**share)
        return replace(self.model, **changes)

    def edges_at(self, position: Position) -> list[str]:
        """Return the parameters, of those with three or more values, that are at an end."""
        ends = zip(self.values, position, self._last(), strict=True)
        return [name for name, index, last in ends if last > 1 and index in (0, last)]

    def middle_of_plateau(self, scores: Mapping[Position, float], floor: float = 0.0) -> Position:
        """Of the positions that score about the best, return the farthest from any that does not.

        A choice there is the likeliest to suit other images. The outside of the grid counts as not
        scoring well. No position that scores below `floor` is chosen, unless all do.
        """
        positions, values = np.array(list(scores), float), np.array(list(scores.values()))
        level = min(max(values.max() - PLATEAU_DEPTH, floor), values.max())
        plateau, others = np.flatnonzero(values >= level), positions[values < level]
        searched = self._last() > 0

        def merit(index: int) -> tuple[float, float]:
            position = positions[index]
            to_edges = np.minimum(position, self._last() - position)[searched] + 1
            to_others = np.linalg.norm(others - position, axis=1)
            return np.concatenate([to_edges, to_others]).min(initial=np.inf), values[index]

        return list(scores)[max(map(int, plateau), key=merit)]

    def _last(self) -> np.ndarray[Any, np.dtype[np.intp]]:
        return np.array([len(values) - 1 for values in self.values.values()])


def _parameters(model: Model) -> list[str]:
    return [field.name for field in fields(model)]
