"""Tune the paper's model on a few slices of each source, and score it on the source's others."""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from cases import Case, paths
from timing import heading, machine, row

import geoseg

TUNED_ON = 5  # The number of each source's slices that `tune` is given.
SOFT_TISSUE, LUNG = (-160, 240), (-1350, 150)  # These windows are in Hounsfield units.


def arguments(case: Case) -> dict[str, Any]:
    """Return the arguments of `segment` for four markers. A CT gets a window for its object."""
    markers, window = case.prompts()["Four"][0], None
    if case.image.min() < -900:
        window = SOFT_TISSUE if np.median(case.image[markers]) > -300 else LUNG
    given = {"image": case.image, "markers": markers, "window": window}
    return given | {"spacing": case.spacing, "channel_axis": case.channel_axis}


def mean_dice(cases: list[Case], model: geoseg.Model | None, solver: geoseg.Solver) -> float:
    """Score a model."""
    masks = (geoseg.segment(**arguments(case), model=model, solver=solver).mask for case in cases)
    return float(np.mean([case.dice(mask) for case, mask in zip(cases, masks, strict=True)]))


def split(files: list[Path]) -> tuple[list[Case], list[Case]]:
    """Return the cases to tune on, and those of the other patients."""
    groups = [str(np.load(f).get("group", f)) if f.suffix == ".npz" else str(f) for f in files]
    order = np.argsort(groups, kind="stable")
    seen = {groups[index] for index in order[:TUNED_ON]}
    others = [file for file, group in zip(files, groups, strict=True) if group not in seen]
    return [Case.load(files[index]) for index in order[:TUNED_ON]], list(map(Case.load, others))


def main() -> None:
    """Print a row for each source. The first is also timed against a loop over `segment`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("sources", nargs="+", help="the names of some folders in it")
    args = parser.parse_args()
    columns = "Slices scored", "Default λ and θ", "Tuned", "Default model", "Seconds to tune"
    print(machine())
    heading("Dice from four markers", "Source", *columns, "λ", "θ")
    table, timed = [], None
    for source in args.sources:
        first, others = split(paths(args.folder / source))
        if not others:
            raise SystemExit(f"{source} has no other patients than those of {TUNED_ON} slices")
        cases = [arguments(case) | {"truth": case.truth} for case in first]
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            tuning = geoseg.tune(cases)
        seconds = time.perf_counter() - start
        timed = timed or (source, first, tuning, seconds)
        scores = [
            mean_dice(others, m, tuning.solver)
            for m in (geoseg.models.Geodesic(), tuning.model, None)
        ]
        table.append(scores)
        chosen = (getattr(tuning.model, name) for name in tuning.grid)
        row(source, len(others), *(f"{each:.2f}" for each in scores), f"{seconds:.1f}", *chosen)
    row("Mean", "", *(f"{each:.2f}" for each in np.mean(table, axis=0)), "", "", "")

    assert timed is not None
    source, first, tuning, seconds = timed
    given, start = list(map(arguments, first)), time.perf_counter()
    for model in tuning.scores:
        for each in given:
            geoseg.segment(**each, model=model, solver=tuning.solver)
    ratio = (time.perf_counter() - start) / seconds
    print(
        f"\nOn {source}, `segment` takes {ratio:.1f} times as long "
        f"for the same {len(tuning.scores)} models."
    )


if __name__ == "__main__":
    main()
