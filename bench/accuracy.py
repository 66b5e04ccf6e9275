"""Score a method on a folder of images and masks, with a simulated user.

cases.py describes the folder, and docs/one-click.md the columns. Each source counts once in a mean.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import seeded
from cases import Case, Mask, paths
from numpy.typing import NDArray
from timing import heading, row

import geoseg

COLUMNS = (
    "1 click",
    "3 clicks",
    "5 clicks",
    "Best of 3",
    "Anywhere",
    "Four",
    "Box",
    "Strokes",
    "Runaway",
    "Worse",
)


def corrected(case: Case, markers: Mask, mask: Mask, run: Callable[..., Mask]) -> list[float]:
    """Return the Dice after the first click and after each of four corrections."""
    anti_markers, scores = np.zeros_like(markers), [case.dice(mask)]
    for _ in range(4):
        if found := case.next_click(mask, markers | anti_markers):
            click, adding = found
            markers, anti_markers = markers | click & adding, anti_markers | click & (not adding)
            mask = run(markers, anti_markers, mask)
        scores.append(case.dice(mask))
    return scores


def scores(method: str, path: Path) -> tuple[int, str, dict[str, float]]:
    """Return a case's number of axes, its source, and its value in each column that it has."""
    case, found = Case.load(path), {}
    prompts = case.prompts()
    segmenter = geoseg.Segmenter(case.image, spacing=case.spacing, channel_axis=case.channel_axis)

    def run(markers: Mask, anti_markers: Mask, prior: Mask | None = None) -> Mask:
        if method == "geoseg":
            return segmenter.segment(markers, anti_markers, prior=prior).mask
        return seeded.METHODS[method](case, markers, anti_markers)

    masks = {name: run(*prompt) for name, prompt in prompts.items()}
    if method == "geoseg":
        masks["Box"] = segmenter.segment(box=case.box()).mask
        readings = segmenter.candidates(prompts["1 click"][0])
        found["Best of 3"] = max(case.dice(each.mask) for each in readings)
        found["confidence"] = segmenter.segment(prompts["Anywhere"][0]).confidence or 0.0
    else:
        masks["Box"] = run(*seeded.box_markers(case))
    clicks = corrected(case, prompts["1 click"][0], masks["1 click"], run)
    found |= {name: case.dice(mask) for name, mask in masks.items()}
    found |= {"3 clicks": clicks[2], "5 clicks": clicks[4]}
    found["Runaway"] = float((masks["1 click"] & case.counted).sum() > 4 * case.truth.sum())
    found["Worse"] = float(np.mean(np.diff(clicks) < -0.02))
    return case.truth.ndim, case.source, found


def mean(rows: list[Any]) -> NDArray[np.float64]:
    """Average each column over the rows that have a value in it."""
    return np.asarray(np.ma.masked_invalid(np.array(rows)).mean(axis=0).filled(np.nan))


def report(
    axes: int, sources: dict[str, list[dict[str, float]]], left_out: tuple[str, ...]
) -> None:
    """Print a row for each source, their means, and how well the confidence ranks."""
    heading(f"Dice in {axes}-D", "Source", *COLUMNS)
    means = {
        name: mean([[each.get(c, np.nan) for c in COLUMNS] for each in cases])
        for name, cases in sources.items()
    }
    groups = {"Mean": list(means)}
    if unseen := [name for name in means if name.startswith(left_out)]:
        groups |= {"Fitted": [name for name in means if name not in unseen], "Left out": unseen}
    means |= {title: mean([means[n] for n in names]) for title, names in groups.items() if names}
    for name, values in means.items():
        row(name, *("" if np.isnan(value) else f"{value:.3f}" for value in values))
    rated = [each for cases in sources.values() for each in cases if "confidence" in each]
    good = [each["confidence"] for each in rated if each["Anywhere"] > 0.8]
    bad = [each["confidence"] for each in rated if each["Anywhere"] < 0.5]
    if good and bad:
        print(f"\nThe confidence orders {np.greater.outer(good, bad).mean():.1%} of pairs rightly.")


def main() -> None:
    """Score the slices and the volumes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=["geoseg", *seeded.METHODS], default="geoseg")
    parser.add_argument("--left-out", nargs="+", default=[], metavar="PREFIX", help="of sources")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    groups: dict[int, dict[str, list[dict[str, float]]]] = defaultdict(lambda: defaultdict(list))
    with ProcessPoolExecutor(args.jobs) as pool:
        for axes, source, found in pool.map(partial(scores, args.method), paths(args.folder)):
            groups[axes][source].append(found)
    for axes, sources in sorted(groups.items()):
        report(axes, sources, tuple(args.left_out))


if __name__ == "__main__":
    main()
