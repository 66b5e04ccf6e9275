"""Score a method on a folder of images and true masks, with a simulated user.

cases.py describes the folder, and docs/one-click.md explains the columns of the output. The cases
of each source, or data set, are averaged first, so that all sources weigh the same in the mean.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import seeded
from cases import Case, Marks, Mask, case_paths
from numpy.typing import NDArray
from scipy import ndimage
from timing import print_heading, print_row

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

MOST_CLICKS = 10
# A first mask is a runaway if it is over this many times as large as the true one.
RUNAWAY_RATIO = 4
# A click makes a mask worse if it lowers the Dice score by more than this.
WORSE_BY = 0.02
# The confidence should be higher for a mask with a good Dice score than for one with a bad score.
GOOD_DICE, BAD_DICE = 0.8, 0.5


class Method(Protocol):
    """A way of segmenting, which has been set up for one case."""

    def segment(self, markers: Mask, anti_markers: Mask, prior: Mask | None = None) -> Mask:
        """Return a mask. `prior` is the mask that the latest click corrects."""

    def in_box(self, box: NDArray[np.intp]) -> Mask:
        """Return the mask for a box."""

    def candidates(self, markers: Mask) -> list[Mask]:
        """Return up to three masks for a click."""


class DefaultModel:
    """geoseg's default model, as a `Method`."""

    def __init__(self, case: Case) -> None:
        self.segmenter = geoseg.Segmenter(
            case.image, spacing=case.spacing, channel_axis=case.channel_axis
        )

    def segment(self, markers: Mask, anti_markers: Mask, prior: Mask | None = None) -> Mask:
        """Return a mask. `prior` is the mask that the latest click corrects."""
        return self.segmenter.segment(markers, anti_markers, prior=prior).mask

    def in_box(self, box: NDArray[np.intp]) -> Mask:
        """Return the mask for a box."""
        return self.segmenter.segment(box=box).mask

    def candidates(self, markers: Mask) -> list[Mask]:
        """Return up to three masks for a click."""
        return [candidate.mask for candidate in self.segmenter.candidates(markers)]


class CaseScores(NamedTuple):
    """One case's values, by column. A column that does not apply to the case is left out."""

    axes: int
    source: str
    values: dict[str, float]


def method_factory(name: str) -> Callable[[Case], Method]:
    """Return a function that sets up the named method for a case.

    Any weights are loaded now, so that loading them is not timed.
    """
    if name == "geoseg":
        return DefaultModel
    if name == "sam":
        # Only this method needs PyTorch and transformers, which take seconds to import.
        import sam

        sam.load_model()
        return sam.Sam
    return partial(seeded.SeededMethod, name)


def count_pieces_and_holes(mask: Mask) -> int:
    """Count a mask's connected components, and the holes that each of its slices shows."""
    if not mask.any():
        return 0
    (box,) = ndimage.find_objects(mask.view(np.int8))
    mask = mask[box]
    _, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    for plane in mask.reshape(-1, *mask.shape[-2:]):
        # The padding joins all the background that is not a hole into one component.
        _, backgrounds = ndimage.label(np.pad(~plane, 1, constant_values=True))
        count += backgrounds - 1
    return int(count)


def correct_by_clicks(
    case: Case, method: Method, first_click: Marks, mask: Mask
) -> tuple[list[float], Mask]:
    """Correct `mask`, the result of the first click, with further clicks.

    Return the Dice score after each click, including the first, and the last mask.
    """
    markers, anti_markers = first_click.markers.copy(), first_click.anti_markers.copy()
    dice_scores = [case.dice(mask)]
    while len(dice_scores) < MOST_CLICKS:
        click = case.next_click(mask, clicked=markers | anti_markers)
        if click is not None:
            marked = markers if click.is_marker else anti_markers
            marked[click.pixel] = True
            mask = method.segment(markers, anti_markers, prior=mask)
        dice_scores.append(case.dice(mask))
    return dice_scores, mask


def score_refine_and_track(case: Case) -> dict[str, float]:
    """Return `refine`'s gain in Dice on a shifted mask and, for a volume, `track`'s Dice score."""
    options: dict[str, Any] = {"spacing": case.spacing, "channel_axis": case.channel_axis}
    shifted = case.shifted_truth()
    refined = geoseg.refine(case.image, shifted, **options).mask
    values = {"Refine's gain": case.dice(refined) - case.dice(shifted)}
    if case.truth.ndim == 3:
        start = case.largest_slice()
        tracked = geoseg.track(case.image, case.truth[start], start=start, **options)
        values["Track"] = case.dice(tracked)
    return values


