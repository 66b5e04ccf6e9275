"""Compare the speed and the masks of two versions of geoseg, on the paper's model with AOS."""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from cases import Case, Mask, case_paths
from numpy.typing import NDArray
from timing import print_heading, print_machine, print_row

import geoseg


class Run(NamedTuple):
    """The time, the number of AOS steps and the result of one segmentation."""

    seconds: float
    steps: int
    mask: Mask


def run(image: NDArray[Any], markers: Mask, window: list[float] | None) -> Run:
    """Segment an image with whichever geoseg this process has imported."""
    model = geoseg.models.Geodesic(lam=10, theta=10)
    start = time.perf_counter()
    result = geoseg.segment(image, markers, window=window, model=model)
    return Run(time.perf_counter() - start, result.iterations, result.mask)


def main() -> None:
    """Segment each case from four markers, first with this version and then with the other."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of cases")
    parser.add_argument("other", help="a folder that `pip install --target` put a geoseg in")
    parser.add_argument("--window", nargs=2, type=float, help="the range of intensity to use")
    arguments = parser.parse_args()

    # This process keeps the geoseg that it has already imported. A spawned process inherits
    # `sys.path` and imports afresh, so it gets the other version.
    sys.path.insert(0, arguments.other)
    print_machine()
    columns = "Steps", "Seconds", "Other's steps", "Other's seconds", "Other's time ÷ ours"
    print_heading("AOS", "Case", *columns, "Tanimoto")
    our_total = other_total = 0.0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other_process:
        for path in case_paths(arguments.folder):
            case = Case.load(path)
            markers = case.prompts()["Four"].markers
            ours = run(case.image, markers, arguments.window)
            other = other_process.submit(run, case.image, markers, arguments.window).result()
            our_total += ours.seconds
            other_total += other.seconds
            print_row(
                path.stem,
                ours.steps,
                f"{ours.seconds:.2f}",
                other.steps,
                f"{other.seconds:.2f}",
                f"{other.seconds / ours.seconds:.1f}",
                f"{geoseg.tanimoto(ours.mask, other.mask):.3f}",
            )
    ratio = other_total / our_total
    print_row("All", "", f"{our_total:.2f}", "", f"{other_total:.2f}", f"{ratio:.1f}", "")


if __name__ == "__main__":
    main()
