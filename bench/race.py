"""Race geoseg against its peers, in turns and on one thread, and print Markdown tables."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import inputs
import numpy as np
import peers
from inputs import Case
from skimage.segmentation import chan_vese
from stages import SETTINGS
from timing import Lap, heading, machine, race, row, with_peak

import geoseg
from geoseg.solvers import AOS, PrimalDual

COLUMNS = "Input", "Runner", "ms", "Peak MB", "Agreement", "Time over geoseg's"


def steps(count: int) -> AOS:
    """Return a solver that takes exactly so many steps."""
    return AOS(tol=0, patience=None, max_iter=count)


def show(case: Case, laps: dict[str, Lap], check: Callable[[Lap, Lap], tuple[str, bool]]) -> None:
    """Print a race whose first runner is ours. A peer whose answer differs gets no ratio."""
    ours = next(iter(laps.values()))
    for name, lap in laps.items():
        agreement, agrees = ("", True) if lap is ours else check(ours, lap)
        ratio = f"{lap.seconds / ours.seconds:.1f}" if agrees else "answers differ"
        row(case.name, name, f"{1e3 * lap.seconds:.0f}", f"{lap.peak / 1e6:.0f}", agreement, ratio)


def within(tolerance: float, norm: Callable[..., float]) -> Callable[[Lap, Lap], tuple[str, bool]]:
    """Compare arrays, relative to the largest value."""

    def check(ours: Lap, theirs: Lap) -> tuple[str, bool]:
        error = norm(abs(ours.answer - theirs.answer)) / ours.answer.max()
        return f"{error:.0e}", error <= tolerance

    return check


def overlap(ours: Lap, theirs: Lap) -> tuple[str, bool]:
    """Compare masks."""
    score = geoseg.tanimoto(ours.answer, theirs.answer)
    return f"Tanimoto {score:.3f}", score >= 0.85


def marching(case: Case) -> None:
    """Race on the cost f₂."""
    cost = case.cost()
    ours = partial(geoseg.fast_marching, cost, case.click, spacing=case.spacing)
    runners: dict[str, Callable[[], Any]] = {
        "geoseg": ours,
        **peers.marchers(cost, case.click, case.spacing),
    }
    show(case, race(runners, 9 if cost.size < 1e6 else 3), within(2e-5, np.max))


def smoothing(case: Case) -> None:
    """Race 100 sweeps. Row order and red-black order agree only on average."""
    peers.scalar_smooth(case.image, 1)
    runners: dict[str, Callable[[], Any]] = {
        "geoseg": partial(geoseg.smooth, case.image),
        "Numba": partial(peers.scalar_smooth, case.image),
    }
    show(case, race(runners, 9), within(5e-3, np.mean))


def flow(case: Case) -> None:
    """Race 100 steps. The two energies differ, so only the count of steps is checked."""
    z, solver = geoseg.smooth(case.image, sweeps=0), steps(100)
    forcing, weight = case.energy()
    runners: dict[str, Callable[[], Any]] = {
        "geoseg AOS": lambda: geoseg.minimize(forcing, weight, solver=solver).iterations,
        "chan_vese": lambda: len(chan_vese(z, tol=0, max_num_iter=100, extended_output=True)[2]),
    }
    show(case, race(runners), lambda a, b: (f"{b.answer} steps", a.answer == b.answer))


def solving(case: Case) -> None:
    """Race to the mask of the paper's energy."""
    forcing, weight = case.energy()
    runners: dict[str, Callable[[], Any]] = {
        "geoseg PrimalDual": lambda: geoseg.minimize(forcing, weight).mask,
        "PyMaxflow": partial(peers.graph_cut, forcing, weight),
        "1000 AOS steps": lambda: geoseg.minimize(forcing, weight, solver=steps(1000)).mask,
    }
    show(case, race(runners), overlap)


