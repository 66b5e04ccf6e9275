"""The paper's Test 1 and the first part of its Test 2, which compare models after tuning."""

import time
import warnings
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

import geoseg
from experiments.cases import Array, Case
from experiments.report import Report, new_figure, show_markers, show_mask
from geoseg import models


class ComparedModel(NamedTuple):
    """One of the models that the paper compares."""

    model: geoseg.Model
    takes_anti_markers: bool = False
    needs_anti_markers: bool = False


MODELS = {
    "M1": ComparedModel(models.Nguyen(), takes_anti_markers=True, needs_anti_markers=True),
    "M2": ComparedModel(models.RadaChen()),
    "M3": ComparedModel(models.SpencerChen()),
    "M4": ComparedModel(models.Liu()),
    "M5": ComparedModel(models.RadaChenGeodesic(), takes_anti_markers=True),
    "M6": ComparedModel(models.LiuGeodesic(), takes_anti_markers=True),
    "M7": ComparedModel(models.Geodesic(), takes_anti_markers=True),
}
ABOUT_TUNING = (
    "Each model gets the default search of `geoseg.tune`, over λ and one other parameter."
)

# A logarithmic axis cannot show 0, so any residual below this value is drawn at this value.
_LEAST_PLOTTED_RESIDUAL = 1e-8


def tune(cases: list[Case], name: str, *, use_anti_markers: bool) -> tuple[geoseg.Tuning, str]:
    """Tune one of `MODELS`. Return the result, and the chosen parameters as text.

    The text ends in a * if `geoseg.tune` warned that its choice is on the edge of the search.
    """
    given = [
        {
            "image": case.image,
            "markers": case.markers,
            "anti_markers": case.anti_markers if use_anti_markers else None,
            "truth": case.truth,
        }
        for case in cases
    ]
    with warnings.catch_warnings(record=True, action="always") as caught:
        tuning = geoseg.tune(given, MODELS[name].model, workers=-1)
    choice = ", ".join(f"{each} = {getattr(tuning.model, each):g}" for each in tuning.grid)
    if caught:
        choice += " *"
    return tuning, choice


def models_side_by_side(report: Report, cases: list[Case]) -> None:
    """Tune each model on each case, and show its mask and its residuals."""
    report.section(
        "Test 1: M1 to M7",
        f"{ABOUT_TUNING} M1 and M5 to M7 get the anti-markers; the others have no term for them. "
        "M2 and M5 use AOS and the others PrimalDual, so their residuals measure different things.",
    )
    for number, case in enumerate(cases, 1):
        figure, panels = new_figure(3, 3)
        marker_panel, *mask_panels, residual_panel = panels.flat
        show_markers(marker_panel, case, use_anti_markers=True)
        rows = []
        for panel, (name, compared) in zip(mask_panels, MODELS.items(), strict=True):
            use_anti_markers = compared.takes_anti_markers
            tuning, choice = tune([case], name, use_anti_markers=use_anti_markers)
            start = time.perf_counter()
            result = case.segment(
                tuning.model, use_anti_markers=use_anti_markers, solver=tuning.solver
            )
            milliseconds = round(1000 * (time.perf_counter() - start))
            score = case.tanimoto(result)
            show_mask(panel, case, result.mask, f"{name}: {score:.3f}")
            steps = np.arange(1, result.iterations + 1)
            residuals = result.residuals.clip(_LEAST_PLOTTED_RESIDUAL)
            residual_panel.loglog(steps, residuals, label=name, linewidth=1)
            rows.append([name, score, choice, result.iterations, milliseconds])
        residual_panel.set(xlabel="Step", title="Residual")
        residual_panel.legend(fontsize=6, ncols=2)
        report.figure(f"comparison-{number}", figure)
        report.table([case.name, "Tanimoto", "Parameters", "Steps", "Time, ms"], rows)


def _tanimoto_on_grid(tuning: geoseg.Tuning) -> Array:
    """Return the Tanimoto coefficient at each point of `tuning.grid`, where the search began.

    The tuning must have had only one case.
    """
    points = product(*tuning.grid.values())
    tried = [replace(tuning.model, **dict(zip(tuning.grid, p, strict=True))) for p in points]
    dice = np.array([tuning.scores[model] for model in tried])
    # For one pair of masks, the Tanimoto coefficient follows from the Dice score.
    return np.asarray(dice / (2 - dice))


def parameter_maps(report: Report, cases: list[Case]) -> None:
    """Map the scores of M3, M6 and M7 over λ and θ."""
    report.section(
        "Test 2: λ and θ",
        f"{ABOUT_TUNING} No model gets anti-markers. The maps show Dice scores. The table counts "
        "the pairs (λ, θ) of the search's first grid by their Tanimoto coefficients.",
    )
    figure, panels = new_figure(len(cases), 4)
    figure.set_figwidth(15)
    rows = []
    for (marker_panel, *map_panels), case in zip(panels, cases, strict=True):
        show_markers(marker_panel, case)
        for panel, name in zip(map_panels, ("M3", "M6", "M7"), strict=True):
            tuning, _ = tune([case], name, use_anti_markers=False)
            tuning.plot(panel).set_title(name)
            scores = _tanimoto_on_grid(tuning)
            counts = len(scores), (scores >= 0.9).sum(), (scores == 1).sum()
            rows.append([case.name, name, scores.max(), *counts])
    report.figure("parameters", figure)
    header = ["Image", "Model", "Best score", "Pairs", "Scoring 0.9 or more", "Scoring 1"]
    report.table(header, rows)
