"""Score a method on a folder of images and masks, with a simulated user.

cases.py describes the folder, and docs/one-click.md the columns. Each source counts once in a mean.
"""

import argparse
import time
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
from scipy import ndimage
from timing import heading, row

import geoseg

COLUMNS = (
    "1 click",
    "3 clicks",
    "5 clicks",
    "10 clicks",
    "Best of 3",
    "Anywhere",
    "Four",
    "Box",
    "Strokes",
    "Runaway",
    "Worse",
    "Specks",
    "Refine's gain",
    "Track",
    "First ms",
)


def pieces_and_holes(mask: Mask) -> int:
    """Count a mask's pieces, and the holes that each of its slices shows."""
    count = 0
    for box in ndimage.find_objects(mask.view(np.int8)):
        count += ndimage.label(mask[box], np.ones((3,) * mask.ndim))[1]
        for plane in mask[box].reshape(-1, *mask[box].shape[-2:]):
            count += ndimage.label(np.pad(~plane, 1, constant_values=True))[1] - 1
    return count


def corrected(
    case: Case, markers: Mask, mask: Mask, run: Callable[..., Mask]
) -> tuple[list[float], Mask]:
    """Return the Dice after each of ten clicks, and the last mask."""
    anti_markers, scores = np.zeros_like(markers), [case.dice(mask)]
    for _ in range(9):
        if found := case.next_click(mask, markers | anti_markers):
            click, adding = found
            markers, anti_markers = markers | click & adding, anti_markers | click & (not adding)
            mask = run(markers, anti_markers, mask)
        scores.append(case.dice(mask))
    return scores, mask


class Geoseg:
    """The default model on one case."""

    def __init__(self, case: Case) -> None:
        self.segmenter = geoseg.Segmenter(
            case.image, spacing=case.spacing, channel_axis=case.channel_axis
        )

    def segment(self, markers: Mask, anti_markers: Mask, prior: Mask | None = None) -> Mask:
        """Return the mask for some marks."""
        return self.segmenter.segment(markers, anti_markers, prior=prior).mask

    def in_box(self, box: NDArray[np.intp]) -> Mask:
        """Return the mask for a box."""
        return self.segmenter.segment(box=box).mask

    def candidates(self, markers: Mask) -> list[Mask]:
        """Return three masks for a click."""
        return [each.mask for each in self.segmenter.candidates(markers)]


def refined_and_tracked(case: Case) -> dict[str, float]:
    """Return what `refine` gains on a shifted mask, and in a volume the Dice of `track`."""
    options: dict[str, Any] = {"spacing": case.spacing, "channel_axis": case.channel_axis}
    shifted = case.shifted()
    refined = geoseg.refine(case.image, shifted, **options).mask
    found = {"Refine's gain": case.dice(refined) - case.dice(shifted)}
    if case.truth.ndim == 3:
        start = int(case.truth.sum(axis=(1, 2)).argmax())
        tracked = geoseg.track(case.image, case.truth[start], start=start, **options)
        found["Track"] = case.dice(tracked)
    return found


def scores(name: str, path: Path) -> tuple[int, str, dict[str, float]]:
    """Return a case's number of axes, its source, and its value in each column that it has."""
    case, found = Case.load(path), {}
    prompts = case.prompts()
    make: Callable[[Case], Any] = Geoseg
    if name == "sam":
        import sam  # It takes seconds to load, and only this method needs it.

        make, _ = sam.Sam, sam.load()
    elif name != "geoseg":
        make = partial(seeded.Method, name)

    start = time.perf_counter()
    method = make(case)
    masks = {"1 click": method.segment(*prompts["1 click"])}
    found["First ms"] = 1e3 * (time.perf_counter() - start)
    clicks, last = corrected(case, prompts["1 click"][0], masks["1 click"], method.segment)
    masks |= {key: method.segment(*prompts[key]) for key in prompts.keys() - masks.keys()}
    masks["Box"] = method.in_box(case.box())
    found["Best of 3"] = max(map(case.dice, method.candidates(prompts["1 click"][0])))
    if name == "geoseg":
        found["confidence"] = method.segmenter.segment(prompts["Anywhere"][0]).confidence
        found |= refined_and_tracked(case)
    found |= {name: case.dice(mask) for name, mask in masks.items()}
    found |= {"3 clicks": clicks[2], "5 clicks": clicks[4], "10 clicks": clicks[9]}
    found["Specks"] = max(pieces_and_holes(last) - pieces_and_holes(case.truth), 0)
    found["Runaway"] = float((masks["1 click"] & case.counted).sum() > 4 * case.truth.sum())
    found["Worse"] = float(np.mean(np.diff(clicks[:5]) < -0.02))
    return case.truth.ndim, case.source, found


def mean(rows: list[Any]) -> NDArray[np.float64]:
    """Average each column over the rows that have a value in it."""
    return np.asarray(np.ma.masked_invalid(np.array(rows)).mean(axis=0).filled(np.nan))


def report(axes: int, sources: dict[str, list[dict[str, float]]]) -> None:
    """Print a row for each source, their mean, and how well the confidence ranks."""
    heading(f"Dice in {axes}-D", "Source", *COLUMNS)
    means = {
        name: mean([[each.get(c, np.nan) for c in COLUMNS] for each in cases])
        for name, cases in sources.items()
    }
    means["Mean"] = mean(list(means.values()))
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
    parser.add_argument("--method", choices=["geoseg", "sam", *seeded.METHODS], default="geoseg")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--each", type=int, help="take only this many cases of each source")
    parser.add_argument("--axes", type=int, choices=[2, 3], help="take only slices or volumes")
    args = parser.parse_args()
    groups: dict[int, dict[str, list[dict[str, float]]]] = defaultdict(lambda: defaultdict(list))
    cases = paths(args.folder, args.each)
    if wanted := 2 if args.method == "sam" else args.axes:
        cases = [path for path in cases if Case.load(path).truth.ndim == wanted]
    with ProcessPoolExecutor(args.jobs) as pool:
        for axes, source, found in pool.map(partial(scores, args.method), cases):
            groups[axes][source].append(found)
    for axes, sources in sorted(groups.items()):
        report(axes, sources)


if __name__ == "__main__":
    main()
