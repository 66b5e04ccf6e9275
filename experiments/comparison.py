"""Test 1 and the maps of Test 2, in which every model gets the same search."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from experiments.cases import Array, Case
from experiments.report import Report, panels, show_markers, show_mask
from geoseg import models

VALUES = np.array([0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64])


class Entry(NamedTuple):
    """A model, as a function of λ and of its other main parameter."""

    other: str
    build: Callable[[float, float], Any]
    anti: bool = False


MODELS = {
    "M1": Entry("α/(1 − α)", lambda lam, x: models.Nguyen(lam=lam, alpha=x / (1 + x)), True),
    "M2": Entry("γ", lambda lam, x: models.RadaChen(lam=lam, gamma=x)),
    "M3": Entry("θ", lambda lam, x: models.SpencerChen(lam=lam, theta=x)),
    "M4": Entry("reach", lambda lam, x: models.Liu(lam=lam, reach=x)),
    "M5": Entry("θ", lambda lam, x: models.RadaChenGeodesic(lam=lam, theta=x), True),
    "M6": Entry("θ", lambda lam, x: models.LiuGeodesic(lam=lam, theta=x), True),
    "M7": Entry("θ", lambda lam, x: models.Geodesic(lam=lam, theta=x), True),
}
GRID = f"λ and one other parameter each take {len(VALUES)} values from 1/8 to 64."


def search(case: Case, entry: Entry, anti: bool) -> Array:
    """Return the Tanimoto coefficient for each λ (rows) and each value of the other parameter."""

    def row(lam: float) -> list[float]:
        return [case.score(case.run(entry.build(lam, x), anti)) for x in VALUES]

    with ThreadPoolExecutor() as pool:
        return np.array(list(pool.map(row, VALUES)))


def models_side_by_side(report: Report, cases: list[Case]) -> None:
    """Show each model at its best."""
    report.section(
        "Test 1: M1 to M7",
        f"{GRID} The best pair is shown. M1 and M5 to M7 get the anti-markers; the others have no "
        "term for them. Each model has its own default solver, so residuals differ in kind.",
    )
    for number, case in enumerate(cases, 1):
        figure, axes = panels(3, 3)
        show_markers(axes.flat[0], case, anti=True)
        history, rows = axes.flat[-1], []
        for panel, (name, entry) in zip(axes.flat[1:-1], MODELS.items(), strict=True):
            scores = search(case, entry, entry.anti)
            lam, x = VALUES[list(np.unravel_index(scores.argmax(), scores.shape))]
            start = time.perf_counter()
            result = case.run(entry.build(lam, x), entry.anti)
            took = round(1000 * (time.perf_counter() - start))
            show_mask(panel, case, result.mask, f"{name}: {scores.max():.3f}")
            steps = np.arange(1, result.iterations + 1)
            history.loglog(steps, result.residuals.clip(1e-8), label=name, linewidth=1)
            best = f"λ = {lam:g}, {entry.other} = {x:g}"
            rows.append([name, scores.max(), best, result.iterations, took])
        history.set(xlabel="Step", title="Residual")
        history.legend(fontsize=6, ncols=2)
        report.figure(f"comparison-{number}", figure)
        report.table([case.name, "Tanimoto", "Parameters", "Steps", "ms"], rows)


def parameter_maps(report: Report, cases: list[Case]) -> None:
    """Map the score over λ and θ."""
    report.section("Test 2: λ and θ", f"{GRID} No model gets anti-markers.")
    figure, axes = panels(len(cases), 4)
    ticks, labels = range(0, len(VALUES), 3), [f"{value:g}" for value in VALUES[::3]]
    rows = []
    for row, case in zip(axes, cases, strict=True):
        show_markers(row[0], case)
        for panel, name in zip(row[1:], ("M3", "M6", "M7"), strict=True):
            scores = search(case, MODELS[name], anti=False)
            picture = panel.imshow(scores, vmin=0, vmax=1, origin="lower")
            panel.plot(*np.nonzero(scores == 1)[::-1], "k.", markersize=3)
            panel.set(title=name, xlabel="θ", ylabel="λ")
            panel.set_xticks(ticks, labels)
            panel.set_yticks(ticks, labels)
            rows.append([case.name, name, scores.max(), (scores >= 0.9).sum(), (scores == 1).sum()])
    figure.colorbar(picture, ax=axes, label="Tanimoto; a dot is exactly 1", shrink=0.8)
    report.figure("parameters", figure)
    report.table(["Image", "Model", "Best", "Pairs at 0.9 or more", "Pairs at 1"], rows)
