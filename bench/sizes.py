"""Time a click on one volume at several sizes, and draw the chart in docs/performance.md."""

import argparse
from functools import partial
from pathlib import Path

import inputs
import numpy as np
import peers
import seeded
from cases import Case
from inputs import ClickedImage
from matplotlib.figure import Figure
from scipy import ndimage
from timing import Calls, measure, print_heading, print_machine, print_row

import geoseg

# The volume is timed at the smaller shapes, then at its own shape, and then at the larger shapes.
SMALLER_SHAPES = (50, 64, 64), (100, 128, 128)
LARGER_SHAPES = (252, 322, 322), (400, 512, 512)
# From this many voxels on, the other methods take minutes and gigabytes, so they are not run.
TOO_LARGE_FOR_PEERS = 1e7

METHODS = "segment", "segment, 2 workers", "Segmenter", "watershed", "GrowCut"


def resampled(scan: ClickedImage, shape: tuple[int, ...]) -> ClickedImage:
    """Return a volume on another grid, in int16."""
    factors = np.divide(shape, scan.image.shape)
    image = ndimage.zoom(scan.image, factors, np.int16, order=1)
    click = tuple(map(int, factors * scan.click))
    return ClickedImage(scan.name, image, tuple(scan.spacing / factors), click)


def geoseg_calls(scan: ClickedImage) -> Calls:
    """Return the calls that time a click in geoseg.

    Each call reads the result's mask, so that the time includes any cost of reading it.
    """
    segment = partial(geoseg.segment, scan.image, scan.click, spacing=scan.spacing)
    segmenter = geoseg.Segmenter(scan.image, spacing=scan.spacing)
    # The first click prepares the image, and later clicks reuse that work.
    segmenter.segment(scan.click)
    return {
        "segment": lambda: segment().mask.any(),
        "segment, 2 workers": lambda: segment(workers=2).mask.any(),
        "Segmenter": lambda: segmenter.segment(scan.click).mask.any(),
    }


def peer_calls(scan: ClickedImage) -> Calls:
    """Return calls that run the watershed and GrowCut from the scan's click."""
    markers, empty = np.zeros((2, *scan.image.shape), bool)
    markers[scan.click] = True
    case = Case(scan.name, scan.image, truth=empty, scored=empty, spacing=scan.spacing)
    return {
        "watershed": partial(peers.watershed, scan.image, scan.click, scan.spacing),
        "GrowCut": partial(seeded.growcut, case, markers, anti_markers=empty),
    }


def draw_chart(seconds: dict[str, dict[int, float]], path: Path) -> None:
    """Plot time against size. `seconds[method][voxel_count]` is the time of one click."""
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
    parser.add_argument("chart", type=Path, help="the picture to write")
    parser.add_argument("--case", type=Path, help="a .npz file with a volume's image and truth")
    arguments = parser.parse_args()
    if arguments.case:
        original = inputs.load_file(arguments.case)
    else:
        original = inputs.phantom()
        # The phantom's values lie from about 0 to 1, which int16 would round away.
        original.image *= 1000

    print_machine()
    print_heading("sizes", "Shape", *(f"{name}, ms" for name in METHODS), "Bytes per voxel")
    seconds: dict[str, dict[int, float]] = {name: {} for name in METHODS}
    for shape in *SMALLER_SHAPES, original.image.shape, *LARGER_SHAPES:
        scan = resampled(original, shape)
        measurements = measure(geoseg_calls(scan), repeats=7)
        if scan.image.size < TOO_LARGE_FOR_PEERS:
            measurements |= measure(peer_calls(scan), repeats=1)
        milliseconds = dict.fromkeys(METHODS, "")
        for name, measurement in measurements.items():
            seconds[name][scan.image.size] = measurement.seconds
            milliseconds[name] = f"{1e3 * measurement.seconds:.0f}"
        print_row(
            "×".join(map(str, scan.image.shape)),
            *milliseconds.values(),
            f"{measurements['segment'].peak_bytes / scan.image.size:.1f}",
        )
    draw_chart(seconds, arguments.chart)


if __name__ == "__main__":
    main()
