"""How much the result of the paper's model depends on its settings.

This module repeats the second part of the paper's Test 2, and its Tests 3 and 4. The paper calls
its own model M7, and it calls Spencer and Chen's model M3.
"""

from dataclasses import replace

import numpy as np

import geoseg
from experiments import cases
from experiments.cases import Array, Case
from experiments.report import Report, new_figure, show_distance, show_markers, show_mask
from geoseg.models import Geodesic, SpencerChen
from geoseg.solvers import AOS


def epsilon2(report: Report, phantoms: list[Case]) -> None:
    """Vary ε₂, which keeps AOS from dividing by a gradient of 0."""
    report.section(
        "Test 2: ε₂", "Scores are Tanimoto coefficients, at the paper's λ = θ = 2 and at θ = 4."
    )
    columns = [(case, theta) for case in phantoms for theta in (2, 4)]
    rows = []
    for power in range(-10, 5, 2):
        solver = AOS(epsilon2=10.0**power)
        scores = [
            case.tanimoto(case.segment(Geodesic(lam=2, theta=theta), solver=solver))
            for case, theta in columns
        ]
        rows.append([f"1e{power}", *scores])
    report.table(["ε₂", *(f"{case.name}, θ = {theta}" for case, theta in columns)], rows)


def real_images(report: Report) -> None:
    """Segment several images with the paper's parameters, and again with a larger θ and α̃.

    θ weighs the geodesic distance. α̃ is `anti_decay`, the rate at which an anti-marker's effect
    falls with distance.
    """
    report.section("Test 3: markers and anti-markers", "λ = 5. The paper has θ = 5 and α̃ = 200.")
    shown = [cases.spleen(), cases.coin(), cases.vertebra(), cases.heart()]
    models = Geodesic(theta=5, anti_decay=200), Geodesic(theta=20, anti_decay=2000)
    figure, panels = new_figure(4, len(shown))
    for (marker_panel, *mask_panels, residual_panel), case in zip(panels.T, shown, strict=True):
        show_markers(marker_panel, case, use_anti_markers=True)
        for panel, model in zip(mask_panels, models, strict=True):
            result = case.segment(model, use_anti_markers=True)
            show_mask(panel, case, result.mask, f"θ = {model.theta:g}, α̃ = {model.anti_decay:g}")
            residual_panel.semilogy(result.residuals, label=f"θ = {model.theta:g}")
        residual_panel.set(xlabel="Step", title="Residual")
        residual_panel.legend()
    report.figure("real-images", figure)


def initial_values(case: Case) -> dict[str, Array]:
    """Return six starting values for u, the solver's unknown, by name."""
    # With no sweeps, `smooth` only scales the image to the range from 0 to 1.
    scaled = geoseg.smooth(case.image, sweeps=0)
    corner = np.zeros(scaled.shape)
    corner[-25:-5, -25:-5] = 1
    return {
        "The image": scaled,
        "Its inverse": 1 - scaled,
        "Noise": np.random.default_rng(0).random(scaled.shape),
        "A far corner": corner,
        "Ones": np.ones_like(scaled),
        "Zeros": np.zeros_like(scaled),
    }


def initialisations(report: Report) -> None:
    """Start the solver from the markers' polygon, as it does by default, and from other values."""
    report.section(
        "Test 4: the initialisation",
        "λ = θ = 5. Each entry is the Tanimoto coefficient with the result from the markers' "
        "polygon, and then the number of steps taken.",
    )
    shown = [cases.spleen(), cases.coin(), cases.knee()]
    names = ["Polygon", *initial_values(shown[0])]
    model = Geodesic(lam=5, theta=5)
    figure, panels = new_figure(len(shown), len(names))
    rows = []
    for row, case in zip(panels, shown, strict=True):
        usual = case.segment(model)
        others = [case.segment(model, init=init) for init in initial_values(case).values()]
        entries = []
        for panel, name, result in zip(row, names, [usual, *others], strict=True):
            show_mask(panel, case, result.mask, name)
            entries.append(f"{geoseg.tanimoto(result.mask, usual.mask):.3f}, {result.iterations}")
        rows.append([case.name, *entries])
    report.figure("initialisations", figure)
    report.table(["Image", *names], rows)


def marker_sets(report: Report) -> None:
    """Mark the spleen with three points, and with each of them alone."""
    report.section(
        "Test 4: the markers",
        "λ = 3 and θ = 5, on the MR slice. Each score is the Tanimoto coefficient between a "
        "model's result from one marker and its result from all three.",
    )
    spleen = cases.spleen()
    variants = [spleen]
    for row, column in np.argwhere(spleen.markers):
        variants.append(replace(spleen, markers=cases.points(spleen.image.shape, (row, column))))
    names = ["Three", "Upper", "Middle", "Lower"]
    results = {
        "M7": [case.segment(Geodesic(lam=3, theta=5)) for case in variants],
        "M3": [case.segment(SpencerChen(lam=3, theta=5)) for case in variants],
    }

    figure, panels = new_figure(3, len(variants))
    for column, name, case, result in zip(panels.T, names, variants, results["M7"], strict=True):
        show_markers(column[0], case, title=name)
        show_distance(column[1], result.distance)
        show_mask(column[2], case, result.mask, "M7")
    report.figure("markers", figure)
    rows = [
        [model, *(geoseg.tanimoto(result.mask, from_three.mask) for result in from_one)]
        for model, (from_three, *from_one) in results.items()
    ]
    report.table(["Model", *names[1:]], rows)
