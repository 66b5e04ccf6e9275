"""Refit the default model on a folder of cases, and print the new values for parameters.py.

Each table starts from its present values, and later tables see the new values of earlier ones.
Judge a fit by the sources that it left out: give accuracy.py the same --left-out.
"""

import argparse
import multiprocessing
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cma
import numpy as np
from cases import Case, Mask, paths
from numpy.typing import NDArray
from scipy import optimize, special

import geoseg
from geoseg._core.checks.arrays import Image
from geoseg._core.prepared import PreparedImage
from geoseg._core.resampling import Window, points_of, resampled
from geoseg._ext import Executor
from geoseg.models._auto import box, candidates, confidence, correction, parameters
from geoseg.models._auto.energy import Prompt

PROMPT_WEIGHTS = {"1 click": 2, "Anywhere": 1.5, "Four": 0.7, "Strokes": 0.7}
# A clear lesion must beat the head round it, which too few slices show for the fit to learn.
LIMITS = {"encloses": -12}


class Choice(NamedTuple):
    """Some candidates' measures, and what each would be worth."""

    weight: float
    measures: list[dict[str, float]]
    values: list[float]


class Scorer:
    """A case on the kernels' grid."""

    def __init__(self, case: Case) -> None:
        self.case, self.executor = case, Executor()
        checked = Image(case.image, case.spacing, case.channel_axis, None)
        self.image = PreparedImage(checked, self.executor)

    def grid(self, mask: Mask) -> Mask:
        """Reshape a mask."""
        return mask.reshape(self.image.layout.dims)

    def prompt(self, markers: Mask, anti_markers: Mask) -> Prompt:
        """Return what the model makes of some markers."""
        points = (points_of(self.grid(mask)) for mask in (markers, anti_markers))
        return Prompt(self.image, self.executor, next(points), next(points))

    def counts(self, window: Window, mask: Mask) -> tuple[float, float]:
        """Estimate how many pixels under a mask of cells are true, and how many are scored."""
        pixels, cell = Window.of_box(self.image.layout), np.prod(window.step)
        true, scored = (
            resampled(self.grid(each), pixels, window, self.executor)[mask].sum()
            for each in (self.case.truth, self.case.counted)
        )
        return float(true * cell), float(scored * cell)

    def choice(self, weight: float, found: list[candidates.Candidate]) -> Choice:
        """Give each candidate its Dice."""
        counts = (self.counts(each.window, each.mask) for each in found)
        dice = [2 * true / (scored + self.case.truth.sum()) for true, scored in counts]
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


def marker_choices(case: Case) -> Iterator[Choice]:
    """Yield the candidates for each prompt, and for one click in a tight crop."""
    whole, tight = Scorer(case), Scorer(cropped(case))
    for name, prompt in case.prompts().items():
        yield whole.choice(PROMPT_WEIGHTS[name], candidates.search(whole.prompt(*prompt)))
    yield tight.choice(1, candidates.search(tight.prompt(*tight.case.prompts()["1 click"])))


def box_choices(case: Case) -> Iterator[Choice]:
    """Yield the candidates for a box."""
    scorer, nothing = Scorer(case), np.zeros_like(case.truth)
    corners = np.pad(case.box(), [(0, 0), (3 - case.truth.ndim, 0)])
    yield scorer.choice(1, box.search_box(scorer.prompt(nothing, nothing)._replace(box=corners))[1])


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
    """Correct a mask by the present model, and yield each click's pieces. A loss counts double."""
    case, anti_markers = scorer.case, np.zeros_like(markers)
    for _ in range(clicks):
        if not (found := case.next_click(mask, markers | anti_markers)):
            return
        click, adding = found
        markers, anti_markers = markers | click & adding, anti_markers | click & (not adding)
        prompt = scorer.prompt(markers, anti_markers)
        stroke = correction.Stroke(points_of(scorer.grid(click)), adding, scorer.grid(mask))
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
        values = gains + np.minimum(gains + 0.005, 0)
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
        measures = confidence.measures(scorer.prompt(*prompt), scorer.grid(mask))
        yield Choice(1, [measures], [case.dice(mask)])


def _listed(choices: Callable[[Case], Iterator[Choice]], path: Path) -> list[Choice]:
    return list(choices(Case.load(path)))


def gather(choices: Callable[[Case], Iterator[Choice]], files: list[Path]) -> list[Choice]:
    """Run every case, and weigh the choices so that each source counts once."""
    sizes = Counter(path.parent for path in files)
    with multiprocessing.get_context("fork").Pool() as pool:  # a child must see the new values
        found = zip(files, pool.map(partial(_listed, choices), files, 1), strict=True)
    return [c._replace(weight=c.weight / sizes[path.parent]) for path, each in found for c in each]


