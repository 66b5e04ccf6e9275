"""Tests 1 and 4 on the user's own slices, whose true masks are known."""

from dataclasses import replace

import numpy as np

import geoseg
from experiments.cases import RING_DISTANCE, Array, Case, points
from experiments.comparison import ABOUT_TUNING, MODELS, tune
from experiments.report import Report
from experiments.robustness import initial_values
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual

# With no patience, AOS is the paper's Algorithm 1 as it is printed.
_SOLVERS = {"PrimalDual": PrimalDual(), "AOS": AOS(), "Algorithm 1": AOS(patience=None)}


def tuned_models(report: Report, cases: list[Case]) -> None:
    """Tune each model on all the slices together, without and with anti-markers."""
    report.section(
        "Test 1 on your slices",
        f"{ABOUT_TUNING} The markers are the object's core. A + marks a model that also gets a "
        f"ring of anti-markers {RING_DISTANCE} pixels outside the object. Scores are mean Dice "
        "scores.",
    )

    def tuned_row(name: str, *, use_anti_markers: bool) -> list[object]:
        tuning, choice = tune(cases, name, use_anti_markers=use_anti_markers)
        title = f"{name}+" if use_anti_markers else name
        return [title, tuning.scores[tuning.model], tuning.left_out_score, choice]

    rows = []
    for name, compared in MODELS.items():
        if not compared.needs_anti_markers:
            rows.append(tuned_row(name, use_anti_markers=False))
        if compared.takes_anti_markers:
            rows.append(tuned_row(name, use_anti_markers=True))
    default_scores = [
        geoseg.dice(case.segment(model=None).mask, case.truth)
        for case in cases
        if case.truth is not None
    ]
    rows.append(["The default model", float(np.mean(default_scores)), "", ""])
    report.table(["Model", "Tuned on all slices", "Tuned on the other slices", "Parameters"], rows)


def _agreements(case: Case, solver: geoseg.Solver) -> dict[str, float]:
    """Return how well M7's mask survives each other initialisation, and having only one marker."""
    model = Geodesic(lam=5, theta=5)
    usual = case.segment(model, solver=solver).mask
    agreements = {
        name: geoseg.tanimoto(case.segment(model, solver=solver, init=init).mask, usual)
        for name, init in initial_values(case).items()
    }

    def mask_from(*pixels: tuple[int, int]) -> Array:
        marked = replace(case, markers=points(case.image.shape, *pixels))
        return marked.segment(model, solver=solver).mask

    # The three markers lie in the middle of each third of the core's pixels, taken in row order.
    core = np.argwhere(case.markers)
    three = [tuple(core[len(core) * sixths // 6]) for sixths in (1, 3, 5)]
    from_three = mask_from(*three)
    overlaps = [geoseg.tanimoto(mask_from(pixel), from_three) for pixel in three]
    agreements["One marker"] = float(np.mean(overlaps))
    return agreements


def initialisations_and_markers(report: Report, cases: list[Case]) -> None:
    """Run M7 from six initialisations, and from one marker in place of three."""
    report.section(
        "Test 4 on your slices",
        "λ = θ = 5. Each entry is the least and the mean Tanimoto coefficient over the slices. An "
        "initialisation is compared with the default one, and one marker with three that are "
        "spread over the object's core.",
    )
    columns = [*initial_values(cases[0]), "One marker"]
    rows = []
    for name, solver in _SOLVERS.items():
        by_case = [_agreements(case, solver) for case in cases]
        by_column = [[agreements[column] for agreements in by_case] for column in columns]
        rows.append([name, *(f"{min(each):.3f}, {np.mean(each):.3f}" for each in by_column)])
    report.table(["Solver", *columns], rows)
