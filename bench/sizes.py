"""Time a click on one volume, resampled to several sizes, and draw the chart in the docs."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import inputs
import numpy as np
import peers
import seeded
from cases import Case
from matplotlib.figure import Figure
from scipy import ndimage
from timing import heading, machine, race, row

import geoseg

SHAPES = (50, 64, 64), (100, 128, 128), None, (252, 322, 322), (400, 512, 512)  # None is its own
PEER_LIMIT = 1e7  # voxels; the peers take minutes and gigabytes beyond it


def resampled(case: inputs.Case, shape: tuple[int, ...]) -> inputs.Case:
    """Return a volume on another grid, in int16."""
    factors = np.divide(shape, case.image.shape)
    image = ndimage.zoom(case.image, factors, np.int16, order=1)
    click = tuple(map(int, factors * case.click))
    return inputs.Case(case.name, image, tuple(case.spacing / factors), click)


def runners(case: inputs.Case) -> dict[str, Callable[[], Any]]:
    """Return our calls, with `mask` read."""
    call = partial(geoseg.segment, case.image, case.click, spacing=case.spacing)
    segmenter = geoseg.Segmenter(case.image, spacing=case.spacing)
    segmenter.segment(case.click)
    return {
        "segment": lambda: call().mask.any(),
        "segment, 2 workers": lambda: call(workers=2).mask.any(),
        "Segmenter": lambda: segmenter.segment(case.click).mask.any(),
    }


def peer_runners(case: inputs.Case) -> dict[str, Callable[[], Any]]:
    """Return the watershed and GrowCut, from the same click."""
    markers, nothing = np.zeros((2, *case.image.shape), bool)
    markers[case.click] = True
    whole = Case(case.name, case.image, nothing, nothing, case.spacing)
    return {
        "watershed": partial(peers.watershed, case.image, case.click, case.spacing),
        "GrowCut": partial(seeded.growcut, whole, markers, nothing),
    }


def draw(seconds: dict[str, dict[int, float]], path: Path) -> None:
    """Plot each runner's time against the voxels."""
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, times in reversed(seconds.items()):
        axes.loglog(list(times), list(times.values()), "o-", label=name)
    axes.set(xlabel="Voxels in the scan", ylabel="Seconds for one click")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    """Print the table, and save the chart."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chart", type=Path)
    parser.add_argument("--case", type=Path, help="a .npz file with a volume's image and truth")
    args = parser.parse_args()
    if args.case:
        case = inputs.load_case(args.case)
    else:
        case = inputs.phantom()
        case.image *= 1000
    names = "segment", "segment, 2 workers", "Segmenter", "watershed", "GrowCut"
    seconds: dict[str, dict[int, float]] = {name: {} for name in names}
    print(machine())
    heading("sizes", "Shape", *(f"{name}, ms" for name in names), "Bytes a voxel")
    for shape in SHAPES:
        each = resampled(case, shape or case.image.shape)
        laps = race(runners(each), 7)
        laps |= race(peer_runners(each), 1) if each.image.size < PEER_LIMIT else {}
        for name, lap in laps.items():
            seconds[name][each.image.size] = lap.seconds
        row(
            "×".join(map(str, each.image.shape)),
            *(f"{1e3 * laps[name].seconds:.0f}" if name in laps else "" for name in names),
            f"{laps['segment'].peak / each.image.size:.1f}",
        )
    draw(seconds, args.chart)


if __name__ == "__main__":
    main()