def expected(choices: list[Choice], names: list[str]) -> Callable[[NDArray[Any]], float]:
    """Return the mean value of a choice by softmax, as a function of the measures' weights."""
    matrix = np.array([[each[name] for name in names] for c in choices for each in c.measures])
    values = np.concatenate([c.values for c in choices])
    owner = np.repeat(np.arange(len(choices)), [len(c.values) for c in choices])

    def value(weights: NDArray[Any]) -> float:
        p = np.exp(matrix @ weights)
        means = np.bincount(owner, p * values) / np.bincount(owner, p)
        return float(np.average(means, weights=[c.weight for c in choices]))

    return value


def fit_score(table: dict[str, float], choices: list[Choice], penalty: float) -> None:
    """Maximise the expected value, less a penalty on the size of each term."""
    value = expected(choices, list(table))
    spread = (
        np.std([[m[name] for name in table] for c in choices for m in c.measures], axis=0) + 1e-9
    )
    bounds = [
        (None, LIMITS[n] * s if n in LIMITS else None) for n, s in zip(table, spread, strict=True)
    ]
    found = optimize.minimize(
        lambda x: penalty * x @ x - value(x / spread), spread * 0, bounds=bounds
    )
    table.update(zip(table, (found.x / spread).round(2).tolist(), strict=True))


def fit_confidence(table: dict[str, float], choices: list[Choice]) -> None:
    """Fit a logistic function to the Dice, by least squares."""
    matrix = np.array([[c.measures[0][name] for name in table] for c in choices])
    dice = np.array([c.values[0] for c in choices])
    found = optimize.least_squares(lambda x: special.expit(matrix @ x) - dice, np.zeros(len(table)))
    table.update(zip(table, found.x.round(2).tolist(), strict=True))


def fit_energy(table: parameters.Constants, files: list[Path], generations: int) -> None:
    """Scale each constant by CMA-ES (Hansen, 2016), on a new quarter of the cases each time."""
    start, rng = dict(table), np.random.default_rng(0)
    start.pop("prior_edge")  # only a correction uses it
    weights = np.array(list(parameters.SCORE.values()))

    def scale(x: NDArray[Any]) -> None:
        factors = iter(np.exp(x).tolist())
        for name, value in start.items():
            pair = isinstance(value, tuple)
            scaled = [float(f"{each * next(factors):.3g}") for each in np.atleast_1d(value)]
            table[name] = (scaled[0], scaled[1]) if pair else scaled[0]

    def loss(x: NDArray[Any], some: list[Path]) -> float:
        scale(x)
        choices = gather(marker_choices, some)
        best = np.average([max(c.values) for c in choices], weights=[c.weight for c in choices])
        return -0.6 * expected(choices, list(parameters.SCORE))(weights) - 0.4 * float(best)

    count = sum(np.size(value) for value in start.values())
    search = cma.CMAEvolutionStrategy(np.zeros(count), 0.25, {"seed": 1, "verbose": -9})
    for _ in range(generations):
        some, points = [path for path in files if rng.random() < 0.25] or files, search.ask()
        search.tell(points, [loss(x, some) for x in points])
    scale(search.mean)


def main() -> None:
    """Fit the tables that the command line names."""
    tables = "ENERGY", "SCORE", "BOX_SCORE", "CORRECTION_SCORE", "CONFIDENCE"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--left-out", nargs="+", default=[], metavar="PREFIX", help="of sources")
    parser.add_argument("--generations", type=int, default=40, help="for ENERGY")
    args = parser.parse_args()
    files = [p for p in paths(args.folder) if not p.parent.name.startswith(tuple(args.left_out))]
    fits: dict[str, Callable[[Any], None]] = {
        "ENERGY": lambda table: fit_energy(table, files, args.generations),
        "SCORE": lambda table: fit_score(table, gather(marker_choices, files), 4e-4),
        "BOX_SCORE": lambda table: fit_score(table, gather(box_choices, files), 2e-4),
        "CORRECTION_SCORE": lambda table: fit_score(table, gather(correction_choices, files), 4e-5),
        "CONFIDENCE": lambda table: fit_confidence(table, gather(mask_choices, files)),
    }
    for name in args.tables:
        fits[name](getattr(parameters, name))
        print(f"{name} = {getattr(parameters, name)}", flush=True)


if __name__ == "__main__":
    main()
