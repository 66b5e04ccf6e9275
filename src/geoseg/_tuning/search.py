"""Scoring each model of a grid on some cases."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.layout import Mask
from geoseg._core.prepared import PreparedImage
from geoseg._core.progress import Callback, Progress
from geoseg._ext import Executor
from geoseg._metrics import dice
from geoseg._segment import checked_model, checked_request
from geoseg._solver import Solver, checked_solver
from geoseg._tuning.grid import Grid, Position
from geoseg._tuning.result import Tuning
from geoseg.models import AutoGeodesic, Geodesic
from geoseg.models._base import Model, Request, check_solver, fastest_solver, segment_request

_IMAGE_KEYS = "image", "spacing", "channel_axis", "window"
_MARKER_KEYS = "markers", "anti_markers", "box", "prior", "init"
_REFINING_STEPS = 1 / 2, 1 / 4  # These are shares of the wide grid's step.
_FEWEST_TO_LEAVE_ONE_OUT = 3


class Case(NamedTuple):
    """A checked case. Its request keeps the smoothing and the distance for every model."""

    request: Request
    truth: Mask


def tune(
    cases: Iterable[Mapping[str, Any]],
    model: Model | None = None,
    *,
    grid: Mapping[str, ArrayLike] | None = None,
    solver: Solver | None = None,
    workers: int = 1,
    callback: Callback | None = None,
) -> Tuning:
    """Choose the parameters of one of the paper's models, from a few images with known masks.

    Parameters
    ----------
    cases : sequence of dict
        Each has the keys ``image``, ``markers`` and ``truth``, which is the mask that is wanted. It
        may also have ``anti_markers``, ``spacing``, ``channel_axis``, ``window`` and ``init``, as
        in `segment`. Place the markers as you will on the other images.
    model : model, optional
        One of the paper's models, by default ``Geodesic()``. The parameters that are not searched
        stay as they are. It is tried itself too, so the result never scores worse.
    grid : dict, optional
        From the names of parameters to their values. Every combination is tried. The default is a
        wide, logarithmic search over λ and θ, which is then refined round the best. A model that
        lacks one of those is searched over its own main parameter instead.
    solver : solver, optional
        The default is ``PrimalDual()`` if the model takes it, since that is far faster than `AOS`
        and minimises the same energy.
    workers : int
        The most threads to use, or -1 for one on each processor. The result does not depend on it.
    callback : callable, optional
        As in `segment`. After each model, it also hears of the stage ``"tune"``.

    Returns
    -------
    Tuning

    Warns
    -----
    UserWarning
        If the choice lies on an edge of the grid, so that a value beyond it may be better.

    Notes
    -----
    A model's score is its mean Dice over the cases. Of the models that score within 0.005 of the
    best, the one in the middle is chosen, since it is the likeliest to suit other images.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> first, second = np.zeros((2, 40, 64), bool)
    >>> first[10:30, 5:25] = second[10:30, 40:60] = True
    >>> image = 0.5 * first + second
    >>> tuning = geoseg.tune([{"image": image, "markers": (20, 15), "truth": first}])
    >>> mask = geoseg.segment(image, (20, 15), model=tuning.model, solver=tuning.solver).mask
    >>> geoseg.dice(mask, first) > 0.99
    True
    """
    search = Search(model, grid, solver)
    if isinstance(cases, Mapping) or not isinstance(cases, Iterable):
        raise TypeError("cases must be a list of dicts, each with an image, markers and a truth")
    for index, case in enumerate(cases):
        try:
            search.add_case(case)
        except (TypeError, ValueError) as error:
            raise type(error)(f"cases[{index}]: {error}") from None
    tuning, warning = search.run(workers, callback)
    if warning:
        warnings.warn(warning, stacklevel=2)
    return tuning


class Search:
    """The work of `tune`, with cases added one at a time so that a caller can name a bad one."""

    def __init__(
        self, model: Model | None, grid: Mapping[str, ArrayLike] | None, solver: Solver | None
    ) -> None:
        model = checked_model(model, Geodesic())
        if isinstance(model, AutoGeodesic):
            raise ValueError("tune takes one of the paper's models, such as Geodesic")
        self._solver = checked_solver(solver) or fastest_solver(model)
        check_solver(model, self._solver)
        self._grid = Grid.wide(model) if grid is None else Grid.checked(model, grid)
        self._refining_steps = _REFINING_STEPS if grid is None else ()
        self._cases: list[Case] = []
        self._scores: dict[Model, NDArray[np.float64]] = {}  # Each has a Dice for each case.

    def most_models(self) -> int:
        """Return a bound on the number of models that will be tried."""
        neighbours = 3 ** len(self._grid.values) - 1
        return 1 + len(list(self._grid.positions())) + len(self._refining_steps) * int(neighbours)

    def add_case(self, case: Mapping[str, Any]) -> None:
        """Check a case, and keep it."""
        if not isinstance(case, Mapping):
            raise TypeError(f"it must be a dict, not {type(case).__name__}")
        for key in "image", "truth":
            if key not in case:
                raise ValueError(f"it has no {key}")
        if unknown := [key for key in case if key not in (*_IMAGE_KEYS, *_MARKER_KEYS, "truth")]:
            raise ValueError(f"it has the key {unknown[0]!r}, which is no argument of one case")
        # The pixels are copied, since a generator of cases may fill the same array again.
        checked = arrays.Image(case["image"], *map(case.get, _IMAGE_KEYS[1:]))
        image = PreparedImage(checked, private=True)
        marks = {key: case.get(key) for key in _MARKER_KEYS}
        request = checked_request(image, self._grid.model, self._solver, Executor(), **marks)
        truth = arrays.prior(case["truth"], image.layout, "truth")
        if not truth.mask.size:
            raise ValueError("truth is empty")
        whole = tuple(slice(0, n) for n in image.layout.dims)
        self._cases.append(Case(request, truth.on(whole).reshape(image.layout.shape)))

    def run(self, workers: int, callback: Callback | None) -> tuple[Tuning, str | None]:
        """Return the result, and a warning if its choice lies on an edge of the grid."""
        if not self._cases:
            raise ValueError("cases is empty; give at least one image with its mask")
        grid, given = self._grid, self._grid.model
        with values.executor(workers, callback) as executor:
            score = partial(self._mean_score, executor=executor, callback=callback)
            floor = score(given)
            scores = {position: score(grid.model_at(position)) for position in grid.positions()}
            for step in self._refining_steps:
                for position in grid.neighbours(max(scores, key=scores.__getitem__), step):
                    scores[position] = score(grid.model_at(position))

        position, warning = grid.middle_of_plateau(scores, floor), None
        chosen = grid.model_at(position) if scores[position] >= floor else given
        if scores[position] >= floor and (edges := grid.edges_at(position)):
            ends = " and ".join(f"{name}={getattr(chosen, name)}" for name in edges)
            warning = f"the best model has {ends}, on the edge of the grid; try values beyond it"
        tuning = Tuning(
            model=chosen,
            solver=self._solver,
            scores={model: float(each.mean()) for model, each in self._scores.items()},
            grid=dict(grid.values),
            left_out_score=self._left_out_score(),
        )
        return tuning, warning

    def _mean_score(self, model: Model, executor: Executor, callback: Callback | None) -> float:
        if model not in self._scores:
            self._scores[model] = np.array(executor.map([partial(_dice_of, model)], self._cases))
            if callback is not None:
                callback(Progress("tune", len(self._scores), None))
        return float(self._scores[model].mean())

    def _left_out_score(self) -> float | None:
        """Score each case by the model that the others choose, and return the mean.

        The refined positions are left out of this, since every case helped to place them.
        """
        if len(self._cases) < _FEWEST_TO_LEAVE_ONE_OUT:
            return None
        table = {at: self._scores[self._grid.model_at(at)] for at in self._grid.positions()}
        found = []
        for index in range(len(self._cases)):
            others: dict[Position, float] = {
                at: float(np.delete(scores, index).mean()) for at, scores in table.items()
            }
            found.append(table[self._grid.middle_of_plateau(others)][index])
        return float(np.mean(found))


def _dice_of(model: Model, case: Case, executor: Executor) -> float:
    init = None if case.request.init is None else case.request.init.copy()
    request = replace(case.request, init=init, executor=executor)
    return dice(segment_request(model, request).mask, case.truth)
