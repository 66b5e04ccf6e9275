"""The paper's Tests 1 and 4, on the user's own slices, whose true masks are known.

Test 1 compares the models M1 to M7, of which M7 is `Geodesic`. Test 4 varies the initialisation and
the markers. An object's *core* is its pixels that lie at least half as far from its boundary as its
deepest pixel does.
"""

from dataclasses import replace

import numpy as np

import geoseg
from experiments.cases import RING_DISTANCE, Array, Case, points
from experiments.comparison import ABOUT_TUNING, MODELS, tune
from experiments.report import Report
from experiments.robustness import initial_values
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual

# `patience=None` turns off our extra stopping rule, which leaves exactly the paper's Algorithm 1.
_SOLVERS = {"PrimalDual": PrimalDual(), "AOS": AOS(), "Algorithm 1": AOS(patience=None)}


def tuned_models(report: Report, cases: list[Case]) -> None:
    """Tune each model on all the slices together, without and with anti-markers."""
    report.section(
        "Test 1 on your slices",
        f"{ABOUT_TUNING} The markers are the object's core: the pixels that are at least half as "
        "far from its boundary as its deepest pixel. A + marks a model that also gets a ring of "
        f"anti-markers {RING_DISTANCE} pixels outside the object. Scores are mean Dice scores.",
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
    """Return Tanimoto coefficients that show how much M7's mask depends on how it is started.

    The mask from each initialisation is compared with the mask from the default one. The entry
    "One marker" compares the masks from single markers with the mask from three.
    """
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
        "λ = θ = 5. Each entry is the least and the mean Tanimoto coefficient over the slices. The "
        "mask from each initialisation is compared with that from the default one. The mask from "
        "one marker is compared with that from three, which are spread over the object's core.",
    )
    columns = [*initial_values(cases[0]), "One marker"]
    rows = []
    for name, solver in _SOLVERS.items():
        by_case = [_agreements(case, solver) for case in cases]
        by_column = [[agreements[column] for agreements in by_case] for column in columns]
        rows.append([name, *(f"{min(each):.3f}, {np.mean(each):.3f}" for each in by_column)])
    report.table(["Solver", *columns], rows)
