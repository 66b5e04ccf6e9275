"""Tests 1 and 4 over many slices with known masks."""

from dataclasses import replace

import numpy as np

import geoseg
from experiments.cases import Case, points
from experiments.comparison import GRID, MODELS, search
from experiments.report import Report
from experiments.robustness import STARTS, start_values
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual


def models(report: Report, cases: list[Case]) -> None:
    """Search each model's parameters on each slice, with and without anti-markers."""
    report.section(
        "Test 1 on your slices",
        f"{GRID} The markers are the object's core. A + marks a model that also gets a ring of "
        "anti-markers 10 pixels outside it. Cells are the best Tanimoto coefficients.",
    )
    # M1 cannot do without anti-markers.
    runs = [(name, False) for name in MODELS if name != "M1"]
    runs = sorted(runs + [(name, True) for name, entry in MODELS.items() if entry.anti])
    scores = np.array([[search(case, MODELS[name], anti) for name, anti in runs] for case in cases])
    best = scores.max(axis=(2, 3))
    report.table(
        ["Slice", *(name + "+" * anti for name, anti in runs)],
        [
            *([case.name, *row] for case, row in zip(cases, best, strict=True)),
            ["Mean of the best", *best.mean(axis=0)],
            ["Mean with one pair for all", *scores.mean(axis=0).max(axis=(1, 2))],
        ],
    )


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