def clicking(case: Case) -> None:
    """Race from one click to a mask. The answers differ by design; accuracy.py scores them."""
    options: dict[str, Any] = {"spacing": case.spacing}
    segmenter = geoseg.Segmenter(case.image, **options)
    # The correction mends a mask that has lost its last quarter.
    prior = segmenter.segment(case.click).mask.copy()
    pixels = np.argwhere(prior)
    lost = pixels[np.argsort(pixels[:, -1], kind="stable")[-len(pixels) // 4 :]]
    prior[tuple(lost.T)] = False
    clicks = [case.click, lost[abs(lost - lost.mean(axis=0)).sum(axis=1).argmin()]]
    runners: dict[str, Callable[[], Any]] = {
        "segment": partial(geoseg.segment, case.image, case.click, **options),
        "Segmenter": partial(segmenter.segment, case.click),
        "correction": partial(segmenter.segment, clicks, prior=prior),
        "watershed": partial(peers.watershed, case.image, case.click, case.spacing),
    }
    *ours, peer = (lap.seconds for lap in race(runners, 15 if case.image.ndim == 2 else 2).values())
    row(
        case.name,
        *(f"{1e3 * t:.0f}" for t in (*ours, peer)),
        *(f"{peer / each:.1f}" for each in ours),
    )


def fixed_work(case: Case, workers: int = 1) -> dict[str, Callable[[], object]]:
    """Return calls that take a fixed number of steps."""
    z = geoseg.smooth(case.image, sweeps=0)
    solve = partial(geoseg.minimize, z[case.click] / 2 - z, 1 - z / 2, workers=workers)
    return {
        "100 sweeps": partial(geoseg.smooth, case.image, workers=workers),
        "50 AOS steps": partial(solve, solver=steps(50)),
        "50 PrimalDual steps": partial(solve, solver=PrimalDual(tol=0, max_iter=50)),
    }


def scaling(case: Case) -> None:
    """Time ten times the pixels, and two workers."""
    small, large = case.resized(512), case.resized(1619)
    works = [fixed_work(small), fixed_work(large), fixed_work(small, 2), fixed_work(large, 2)]
    for work, each in zip(works, (small, large), strict=False):
        work["marching"] = partial(geoseg.fast_marching, each.cost(), each.click)
    for name in works[0]:
        laps = race({str(i): work[name] for i, work in enumerate(works) if name in work})
        times = [lap.seconds for lap in laps.values()]
        gains = [f"{a / b:.1f}" for a, b in zip(times, times[2:], strict=False)] or ["", ""]
        row(name, f"{1e3 * times[0]:.0f}", f"{times[1] / times[0]:.1f}", *gains)


def traffic(case: Case) -> None:
    """Set a step beside NumPy streaming the arrays that the step must read."""
    for each in case.resized(512), case.resized(2048):
        work = fixed_work(each)
        for name, count, arrays in ("100 sweeps", 100, 5), ("50 AOS steps", 50, 8):
            data = np.ones((arrays, each.image.size), np.float32)
            laps = race({"ours": work[name], "stream": data.max})
            ours, stream = (lap.seconds / each.image.size * 1e9 for lap in laps.values())
            step = ours / count
            row(each.name, name, 4 * arrays, f"{step:.1f}", f"{stream:.1f}", f"{step / stream:.1f}")


def bytes_a_voxel(side: int, options: dict[str, Any]) -> float:
    """Return the peak memory of `segment` on a cube."""
    case = inputs.phantom((side,) * 3)
    return with_peak(lambda: geoseg.segment(case.image, case.click, **options))[1] / side**3


def memory() -> None:
    """Measure two sizes of volume, each in a new process whose heap has no history."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, options in SETTINGS.items():
            row(
                name, *(f"{peak:.0f}" for peak in pool.map(bytes_a_voxel, (64, 160), [options] * 2))
            )


def main() -> None:
    """Run the races that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder of .npz files with image and truth")
    parser.add_argument("--only", nargs="+", help="the titles to run, or their first letters")
    args = parser.parse_args()
    slices, volumes = inputs.load(args.cases)
    large = [case.resized(2048) for case in slices[:1]]
    scaling_columns = "Work", "ms at 512²", "10× the pixels", "2 workers, 512²", "2 workers, 1619²"
    traffic_columns = "Input", "Work", "Bytes a pixel", "ns a step", "ns to stream", "Ratio"
    click_columns = (
        "Input",
        "segment, ms",
        "Segmenter, ms",
        "Correction, ms",
        "watershed, ms",
        "Over segment",
        "Over Segmenter",
        "Over a correction",
    )
    print(machine())
    for title, run, cases, columns in [
        ("click", clicking, slices + volumes, click_columns),
        ("marching", marching, slices + large + volumes, COLUMNS),
        ("smoothing", smoothing, slices, COLUMNS),
        ("aos", flow, slices, COLUMNS),
        ("solvers", solving, slices, COLUMNS),
        ("scaling", scaling, slices[:1], scaling_columns),
        ("traffic", traffic, slices[:1], traffic_columns),
        ("memory", lambda _: memory(), (slices + volumes)[:1], ("Bytes a voxel", "64³", "160³")),
    ]:
        if not args.only or title.startswith(tuple(args.only)):
            heading(title, *columns)
            for case in cases:
                run(case)


if __name__ == "__main__":
    main()
