"""`tune`: a grid search that scores each model on some cases whose true masks are known."""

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
from geoseg._solver_base import Solver, checked_solver
from geoseg._tuning.grid import ParameterGrid, Position
from geoseg._tuning.result import Tuning
from geoseg.models import AutoGeodesic, Geodesic
from geoseg.models._base import Model, Request, check_solver, fastest_solver, find_candidates

_REQUIRED_KEYS = "image", "truth"
_OPTIONAL_KEYS = (
    "markers",
    "anti_markers",
    "box",
    "prior",
    "init",
    "spacing",
    "channel_axis",
    "window",
)

# After the default grid, the search tries the neighbours of the best position at each of these
# distances in turn. They are fractions of the grid's step.
_REFINING_STEPS = 1 / 2, 1 / 4

# Cross-validation needs this many cases, so that two remain when one is left out.
_MIN_CASES_TO_CROSS_VALIDATE = 3


class CheckedCase(NamedTuple):
    """An image with its prompts and its true mask, all checked.

    Attributes
    ----------
    request : Request
        The image and the prompts. It caches the smoothed image and the distance from the markers,
        so that the next model can reuse them.
    truth : ndarray of bool
        The true mask, in the caller's shape.
    """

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
        Each case has the keys ``image``, ``markers`` and ``truth``, which is the correct mask. It
        may also have ``anti_markers``, ``spacing``, ``channel_axis``, ``window`` and ``init``, as
        in `segment`. Place the markers as you will on the other images.
    model : model, optional
        One of the paper's models, by default ``Geodesic()``. The parameters that are not searched
        stay as they are. This model is scored too, so the result never scores worse on the cases.
    grid : dict, optional
        For the name of each parameter to search, the values to try. Every combination is tried. The
        default is a wide, logarithmic grid over λ and θ, which is then refined around the best
        score. "The search" in :doc:`/tuning` gives the default for a model without λ or θ.
    solver : solver, optional
        The default is ``PrimalDual()`` if the model takes it, since that is far faster than `AOS`
        and minimises the same energy.
    workers : int
        The most threads to use, or -1 for one on each processor. The result does not depend on it.
    callback : callable, optional
        As in `segment`. It is also called after each model, with the stage ``"tune"``.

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
    best, the one farthest from any worse model is chosen, as the likeliest to suit other images.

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
    """The state of one search. The arguments are those of `tune`.

    Cases are added one at a time, so that the caller can say which one is at fault: `tune` gives
    its index, and the command line gives its line in the manifest.
    """

    def __init__(
        self, model: Model | None, grid: Mapping[str, ArrayLike] | None, solver: Solver | None
    ) -> None:
        model = checked_model(model, Geodesic())
        if isinstance(model, AutoGeodesic):
            raise ValueError("tune takes one of the paper's models, such as Geodesic")
        self._solver = checked_solver(solver) or fastest_solver(model)
        check_solver(model, self._solver)
        self._refining_steps: tuple[float, ...]
        if grid is None:
            self._grid = ParameterGrid.wide(model)
            self._refining_steps = _REFINING_STEPS
        else:
            self._grid = ParameterGrid.checked(model, grid)
            self._refining_steps = ()
        self._cases: list[CheckedCase] = []
        # For each model that has been tried, this holds its Dice score on each case.
        self._case_scores: dict[Model, NDArray[np.float64]] = {}

    def most_models(self) -> int:
        """Return an upper bound on the number of models that will be tried, for a progress bar."""
        on_grid = len(list(self._grid.positions()))
        neighbours: int = 3 ** len(self._grid.values) - 1
        # The caller's own model is tried too.
        return 1 + on_grid + len(self._refining_steps) * neighbours

    def add_case(self, case: Mapping[str, Any]) -> None:
        """Check a case, and keep it."""
        if not isinstance(case, Mapping):
            raise TypeError(f"it must be a dict, not {type(case).__name__}")
        for key in _REQUIRED_KEYS:
            if key not in case:
                raise ValueError(f"it has no {key}")
        for key in case:
            if key not in _REQUIRED_KEYS + _OPTIONAL_KEYS:
                raise ValueError(f"it has the key {key!r}, which a case cannot have")

        checked = arrays.CheckedImage(
            case["image"], case.get("spacing"), case.get("channel_axis"), case.get("window")
        )
        # The pixels are copied, since a generator of cases may fill the same array again.
        image, layout = PreparedImage(checked, copy=True), checked.layout
        # The request's executor is a placeholder, which `_score_case` replaces.
        request = checked_request(
            image,
            self._grid.model,
            self._solver,
            Executor(),
            markers=case.get("markers"),
            anti_markers=case.get("anti_markers"),
            box=case.get("box"),
            prior=case.get("prior"),
            init=case.get("init"),
        )
        truth = arrays.prior(case["truth"], layout, "truth")
        if not truth.mask.size:
            raise ValueError("truth is empty")
        whole_image = tuple(slice(0, length) for length in layout.dims)
        self._cases.append(CheckedCase(request, truth.on(whole_image).reshape(layout.shape)))

    def run(self, workers: int, callback: Callback | None) -> tuple[Tuning, str | None]:
        """Return the result, and the text of a warning if the choice is on an edge of the grid."""
        if not self._cases:
            raise ValueError("cases is empty; give at least one image with its mask")
        grid = self._grid
        with values.executor(workers, callback) as executor:
            score = partial(self._mean_score, executor=executor, callback=callback)
            original_score = score(grid.model)
            scores = {position: score(grid.model_at(position)) for position in grid.positions()}
            for step in self._refining_steps:
                best = max(scores, key=lambda position: scores[position])
                for position in grid.neighbours(best, step):
                    scores[position] = score(grid.model_at(position))

        position = grid.middle_of_plateau(scores, floor=original_score)
        if scores[position] >= original_score:
            chosen = grid.model_at(position)
            warning = _edge_warning(chosen, grid.parameters_on_edge(position))
        else:
            # The caller's own model beats every model on the grid.
            chosen, warning = grid.model, None
        tuning = Tuning(
            model=chosen,
            solver=self._solver,
            scores={model: float(dices.mean()) for model, dices in self._case_scores.items()},
            grid=dict(grid.values),
            left_out_score=self._cross_validate(),
        )
        return tuning, warning

    def _mean_score(self, model: Model, executor: Executor, callback: Callback | None) -> float:
        """Return a model's mean Dice score over the cases. Each model is run only once."""
        if model not in self._case_scores:
            dices = executor.map([partial(_score_case, model)], self._cases)
            self._case_scores[model] = np.array(dices)
            if callback is not None:
                callback(Progress("tune", len(self._case_scores), None))
        return float(self._case_scores[model].mean())

    def _cross_validate(self) -> float | None:
        """Score each case with the model that the other cases choose, and return the mean.

        The refined positions are not used, since every case helped to place them.
        """
        if len(self._cases) < _MIN_CASES_TO_CROSS_VALIDATE:
            return None
        grid = self._grid
        dices_at = {
            position: self._case_scores[grid.model_at(position)] for position in grid.positions()
        }
        left_out_dices = []
        for left_out in range(len(self._cases)):
            scores_of_others: dict[Position, float] = {
                position: float(np.delete(dices, left_out).mean())
                for position, dices in dices_at.items()
            }
            chosen = grid.middle_of_plateau(scores_of_others)
            left_out_dices.append(dices_at[chosen][left_out])
        return float(np.mean(left_out_dices))


def _score_case(model: Model, case: CheckedCase, executor: Executor) -> float:
    """Segment one case with a model, and return the Dice score of the mask."""
    # The solver overwrites its start, so each model gets a copy. The new request shares the cache.
    init = None if case.request.init is None else case.request.init.copy()
    request = replace(case.request, init=init, executor=executor)
    (result,) = find_candidates(model, request, count=1)
    return dice(result.mask, case.truth)


def _edge_warning(model: Model, names: list[str]) -> str | None:
    """Return the warning that some of a model's parameters are on the grid's edge, if any are."""
    if not names:
        return None
    settings = " and ".join(f"{name}={getattr(model, name)}" for name in names)
    return f"the best model has {settings}, on the edge of the grid; try values beyond it"
