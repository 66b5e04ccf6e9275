"""Section 3 of the paper: the geodesic distance, and what changes it.

The experiments vary the smoothing, the weight ϑ of the Euclidean distance, and the anti-markers.
"""

import numpy as np

import geoseg
from experiments import cases
from experiments.report import Report, new_figure, show_distance, show_markers, show_mask
from geoseg.models import Geodesic, SpencerChen

NOISE_SEEDS = 5


def euclidean_and_geodesic(report: Report) -> None:
    """Show the two distances side by side."""
    report.section(
        "Section 3: Euclidean and geodesic distance", "Each distance is divided by its maximum."
    )
    figure, panels = new_figure(3, 3)
    for row, case in zip(panels, [cases.circles(), cases.knee(), cases.spleen()], strict=True):
        show_markers(row[0], case)
        show_distance(row[1], case.segment(SpencerChen()).distance, "Euclidean")
        show_distance(row[2], case.segment(Geodesic()).distance, "Geodesic")
    report.figure("distances", figure)


def noise(report: Report) -> None:
    """Add noise to the circles, and segment them without and with smoothing."""
    report.section(
        "Section 3: noise",
        f"Scores are Tanimoto coefficients, as means over {NOISE_SEEDS} seeds. The noise's "
        "standard deviation is a share of the contrast. The paper has λ = 5 and θ = 3. The figure "
        "shows the first seed, with the best θ.",
    )
    papers_theta = 3
    thetas = papers_theta, 0.3, 1, 2, 5, 10, 20
    figure, panels = new_figure(3, 5)
    rows = []
    for row, level in zip(panels, (0.1, 0.2, 0.3), strict=True):
        noisy_cases = [cases.circles().noisy(level, seed) for seed in range(NOISE_SEEDS)]
        shown_case = noisy_cases[0]
        show_markers(row[0], shown_case, title=f"{level:.0%} noise")
        scores = []
        for sweeps, distance_panel, mask_panel in (0, row[1], row[2]), (100, row[3], row[4]):
            mean_scores = {}
            for theta in thetas:
                model = Geodesic(theta=theta, sweeps=sweeps)
                mean_scores[theta] = np.mean([c.tanimoto(c.segment(model)) for c in noisy_cases])
            best_theta = max(mean_scores, key=mean_scores.__getitem__)
            shown = shown_case.segment(Geodesic(theta=best_theta, sweeps=sweeps))
            show_distance(distance_panel, shown.distance, f"Distance, {sweeps} sweeps")
            show_mask(mask_panel, shown_case, shown.mask, f"θ = {best_theta:g}")
            scores += [mean_scores[papers_theta], mean_scores[best_theta]]
        rows.append([f"{level:.0%}", *scores])
    report.figure("noise", figure)
    header = ["Noise", "Raw, θ = 3", "Raw, best θ", "Smoothed, θ = 3", "Smoothed, best θ"]
    report.table(header, rows)


def euclidean_weight(report: Report) -> None:
    """Raise ϑ, the weight of the Euclidean distance in the marching cost."""
    report.section("Section 3: the effect of ϑ", "This is the geodesic distance on the MR slice.")
    case = cases.spleen()
    weights = 0, 0.1, 1, 10, 100
    euclidean = case.segment(SpencerChen()).distance
    figure, panels = new_figure(1, len(weights))
    correlations = []
    for panel, weight in zip(panels[0], weights, strict=True):
        distance = geoseg.geodesic_distance(case.image, case.markers, euclidean_weight=weight)
        show_distance(panel, distance, f"ϑ = {weight:g}")
        correlations.append(np.corrcoef(distance.ravel(), euclidean.ravel())[0, 1])
    report.figure("euclidean-weight", figure)
    report.table(
        ["ϑ", *map(str, weights)], [["Correlation with the Euclidean distance", *correlations]]
    )


def blurred_edge(report: Report) -> None:
    """Separate the heart phantom's two chambers with anti-markers."""
    report.section("Section 3: a blurred edge", "λ = 5. The paper has θ = 25 and α̃ = 200.")
    case = cases.heart()
    thetas = 2, 5, 25
    figure, panels = new_figure(3, 2 + len(thetas))
    rows = []
    # Each row has a name, whether it uses the anti-markers, and their decay α̃.
    settings = ("None", False, 200), ("α̃ = 200", True, 200), ("α̃ = 2000", True, 2000)
    for row, (name, use_anti_markers, decay) in zip(panels, settings, strict=True):
        results = [
            case.segment(Geodesic(theta=theta, anti_decay=decay), use_anti_markers=use_anti_markers)
            for theta in thetas
        ]
        show_markers(row[0], case, use_anti_markers=use_anti_markers, title=f"Anti-markers: {name}")
        show_distance(row[1], results[0].distance)
        for panel, result in zip(row[2:], results, strict=True):
            show_mask(panel, case, result.mask, f"θ = {result.theta:g}")
        rows.append([name, *map(case.tanimoto, results)])
    report.figure("blurred-edge", figure)
    report.table(["Anti-markers", *(f"θ = {theta}" for theta in thetas)], rows)
