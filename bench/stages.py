"""Print the time of each stage of `segment`."""

import time
from collections import defaultdict
from itertools import pairwise
from typing import Any

import inputs
from timing import print_heading, print_machine, print_row

import geoseg
from geoseg.models import Geodesic
from geoseg.solvers import PrimalDual

SETTINGS: dict[str, dict[str, Any]] = {
    "AutoGeodesic": {},
    "Geodesic, AOS": {"model": Geodesic()},
    "Geodesic, PrimalDual": {"model": Geodesic(), "solver": PrimalDual()},
}
# "check and scale" stands for all that `segment` does before it first reports progress. The other
# names are values of `Progress.stage`.
STAGES = "check and scale", "smooth", "march", "solve"


def seconds_by_stage(scan: inputs.ClickedImage, options: dict[str, Any]) -> dict[str, float]:
    """Return each stage's time, from its first report of progress to that of the next stage."""
    stages, start_times = [STAGES[0]], [time.perf_counter()]

    def record(progress: geoseg.Progress) -> None:
        if progress.stage != stages[-1]:
            stages.append(progress.stage)
            start_times.append(time.perf_counter())

    geoseg.segment(scan.image, scan.click, spacing=scan.spacing, callback=record, **options)
    intervals = pairwise([*start_times, time.perf_counter()])
    seconds: dict[str, float] = defaultdict(float)
    for stage, (start, end) in zip(stages, intervals, strict=True):
        seconds[stage] += end - start
    return seconds


def main() -> None:
    """Time a slice and a volume."""
    print_machine()
    print_heading("stages, in ms", "Input", "Model", *STAGES)
    for scan in inputs.mr_slice(), inputs.phantom((40, 96, 96)):
        for model, options in SETTINGS.items():
            seconds = seconds_by_stage(scan, options)
            print_row(scan.name, model, *(f"{1e3 * seconds[stage]:.1f}" for stage in STAGES))


if __name__ == "__main__":
    main()
