"""Tune the paper's model on a few slices of each data set, and score it on other patients' slices.

The input is a folder of cases, as described in cases.py, with a subfolder for each data set, or
*source*. A ``.npz`` case may name its patient in an array `group`, and otherwise counts as a
patient of its own.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from cases import Case, case_paths
from timing import print_heading, print_machine, print_row

import geoseg

# `tune` is given this many slices of each source.
TUNING_CASES = 5


def segment_arguments(case: Case) -> dict[str, Any]:
    """Return the arguments of `segment` for four markers.

    A CT slice is given a lung or a soft-tissue window, according to the intensity at the markers.
    """
    markers = case.prompts()["Four"].markers
    return {
        "image": case.image,
        "markers": markers,
        "window": case.ct_window(markers),
        "spacing": case.spacing,
        "channel_axis": case.channel_axis,
    }


def mean_dice(cases: list[Case], model: geoseg.Model | None, solver: geoseg.Solver) -> float:
    """Score a model, or the default one if `model` is None."""
    scores = [
        case.dice(geoseg.segment(**segment_arguments(case), model=model, solver=solver).mask)
        for case in cases
    ]
    return float(np.mean(scores))


def patient_of(path: Path) -> str:
    """Return a name that all of one patient's cases share."""
    if path.suffix != ".npz":
        return str(path)
    with np.load(path) as file:
        return str(file.get("group", path))


def split_by_patient(paths: list[Path]) -> tuple[list[Case], list[Case]]:
    """Return the cases to tune on, and the cases of all the other patients."""
    tuning_paths = sorted(paths, key=patient_of)[:TUNING_CASES]
    seen_patients = set(map(patient_of, tuning_paths))
    test_paths = [path for path in paths if patient_of(path) not in seen_patients]
    return list(map(Case.load, tuning_paths)), list(map(Case.load, test_paths))


def timed_tuning(cases: list[Case]) -> tuple[geoseg.Tuning, float]:
    """Return the result of `tune`, and the seconds that it took."""
    given = [segment_arguments(case) | {"truth": case.truth} for case in cases]
    start = time.perf_counter()
    # `tune` warns of a choice on the edge of its grid, which the table shows anyway.
    with warnings.catch_warnings(action="ignore"):
        tuning = geoseg.tune(given)
    return tuning, time.perf_counter() - start


def seconds_without_tune(cases: list[Case], tuning: geoseg.Tuning) -> float:
    """Time a plain loop that calls `segment` for every model that `tune` tried."""
    given = list(map(segment_arguments, cases))
    start = time.perf_counter()
    for model in tuning.scores:
        for arguments in given:
            geoseg.segment(**arguments, model=model, solver=tuning.solver)
    return time.perf_counter() - start


def main() -> None:
    """Print a row for each source, and compare `tune`'s time on the first with a plain loop's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of cases")
    parser.add_argument("sources", nargs="+", help="the names of some of its subfolders")
    arguments = parser.parse_args()

    print_machine()
    columns = "Slices scored", "Default λ and θ", "Tuned", "Default model", "Seconds to tune"
    print_heading("Dice from four markers", "Source", *columns, "λ", "θ")
    all_scores, speed_summary = [], ""
    for source in arguments.sources:
        tuning_cases, test_cases = split_by_patient(case_paths(arguments.folder / source))
        if not test_cases:
            raise SystemExit(f"{source} has no other patients than those of {TUNING_CASES} slices")
        tuning, seconds = timed_tuning(tuning_cases)
        models = geoseg.models.Geodesic(), tuning.model, None
        scores = [mean_dice(test_cases, model, tuning.solver) for model in models]
        all_scores.append(scores)
        chosen = [getattr(tuning.model, name) for name in tuning.grid]
        print_row(source, len(test_cases), *(f"{s:.2f}" for s in scores), f"{seconds:.1f}", *chosen)
        if not speed_summary:
            ratio = seconds_without_tune(tuning_cases, tuning) / seconds
            speed_summary = (
                f"On {source}, `segment` takes {ratio:.1f} times as long "
                f"for the same {len(tuning.scores)} models."
            )
    print_row("Mean", "", *(f"{mean:.2f}" for mean in np.mean(all_scores, axis=0)), "", "", "")
    print(f"\n{speed_summary}")


if __name__ == "__main__":
    main()
