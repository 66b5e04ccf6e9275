"""Test 1 and the maps of Test 2, in which every model gets the wide search of `geoseg.tune`."""

import time
import warnings
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

import geoseg
from experiments.cases import Case
from experiments.report import Report, panels, show_markers, show_mask
from geoseg import models


class Entry(NamedTuple):
    """One of the models that the paper compares."""

    model: geoseg.Model
    takes_anti_markers: bool = False


MODELS = {
    "M1": Entry(models.Nguyen(), takes_anti_markers=True),
    "M2": Entry(models.RadaChen()),
    "M3": Entry(models.SpencerChen()),
    "M4": Entry(models.Liu()),
    "M5": Entry(models.RadaChenGeodesic(), takes_anti_markers=True),
    "M6": Entry(models.LiuGeodesic(), takes_anti_markers=True),
    "M7": Entry(models.Geodesic(), takes_anti_markers=True),
}
SEARCH = "Each model gets the default search of `geoseg.tune`, over λ and one other parameter."


def search(cases: list[Case], name: str, anti: bool) -> tuple[geoseg.Tuning, str]:
    """Tune a model, and describe its choice. A * marks a choice on the edge of the search."""
    given = [
        {
            "image": case.image,
            "markers": case.markers,
            "anti_markers": case.anti_markers if anti else None,
            "truth": case.truth,
        }
        for case in cases
    ]
    with warnings.catch_warnings(record=True, action="always") as heard:
        tuning = geoseg.tune(given, MODELS[name].model, workers=-1)
    choice = ", ".join(f"{each} = {getattr(tuning.model, each):g}" for each in tuning.grid)
    return tuning, f"{choice} *" if heard else choice


def models_side_by_side(report: Report, cases: list[Case]) -> None:
    """Show each model with the parameters that its search chose."""
    report.section(
        "Test 1: M1 to M7",
        f"{SEARCH} M1 and M5 to M7 get the anti-markers; the others have no term for them. M2 and "
        "M5 use AOS and the others PrimalDual, so residuals differ in kind.",
    )
    for number, case in enumerate(cases, 1):
        figure, axes = panels(3, 3)
        show_markers(axes.flat[0], case, anti=True)
        history, rows = axes.flat[-1], []
        for panel, (name, entry) in zip(axes.flat[1:-1], MODELS.items(), strict=True):
            tuning, choice = search([case], name, entry.takes_anti_markers)
            start = time.perf_counter()
            result = case.run(tuning.model, entry.takes_anti_markers, solver=tuning.solver)
            took = round(1000 * (time.perf_counter() - start))
            show_mask(panel, case, result.mask, f"{name}: {case.score(result):.3f}")
            steps = np.arange(1, result.iterations + 1)
            history.loglog(steps, result.residuals.clip(1e-8), label=name, linewidth=1)
            rows.append([name, case.score(result), choice, result.iterations, took])
        history.set(xlabel="Step", title="Residual")
        history.legend(fontsize=6, ncols=2)
        report.figure(f"comparison-{number}", figure)
        report.table([case.name, "Tanimoto", "Parameters", "Steps", "ms"], rows)


def parameter_maps(report: Report, cases: list[Case]) -> None:
    """Map the score over λ and θ."""
    report.section(
        "Test 2: λ and θ",
        f"{SEARCH} No model gets anti-markers. The maps show Dice scores, and the table counts "
        "Tanimoto coefficients on the grid before it is refined.",
    )
    figure, axes = panels(len(cases), 4)
    figure.set_figwidth(15)
    rows = []
    for row, case in zip(axes, cases, strict=True):
        show_markers(row[0], case)
        for panel, name in zip(row[1:], ("M3", "M6", "M7"), strict=True):
            tuning, _ = search([case], name, anti=False)
            tuning.plot(panel).set_title(name)
            pairs = (dict(zip(tuning.grid, p, strict=True)) for p in product(*tuning.grid.values()))
            dice = np.array([tuning.scores[replace(tuning.model, **pair)] for pair in pairs])
            scores = dice / (2 - dice)
            counts = len(scores), (scores >= 0.9).sum(), (scores == 1).sum()
            rows.append([case.name, name, scores.max(), *counts])
    report.figure("parameters", figure)
    report.table(["Image", "Model", "Best", "Pairs", "At 0.9 or more", "At 1"], rows)
