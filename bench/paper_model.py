"""Time the paper's model with its own solver, beside another version of geoseg."""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from cases import Case, Mask, paths
from numpy.typing import NDArray
from timing import heading, machine, row

import geoseg


def run(image: NDArray[Any], markers: Mask, window: list[float] | None) -> tuple[float, int, Mask]:
    """Return the seconds, the steps and the mask."""
    model, start = geoseg.models.Geodesic(lam=10, theta=10), time.perf_counter()
    result = geoseg.segment(image, markers, window=window, model=model)
    return time.perf_counter() - start, result.iterations, result.mask


def main() -> None:
    """Give each case four markers, and run the two versions in turns."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of cases")
    parser.add_argument("other", help="a folder that `pip install --target` put a geoseg in")
    parser.add_argument("--window", nargs=2, type=float)
    args = parser.parse_args()
    sys.path.insert(0, args.other)  # a new process gets this path, and imports geoseg from it
    print(machine())
    heading("AOS", "Case", "Steps", "Seconds", "The other's steps", "Seconds", "Ratio", "Tanimoto")
    ours = theirs = 0.0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other:
        for path in paths(args.folder):
            case = Case.load(path)
            given = case.image, case.prompts()["Four"][0], args.window
            (a, steps, mask), (b, other_steps, other_mask) = (
                run(*given),
                other.submit(run, *given).result(),
            )
            ours, theirs, overlap = ours + a, theirs + b, geoseg.tanimoto(mask, other_mask)
            times = f"{a:.2f}", other_steps, f"{b:.2f}", f"{b / a:.1f}"
            row(path.stem, steps, *times, f"{overlap:.3f}")
    row("All", "", f"{ours:.2f}", "", f"{theirs:.2f}", f"{theirs / ours:.1f}", "")


if __name__ == "__main__":
    main()
