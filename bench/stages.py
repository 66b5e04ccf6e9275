"""Print the time of each stage of `segment`."""

import time
from itertools import pairwise
from typing import Any

import inputs
from timing import heading, machine, row

import geoseg
from geoseg.models import Geodesic
from geoseg.solvers import PrimalDual

SETTINGS: dict[str, dict[str, Any]] = {
    "AutoGeodesic": {},
    "Geodesic, AOS": {"model": Geodesic()},
    "Geodesic, PrimalDual": {"model": Geodesic(), "solver": PrimalDual()},
}


def stages(case: inputs.Case, options: dict[str, Any]) -> dict[str, float]:
    """Return the seconds from the start of each stage to that of the next."""
    marks = [("check and scale", time.perf_counter())]

    def note(progress: geoseg.Progress) -> None:
        if progress.stage != marks[-1][0]:
            marks.append((progress.stage, time.perf_counter()))

    geoseg.segment(case.image, case.click, spacing=case.spacing, callback=note, **options)
    seconds: dict[str, float] = {}
    for (stage, start), (_, end) in pairwise([*marks, ("", time.perf_counter())]):
        seconds[stage] = seconds.get(stage, 0) + end - start
    return seconds


def main() -> None:
    """Time a slice and a volume."""
    print(machine())
    names = "check and scale", "smooth", "march", "solve"
    heading("stages, in ms", "Input", "Model", *names)
    for case in inputs.scan(), inputs.phantom((40, 96, 96)):
        for title, options in SETTINGS.items():
            seconds = stages(case, options)
            row(case.name, title, *(f"{1e3 * seconds.get(name, 0):.1f}" for name in names))


if __name__ == "__main__":
    main()
