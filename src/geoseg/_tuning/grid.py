"""The grid of parameter values that `tune` searches, and the choice of one position on it."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg.models._base import Model

# A position has an index into the values of each parameter. A fractional index lies between two
# values.
Position: TypeAlias = tuple[float, ...]

# The plateau is the set of positions whose mean Dice is within this of the best. They count as
# equally good.
PLATEAU_DEPTH = 0.005

# Each value of a default range is 10**_EXPONENT_STEP times the one before.
_EXPONENT_STEP = 0.5

# A model's distances from the markers are cached, and do not depend on these parameters. So a new
# value of one of these is cheap to try.
_CHEAP_PARAMETERS = "lam", "theta"


def _powers_of_ten(first: float, last: float) -> tuple[float, ...]:
    """Return logarithmically spaced values from 10**first to 10**last, inclusive."""
    exponents = np.arange(first, last + _EXPONENT_STEP / 2, _EXPONENT_STEP)
    return tuple(_rounded(10.0**exponent) for exponent in exponents)


def _rounded(value: float) -> float:
    """Round to three significant digits, so that a tuned value is easy to copy."""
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
class ParameterGrid:
    """The parameters of a model that are searched, each with the values to try.

    Attributes
    ----------
    model : Model
        The caller's model, which supplies the parameters that are not searched.
    values : dict
        For the name of each searched parameter, its values in increasing order.
    """

    model: Model
    values: dict[str, tuple[Any, ...]]

    @classmethod
    def wide(cls, model: Model) -> Self:
        """Return the default grid, which is over λ and θ if the model has those."""
        names = [name for name in _WIDE_RANGES if name in _parameter_names(model)][:2]
        return cls(model, {name: _WIDE_RANGES[name] for name in names})

    @classmethod
    def checked(cls, model: Model, grid: Mapping[str, ArrayLike]) -> Self:
        """Return a caller's grid, with each parameter's values sorted and checked."""
        if not isinstance(grid, Mapping):
            raise TypeError(f"grid must be a dict from parameters to their values, not {grid!r}")
        if not grid:
            raise ValueError("grid is empty; leave it out for a wide search")
        known = _parameter_names(model)
        values = {}
        for name, given in grid.items():
            if name not in known:
                kind = type(model).__name__
                raise ValueError(f"{kind} has no {name}; it has {', '.join(known)}")
            if isinstance(given, str) or not isinstance(given, Iterable):
                raise TypeError(f"grid[{name!r}] must be a sequence of values, not {given!r}")
            # Building a model with each value checks the value and converts its type.
            distinct = {getattr(replace(model, **{name: value}), name) for value in given}
            if not distinct:
                raise ValueError(f"grid[{name!r}] has no values")
            # A value of `lam` is a number or a pair (λ₁, λ₂). To sort a mixture of the two, each
            # value is compared as a list.
            values[name] = tuple(sorted(distinct, key=lambda value: np.ravel(value).tolist()))
        return cls(model, values)

    def positions(self) -> Iterator[Position]:
        """Yield the position of every combination of the values.

        λ and θ change fastest, because changing any other parameter may mean computing the
        distances from the markers again.
        """
        cheap = [name for name in self.values if name in _CHEAP_PARAMETERS]
        costly = [name for name in self.values if name not in _CHEAP_PARAMETERS]
        loop_order = costly + cheap
        ranges = [range(len(self.values[name])) for name in loop_order]
        for indices in itertools.product(*ranges):
            index_of = dict(zip(loop_order, indices, strict=True))
            yield tuple(index_of[name] for name in self.values)

    def neighbours(self, centre: Position, step: float) -> Iterator[Position]:
        """Yield `centre` and its neighbours, which differ from it by `step` along one or more axes.

        Positions outside the grid are left out.
        """
        for offsets in itertools.product((-step, 0, step), repeat=len(centre)):
            position = np.add(centre, offsets)
            if (position >= 0).all() and (position <= self._last_indices()).all():
                yield tuple(position.tolist())

    def model_at(self, position: Position) -> Model:
        """Return the model at a position. A fractional index is interpolated on a log scale."""
        changes = {}
        for (name, values), index in zip(self.values.items(), position, strict=True):
            below, fraction = values[int(index)], index % 1
            if fraction:
                above = values[int(index) + 1]
                changes[name] = _rounded(below * (above / below) ** fraction)
            else:
                changes[name] = below
        return replace(self.model, **changes)

    def parameters_on_edge(self, position: Position) -> list[str]:
        """Return the names of the parameters that have their first or last value at a position.

        A parameter that has only one or two values is left out, because it has no middle value.
        """
        return [
            name
            for (name, values), index in zip(self.values.items(), position, strict=True)
            if len(values) >= 3 and index in (0, len(values) - 1)
        ]

    def middle_of_plateau(self, scores: Mapping[Position, float], floor: float = 0.0) -> Position:
        """Return the position on the plateau that is farthest from any position off it.

        A choice there is the likeliest to suit other images. Positions outside the grid count as
        off the plateau. So do those that score below `floor`, unless they have the best score.
        """
        best_score = max(scores.values())
        lowest_score = min(max(best_score - PLATEAU_DEPTH, floor), best_score)
        plateau = [position for position, score in scores.items() if score >= lowest_score]
        off_plateau = np.reshape(
            [position for position, score in scores.items() if score < lowest_score],
            (-1, len(self.values)),
        )
        last_indices = self._last_indices()
        has_several_values = last_indices > 0

        def margin(position: Position) -> float:
            """Return the distance in grid steps to the nearest position off the plateau."""
            to_outside = np.minimum(position, last_indices - position) + 1
            to_low_scores = np.linalg.norm(off_plateau - position, axis=1)
            distances = np.concatenate([to_outside[has_several_values], to_low_scores])
            return float(distances.min(initial=np.inf))

        # Among positions with the same margin, the higher score wins.
        return max(plateau, key=lambda position: (margin(position), scores[position]))

    def _last_indices(self) -> NDArray[np.intp]:
        """Return the index of each parameter's last value."""
        return np.array([len(values) - 1 for values in self.values.values()])


def _parameter_names(model: Model) -> list[str]:
    return [field.name for field in fields(model)]
