"""What the default model can choose from on a case, and what each choice is worth, for fit.py."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from cases import Case, Mask
from inputs import depth
from numpy.typing import NDArray
from scipy import ndimage

import geoseg
from geoseg._core.checks.arrays import Image
from geoseg._core.layout import Field
from geoseg._core.patches import Patch, points_of
from geoseg._core.prepared import PreparedImage
from geoseg._core.resampling import resampled
from geoseg._core.windows import Window
from geoseg._ext import Executor
from geoseg.models._auto import box, candidates, confidence, correction, energy
from geoseg.models._auto.energy import Prompt

PROMPT_WEIGHTS = {"1 click": 2, "Anywhere": 1.5, "Four": 0.7, "Strokes": 0.7}


class Choice(NamedTuple):
    """Some candidates' measures, and what each would be worth."""

    weight: float
    measures: list[dict[str, float]]
    values: list[float]


class Scorer:
    """A case on the kernels' grid."""

    def __init__(self, case: Case) -> None:
        self.case, self.size, self.executor = case, np.count_nonzero(case.truth), Executor()
        checked = Image(case.image, case.spacing, case.channel_axis, None)
        self.image = PreparedImage(checked)
        self._shares: dict[Window, list[Field]] = {}

    def grid(self, mask: Mask) -> Mask:
        """Reshape a mask."""
        return mask.reshape(self.image.layout.dims)

    def prompt(self, markers: Mask, anti_markers: Mask) -> Prompt:
        """Return what the model makes of some markers."""
        points = (points_of(self.grid(mask)) for mask in (markers, anti_markers))
        return Prompt(self.image, self.executor, next(points), next(points))

    def counts(self, window: Window, mask: Mask) -> tuple[float, float]:
        """Estimate how many pixels under a mask of cells are true, and how many are scored."""
        if window not in self._shares:
            pixels, masks = Window.of_box(self.image.layout), (self.case.truth, self.case.counted)
            self._shares[window] = [
                resampled(self.grid(each), pixels, window, self.executor) for each in masks
            ]
        true, scored = (each[mask].sum() * np.prod(window.step) for each in self._shares[window])
        return float(true), float(scored)

    def choice(self, weight: float, found: list[candidates.Candidate]) -> Choice:
        """Give each candidate its Dice."""
        counts = (self.counts(each.window, each.mask) for each in found)
        dice = [float(2 * true / (scored + self.size)) for true, scored in counts]
        return Choice(weight, [each.measures for each in found], dice)


def cropped(case: Case) -> Case:
    """Cut the frame close to the object, so that the score cannot learn that objects are small."""
    pixels = np.argwhere(case.truth)
    low, high = pixels.min(axis=0), pixels.max(axis=0) + 1
    margin = np.ceil((high - low) * np.random.default_rng(len(pixels)).uniform(0.05, 0.5)).astype(
        int
    )
    part = tuple(map(slice, np.maximum(low - margin, 0), high + margin))
    return Case(case.source, case.image[part], case.truth[part], case.counted[part], case.spacing)


def largest_slice(case: Case) -> Case:
    """Return the slice of a volume that has the most of the object, with its largest piece."""
    index = case.truth.sum(axis=(1, 2)).argmax()
    pieces = ndimage.label(case.truth[index])[0]
    truth = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    return Case(
        f"{case.source}, sliced", case.image[index], truth, case.counted[index], case.spacing[1:]
    )


def arcs(case: Case) -> tuple[Mask, Mask]:
    """Draw a stroke inside a slice's object and one outside it, each part of the way round."""
    rng = np.random.default_rng(np.count_nonzero(case.truth))
    inside, outside = depth(case.truth, (1, 1)), ndimage.distance_transform_edt(~case.truth)
    offsets = np.indices(case.truth.shape).T - np.argwhere(case.truth).mean(axis=0)
    turns = np.arctan2(*offsets.T) / (2 * np.pi)

    def arc(distance: NDArray[Any], share: float) -> Mask:
        level = share * inside.max() * np.exp(0.3 * np.sin(4 * np.pi * (turns + rng.random())))
        near = abs(distance - np.maximum(level, 2)) < 0.8
        drawn = near & ((turns + rng.random()) % 1 < rng.uniform(0.5, 1.1))
        return np.asarray(drawn if drawn.any() else distance == distance.max())

    return arc(inside, rng.uniform(0.4, 0.7)), arc(outside, rng.uniform(0.3, 1.2))


def marker_choices(case: Case) -> Iterator[Choice]:
    """Yield the candidates for each prompt, and for one click in a tight crop."""
    whole, tight = Scorer(case), Scorer(cropped(case))
    for name, prompt in case.prompts().items():
        yield whole.choice(PROMPT_WEIGHTS[name], candidates.search(whole.prompt(*prompt)))
    yield tight.choice(1, candidates.search(tight.prompt(*tight.case.prompts()["1 click"])))


