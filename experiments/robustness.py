"""The rest of Test 2, and Tests 3 and 4, all on M7."""

from dataclasses import replace

import numpy as np

import geoseg
from experiments import cases
from experiments.cases import Array, Case
from experiments.report import Report, panels, show, show_markers, show_mask
from geoseg.models import Geodesic, SpencerChen
from geoseg.solvers import AOS

STARTS = "The image", "Its inverse", "Noise", "A far corner", "Ones", "Zeros"


def epsilon2(report: Report, chosen: list[Case]) -> None:
    """Vary ε₂."""
    report.section("Test 2: ε₂", "Tanimoto coefficients at the paper's λ = θ = 2, and at θ = 4.")
    runs = [(case, theta) for case in chosen for theta in (2, 4)]
    rows = []
    for power in range(-10, 5, 2):
        solver = AOS(epsilon2=10.0**power)
        scores = [c.score(c.run(Geodesic(lam=2, theta=t), solver=solver)) for c, t in runs]
        rows.append([f"1e{power}", *scores])
    report.table(["ε₂", *(f"{case.name}, θ = {theta}" for case, theta in runs)], rows)


def real_images(report: Report) -> None:
    """Use one pair of parameters on several images."""
    report.section("Test 3: markers and anti-markers", "λ = 5. The paper has θ = 5 and α̃ = 200.")
    chosen = [cases.spleen(), cases.coin(), cases.vertebra(), cases.heart()]
    figure, axes = panels(4, len(chosen))
    for column, case in zip(axes.T, chosen, strict=True):
        show_markers(column[0], case, anti=True)
        for panel, theta, decay in (column[1], 5, 200), (column[2], 20, 2000):
            result = case.run(Geodesic(theta=theta, anti_decay=decay), anti=True)
            show_mask(panel, case, result.mask, f"θ = {theta}, α̃ = {decay}")
            column[3].semilogy(result.residuals, label=f"θ = {theta}")
        column[3].set(xlabel="Step", title="Residual")
        column[3].legend()
    report.figure("real-images", figure)


def start_values(case: Case) -> list[Array]:
    """Return the starts that `STARTS` names."""
    z, corner = geoseg.smooth(case.image, sweeps=0), np.zeros(case.image.shape)
    corner[-25:-5, -25:-5] = 1
    return [z, 1 - z, np.random.default_rng(0).random(z.shape), corner, 0 * z + 1, 0 * z]


def starts(report: Report) -> None:
    """Start from several places."""
    report.section(
        "Test 4: the start",
        "λ = θ = 5. Each cell is the Tanimoto coefficient with the result from the markers' "
        "polygon, and then the steps taken.",
    )
    chosen = [cases.spleen(), cases.coin(), cases.knee()]
    names, rows = ["Polygon", *STARTS], []
    figure, axes = panels(len(chosen), len(names))
    for row, case in zip(axes, chosen, strict=True):
        inits = None, *start_values(case)
        results = [case.run(Geodesic(lam=5, theta=5), init=init) for init in inits]
        for panel, name, result in zip(row, names, results, strict=True):
            show_mask(panel, case, result.mask, name)
        cells = (f"{geoseg.tanimoto(r.mask, results[0].mask):.3f}, {r.iterations}" for r in results)
        rows.append([case.name, *cells])
    report.figure("starts", figure)
    report.table(["Image", *names], rows)


def marker_sets(report: Report) -> None:
    """Mark one object in several ways."""
    report.section(
        "Test 4: the markers",
        "λ = 3 and θ = 5 on the MR slice. Scores are against the model's result from all three.",
    )
    three = cases.spleen()
    ones = [cases.points(three.image.shape, (r, c)) for r, c in np.argwhere(three.markers)]
    chosen = [three, *(replace(three, markers=one) for one in ones)]
    geodesic = [case.run(Geodesic(lam=3, theta=5)) for case in chosen]
    euclidean = [case.run(SpencerChen(lam=3, theta=5)) for case in chosen]
    names = ["Three", "Upper", "Middle", "Lower"]
    figure, axes = panels(3, len(chosen))
    for column, name, case, result in zip(axes.T, names, chosen, geodesic, strict=True):
        show_markers(column[0], case, title=name)
        show(column[1], result.distance, "Distance", "magma_r")
        show_mask(column[2], case, result.mask, "M7")
    report.figure("markers", figure)
    report.table(
        ["Model", *names[1:]],
        [
            [name, *(geoseg.tanimoto(one.mask, first.mask) for one in rest)]
            for name, (first, *rest) in [("M7", geodesic), ("M3", euclidean)]
        ],
    )
