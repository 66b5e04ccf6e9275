"""Refit the default model on a folder of cases, and print the new values for parameters.py.

Each table starts from its present values, and later tables see the new values of earlier ones.
Judge a fit by the sources that it left out: give accuracy.py the same --left-out.
"""

import argparse
import multiprocessing
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import choices
import cma
import numpy as np
from cases import Case, paths
from choices import Choice, Trial
from numpy.typing import NDArray
from scipy import optimize, special

from geoseg.models._auto import parameters

# A small object must beat the head or the body round it, which too few cases show for a fit.
LIMITS = {"encloses": (-np.inf, -28), "runs_away": (-np.inf, -12)}

_T = TypeVar("_T")
_jobs: Sequence[Callable[[], Any]] = ()


def _run(index: int) -> Any:  # noqa: ANN401
    return _jobs[index]()


def in_parallel(jobs: Sequence[Callable[[], _T]]) -> list[_T]:
    """Run jobs in forked processes, which see the new constants and need no copy of the cases."""
    global _jobs
    _jobs = jobs
    with multiprocessing.get_context("fork").Pool() as pool:
        return pool.map(_run, range(len(jobs)), 1)


def case_weights(cases: list[Case]) -> list[float]:
    """Weigh the cases so that each source counts once."""
    sizes = Counter(case.source for case in cases)
    return [1 / sizes[case.source] for case in cases]


def gather(make: Callable[[Case], Iterator[Choice]], cases: list[Case]) -> list[Choice]:
    """Return the choices of every case."""
    found = in_parallel([partial(lambda case: list(make(case)), case) for case in cases])
    weighted = zip(case_weights(cases), found, strict=True)
    return [c._replace(weight=c.weight * weight) for weight, each in weighted for c in each]


def expected(found: list[Choice], names: list[str]) -> Callable[[NDArray[Any]], float]:
    """Return the mean value of a choice by softmax, as a function of the measures' weights."""
    matrix = np.array([[each[name] for name in names] for c in found for each in c.measures])
    values = np.concatenate([c.values for c in found])
    owner = np.repeat(np.arange(len(found)), [len(c.values) for c in found])

    def value(weights: NDArray[Any]) -> float:
        p = np.exp(matrix @ weights)
        means = np.bincount(owner, p * values) / np.bincount(owner, p)
        return float(np.average(means, weights=[c.weight for c in found]))

    return value


def fit_score(table: dict[str, float], found: list[Choice], penalty: float) -> None:
    """Maximise the expected value, less a penalty on the size of each term."""
    value = expected(found, list(table))
    spread = np.std([[m[name] for name in table] for c in found for m in c.measures], axis=0) + 1e-9
    bounds = [LIMITS.get(name, (-np.inf, np.inf)) for name in table] * spread[:, None]
    fit = optimize.minimize(
        lambda x: penalty * x @ x - value(x / spread), spread * 0, bounds=bounds
    )
    table.update(zip(table, (fit.x / spread).round(2).tolist(), strict=True))


def fit_confidence(table: dict[str, float], found: list[Choice]) -> None:
    """Fit a logistic function to the Dice, by least squares."""
    matrix = np.array([[c.measures[0][name] for name in table] for c in found])
    dice = np.array([c.values[0] for c in found])
    fit = optimize.least_squares(lambda x: special.expit(matrix @ x) - dice, np.zeros(len(table)))
    table.update(zip(table, fit.x.round(2).tolist(), strict=True))


def fit_by_search(
    tables: list[parameters.Constants],
    make: Callable[[Case], Iterator[Trial]],
    cases: list[Case],
    generations: int,
) -> None:
    """Raise the Dice by CMA-ES (Hansen, 2016), on a new half of the cases in each generation."""
    trials = [
        (w, t) for w, case in zip(case_weights(cases), cases, strict=True) for t in make(case)
    ]
    starts, rng = [dict(table) for table in tables], np.random.default_rng(0)

    def move(x: NDArray[Any]) -> None:
        """Scale the values of a table that has only positive ones, and shift those of another."""
        steps = iter(x)
        for table, start in zip(tables, starts, strict=True):
            every = np.hstack(list(start.values()))
            for name, value in start.items():
                step = np.array([next(steps) for _ in np.atleast_1d(value)])
                moved = (
                    value * np.exp(step) if every.min() > 0 else value + step * abs(every).mean()
                )
                first, *second = (float(f"{each:.3g}") for each in moved)
                table[name] = (first, second[0]) if second else first

    def loss(x: NDArray[Any], some: list[tuple[float, Trial]]) -> float:
        move(x)
        found = [(c := trial())._replace(weight=c.weight * weight) for weight, trial in some]
        best = np.average([max(c.values) for c in found], weights=[c.weight for c in found])
        names = [name for name in parameters.SCORE if name in found[0].measures[0]]
        chosen = expected(found, names)(np.array([parameters.SCORE[name] for name in names]))
        return float(5e-4 * x @ x - 0.6 * chosen - 0.4 * best)

    count = sum(np.size(value) for start in starts for value in start.values())
    search = cma.CMAEvolutionStrategy(np.zeros(count), 0.25, {"seed": 1, "verbose": -9})
    means = []
    for _ in range(generations):
        some, points = [each for each in trials if rng.random() < 0.5] or trials, search.ask()
        search.tell(points, in_parallel([partial(loss, x, some) for x in points]))
        means.append(search.mean.copy())
    move(np.mean(means[-1 - generations // 4 :], axis=0))


def main() -> None:
    """Fit the tables that the command line names."""
    names = "ENERGY", "STROKES", "BOX", "SCORE", "CORRECTION_SCORE", "CONFIDENCE"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=names, default=names)
    parser.add_argument("--left-out", nargs="+", default=[], metavar="PREFIX", help="of sources")
    parser.add_argument("--generations", type=int, default=40, help="of each search")
    args = parser.parse_args()
    files = [p for p in paths(args.folder) if not p.parent.name.startswith(tuple(args.left_out))]
    cases = [Case.load(path) for path in files]
    cases += [choices.largest_slice(case) for case in cases if case.truth.ndim == 3]
    searches = {
        "ENERGY": choices.click_trials,
        "STROKES": choices.stroke_trials,
        "BOX": choices.box_trials,
    }
    scores = {
        "SCORE": (choices.marker_choices, 4e-4),
        "CORRECTION_SCORE": (choices.correction_choices, 4e-5),
    }
    for name in args.tables:
        tables = {key: table for key, table in vars(parameters).items() if key.startswith(name)}
        if name in searches:
            fit_by_search(list(tables.values()), searches[name], cases, args.generations)
        elif name in scores:
            fit_score(tables[name], gather(scores[name][0], cases), scores[name][1])
        else:
            fit_confidence(tables[name], gather(choices.mask_choices, cases))
        for key, table in tables.items():
            print(f"{key} = {table}", flush=True)


if __name__ == "__main__":
    main()
