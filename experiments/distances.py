"""Section 3: the geodesic distance, and the three things that mend it."""

import numpy as np

import geoseg
from experiments import cases
from experiments.report import Report, panels, show, show_markers, show_mask
from geoseg.models import Geodesic, SpencerChen

SEEDS = 5


def euclidean_and_geodesic(report: Report) -> None:
    """Set the two distances side by side."""
    report.section("Section 3: Euclidean and geodesic distance", "Each is over its maximum.")
    figure, axes = panels(3, 3)
    for row, case in zip(axes, [cases.circles(), cases.knee(), cases.spleen()], strict=True):
        show_markers(row[0], case)
        show(row[1], case.run(SpencerChen()).distance, "Euclidean", "magma_r")
        show(row[2], case.run(Geodesic()).distance, "Geodesic", "magma_r")
    report.figure("distances", figure)


def noise(report: Report) -> None:
    """Add noise to the circles, and segment them with and without the smoothing."""
    report.section(
        "Section 3: noise",
        f"Tanimoto coefficients, as means over {SEEDS} seeds. The noise's standard deviation is a "
        "share of the contrast. The paper has λ = 5 and θ = 3; the figure has the best θ.",
    )
    figure, axes = panels(3, 5)
    thetas, rows = (3, 0.3, 1, 2, 5, 10, 20), []
    for row, level in zip(axes, (0.1, 0.2, 0.3), strict=True):
        noisy = [cases.circles().noisy(level, seed) for seed in range(SEEDS)]
        show_markers(row[0], noisy[0], title=f"{level:.0%} noise")
        scores = []
        for pair, sweeps in (row[1:3], 0), (row[3:], 100):
            found = [[c.run(Geodesic(theta=t, sweeps=sweeps)) for c in noisy] for t in thetas]
            means = np.mean([[noisy[0].score(result) for result in each] for each in found], axis=1)
            best = found[means.argmax()][0]
            show(pair[0], best.distance, f"Distance, {sweeps} sweeps", "magma_r")
            show_mask(pair[1], noisy[0], best.mask, f"θ = {best.theta:g}")
            scores += [means[0], means.max()]
        rows.append([f"{level:.0%}", *scores])
    report.figure("noise", figure)
    report.table(
        ["Noise", "Raw, θ = 3", "Raw, best θ", "Smoothed, θ = 3", "Smoothed, best θ"], rows
    )


def euclidean_weight(report: Report) -> None:
    """Raise ϑ."""
    report.section("Section 3: the effect of ϑ", "The distance on the MR slice.")
    case, weights = cases.spleen(), (0, 0.1, 1, 10, 100)
    euclidean = case.run(SpencerChen()).distance
    figure, axes = panels(1, len(weights))
    likeness = []
    for panel, weight in zip(axes[0], weights, strict=True):
        distance = geoseg.geodesic_distance(case.image, case.markers, euclidean_weight=weight)
        show(panel, distance, f"ϑ = {weight:g}", "magma_r")
        likeness.append(np.corrcoef(distance.ravel(), euclidean.ravel())[0, 1])
    report.figure("euclidean-weight", figure)
    report.table(
        ["ϑ", *map(str, weights)], [["Correlation with the Euclidean distance", *likeness]]
    )


def blurred_edge(report: Report) -> None:
    """Part two like chambers with anti-markers."""
    report.section("Section 3: a blurred edge", "λ = 5. The paper has θ = 25 and α̃ = 200.")
    case, thetas = cases.heart(), (2, 5, 25)
    figure, axes = panels(3, 2 + len(thetas))
    rows = []
    for row, decay in zip(axes, (None, 200, 2000), strict=True):
        anti, name = decay is not None, f"α̃ = {decay}" if decay else "None"
        results = [case.run(Geodesic(theta=t, anti_decay=decay or 200), anti) for t in thetas]
        show_markers(row[0], case, anti, f"Anti-markers: {name}")
        show(row[1], results[0].distance, "Distance", "magma_r")
        for panel, result in zip(row[2:], results, strict=True):
            show_mask(panel, case, result.mask, f"θ = {result.theta:g}")
        rows.append([name, *map(case.score, results)])
    report.figure("blurred-edge", figure)
    report.table(["Anti-markers", *(f"θ = {theta}" for theta in thetas)], rows)