def score_case(method_name: str, path: Path) -> CaseScores:
    """Give a method every kind of prompt on one case."""
    case = Case.load(path)
    prompts = case.prompts()
    first_click = prompts.pop("1 click")
    set_up = method_factory(method_name)

    start = time.perf_counter()
    method = set_up(case)
    first_mask = method.segment(*first_click)
    values = {"First ms": 1e3 * (time.perf_counter() - start)}
    first_size = (first_mask & case.scored).sum()
    values["Runaway"] = float(first_size > RUNAWAY_RATIO * case.truth.sum())

    # The corrections come next, because SAM corrects whichever mask it gave last.
    dice_scores, last_mask = correct_by_clicks(case, method, first_click, first_mask)
    values["1 click"] = dice_scores[0]
    for clicks in 3, 5, 10:
        values[f"{clicks} clicks"] = dice_scores[clicks - 1]
    gains_of_clicks_2_to_5 = np.diff(dice_scores[:5])
    values["Worse"] = float(np.mean(gains_of_clicks_2_to_5 < -WORSE_BY))
    specks = count_pieces_and_holes(last_mask) - count_pieces_and_holes(case.truth)
    values["Specks"] = max(specks, 0)

    for column, marks in prompts.items():
        values[column] = case.dice(method.segment(*marks))
    values["Box"] = case.dice(method.in_box(case.box()))
    values["Best of 3"] = max(map(case.dice, method.candidates(first_click.markers)))
    if isinstance(method, DefaultModel):
        confidence = method.segmenter.segment(prompts["Anywhere"].markers).confidence
        assert confidence is not None
        values["confidence"] = confidence
        values |= score_refine_and_track(case)
    return CaseScores(case.truth.ndim, case.source, values)


def column_means(rows: list[Any]) -> NDArray[np.float64]:
    """Average each column over the rows in which it is not NaN."""
    return np.asarray(np.ma.masked_invalid(np.array(rows)).mean(axis=0).filled(np.nan))


def print_table(axes: int, cases: list[CaseScores]) -> None:
    """Print a row of means for each source, and then the mean of those rows."""
    rows_by_source = defaultdict(list)
    for case in cases:
        rows_by_source[case.source].append([case.values.get(column, np.nan) for column in COLUMNS])
    means = {source: column_means(rows) for source, rows in rows_by_source.items()}
    means["Mean"] = column_means(list(means.values()))
    print_heading(f"Dice in {axes}-D", "Source", *COLUMNS)
    for source, values in means.items():
        print_row(source, *("" if np.isnan(value) else f"{value:.3f}" for value in values))


def print_confidence_ranking(cases: list[CaseScores]) -> None:
    """Say how often a good mask has a higher confidence than a bad one, from a click anywhere."""
    rated = [case.values for case in cases if "confidence" in case.values]
    good = [values["confidence"] for values in rated if values["Anywhere"] > GOOD_DICE]
    bad = [values["confidence"] for values in rated if values["Anywhere"] < BAD_DICE]
    if good and bad:
        share = np.greater.outer(good, bad).mean()
        print(f"\nA good mask has a higher confidence than a bad one in {share:.1%} of pairs.")


def main() -> None:
    """Print one table for the slices, and one for the volumes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of cases")
    parser.add_argument("--method", choices=["geoseg", "sam", *seeded.METHODS], default="geoseg")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--each", type=int, help="take only this many cases of each source")
    parser.add_argument("--axes", type=int, choices=[2, 3], help="take only slices or volumes")
    arguments = parser.parse_args()

    paths = case_paths(arguments.folder, arguments.each)
    # SAM is scored only on slices.
    wanted_axes = 2 if arguments.method == "sam" else arguments.axes
    if wanted_axes is not None:
        paths = [path for path in paths if Case.load(path).truth.ndim == wanted_axes]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        scored = list(pool.map(partial(score_case, arguments.method), paths))
    for axes in sorted({case.axes for case in scored}):
        cases = [case for case in scored if case.axes == axes]
        print_table(axes, cases)
        print_confidence_ranking(cases)


if __name__ == "__main__":
    main()
