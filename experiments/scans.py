"""Tests 1 and 4 over many slices with known masks."""

from dataclasses import replace

import numpy as np

import geoseg
from experiments.cases import Case, points
from experiments.comparison import MODELS, SEARCH, search
from experiments.report import Report
from experiments.robustness import STARTS, start_values
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual


def models(report: Report, cases: list[Case]) -> None:
    """Tune each model on all the slices, with and without anti-markers."""
    report.section(
        "Test 1 on your slices",
        f"{SEARCH} The markers are the object's core. A + marks a model that also gets a ring of "
        "anti-markers 10 pixels outside it. Scores are mean Dice scores.",
    )
    rows = []
    for name, entry in MODELS.items():
        # M1 cannot do without anti-markers.
        runs = [True] if name == "M1" else [False, True] if entry.takes_anti_markers else [False]
        for anti in runs:
            tuning, choice = search(cases, name, anti)
            title = f"{name}+" if anti else name
            rows.append([title, tuning.scores[tuning.model], tuning.left_out_score, choice])
    default = [
        geoseg.dice(case.run(None).mask, case.truth) for case in cases if case.truth is not None
    ]
    rows.append(["The default model", float(np.mean(default)), "", ""])
    report.table(["Model", "One pair for all", "With each left out", "Parameters"], rows)


def starts_and_markers(report: Report, cases: list[Case]) -> None:
    """Run M7 from six starts, and from one marker in place of three."""
    report.section(
        "Test 4 on your slices",
        "λ = θ = 5. Cells are Tanimoto coefficients with the result of the usual start, or of "
        "three markers spread over the object's core: the least over the slices, and the mean.",
    )
    model, rows = Geodesic(lam=5, theta=5), []
    for solver in PrimalDual(), AOS(), AOS(patience=None):
        scores: list[list[float]] = []
        for case in cases:
            usual, *others = (
                case.run(model, solver=solver, init=init).mask
                for init in (None, *start_values(case))
            )
            core = np.argwhere(case.markers)
            three = [tuple(core[len(core) * n // 6]) for n in (1, 3, 5)]
            together, *alone = (
                replace(case, markers=points(usual.shape, *some)).run(model, solver=solver).mask
                for some in (three, *zip(three))
            )
            markers = float(np.mean([geoseg.tanimoto(mask, together) for mask in alone]))
            scores.append([*(geoseg.tanimoto(mask, usual) for mask in others), markers])
        name = "Algorithm 1" if solver == AOS(patience=None) else type(solver).__name__
        rows.append([name, *(f"{min(s):.3f}, {np.mean(s):.3f}" for s in np.transpose(scores))])
    report.table(["Solver", *STARTS, "One marker"], rows)