def correction_choices(case: Case) -> Iterator[Choice]:
    """Yield four corrections of the first mask, and one each of a far larger and smaller one."""
    scorer, (markers, _) = Scorer(case), case.prompts()["1 click"]
    options: dict[str, Any] = {"spacing": case.spacing, "channel_axis": case.channel_axis}
    masks = [each.mask for each in geoseg.candidates(case.image, markers, count=9, **options)]
    wrong = max(masks, key=np.count_nonzero), min(masks, key=np.count_nonzero)
    for mask, clicks, weight in (masks[0], 4, 1), (wrong[0], 1, 0.4), (wrong[1], 1, 0.2):
        for choice in corrections(scorer, markers, mask.copy(), clicks):
            yield choice._replace(weight=weight)


def corrections(scorer: Scorer, markers: Mask, mask: Mask, clicks: int) -> Iterator[Choice]:
    """Correct a mask by the present model, and yield each click's pieces. A loss counts 4×."""
    case, anti_markers = scorer.case, np.zeros_like(markers)
    for _ in range(clicks):
        if not (found := case.next_click(mask, markers | anti_markers)):
            return
        click, adding = found
        markers, anti_markers = markers | click & adding, anti_markers | click & (not adding)
        prompt = scorer.prompt(markers, anti_markers)
        stroke = correction.Stroke(
            points_of(scorer.grid(click)), adding, Patch.of(scorer.grid(mask))
        )
        pieces = correction.search_pieces(prompt, stroke)
        size, now = case.truth.sum(), case.dice(mask)
        before = np.array([(mask & case.truth).sum(), (mask & case.counted).sum()])
        changes = np.array([scorer.counts(each.window, each.mask) for each in pieces])
        true, scored = (before + (changes if adding else -changes)).clip(0).T
        dice = (2 * true / (scored + size)).clip(0, 1)
        # What is left of a runaway is too small for the piece's window, so count it on its own.
        rest = scorer.choice(1, [each.candidate for each in pieces]).values
        afresh = [each.candidate.measures["afresh"] and not adding for each in pieces]
        gains = np.where(np.array(afresh) * changes[:, 1] > before[1] / 2, rest, dice) - now
        values = gains + 3 * np.minimum(gains + 0.005, 0)
        yield Choice(1, [each.candidate.measures for each in pieces], values.tolist())
        region = next(correction.corrections(prompt, stroke, pieces, geoseg.solvers.PrimalDual()))
        np.copyto(scorer.grid(mask)[region.box], adding, where=region.solution.mask)


def mask_choices(case: Case) -> Iterator[Choice]:
    """Yield the measures and the Dice of the mask from each prompt."""
    scorer = Scorer(case)
    segmenter = geoseg.Segmenter(case.image, spacing=case.spacing, channel_axis=case.channel_axis)
    for name in "1 click", "Anywhere":
        prompt = case.prompts()[name]
        mask = segmenter.segment(*prompt).mask
        measures = confidence.measures(scorer.prompt(*prompt), Patch.of(scorer.grid(mask)))
        yield Choice(1, [measures], [case.dice(mask)])


# Makes a choice with the constants of the moment, from features that do not depend on them.
Trial: TypeAlias = Callable[[], Choice]


def _marker_trial(scorer: Scorer, weight: float, marks: tuple[Mask, Mask]) -> Trial:
    prompt = scorer.prompt(*marks)
    features = [energy.compute_features(prompt, each) for each in candidates.windows(prompt)]

    def trial() -> Choice:
        found = [candidates.candidate_in(prompt, each) for each in features]
        return scorer.choice(weight, candidates.compare(found, prompt.image.layout))

    return trial


def click_trials(case: Case) -> Iterator[Trial]:
    """Yield a trial for each prompt of clicks."""
    scorer, prompts = Scorer(case), case.prompts()
    for name in "1 click", "Anywhere", "Four":
        yield _marker_trial(scorer, PROMPT_WEIGHTS[name], prompts[name])


def stroke_trials(case: Case) -> Iterator[Trial]:
    """Yield a trial for a case's own strokes, and on a slice one for an arc on each side."""
    scorer, prompts = Scorer(case), case.prompts()
    if "Strokes" in prompts:
        yield _marker_trial(scorer, 1, prompts["Strokes"])
    if case.truth.ndim == 2:
        yield _marker_trial(scorer, 0.2, arcs(case))


def box_trials(case: Case) -> Iterator[Trial]:
    """Yield a trial for the box."""
    scorer, nothing = Scorer(case), np.zeros_like(case.truth)
    corners = np.pad(case.box(), [(0, 0), (3 - case.truth.ndim, 0)])
    prompt = scorer.prompt(nothing, nothing)._replace(box=corners)
    features = box.box_features(prompt)
    yield lambda: scorer.choice(1, [next(box.box_readings(prompt, features))[1]])
