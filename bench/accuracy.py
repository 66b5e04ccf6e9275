"""Score the default model on a folder of images and masks, with a simulated user.

A case is either a pair `NAME.png` and `NAME_mask.png`, in any format that scikit-image reads, or a
`.npz` file with `image` and `truth`, and perhaps `spacing`, `ignore`, `fg_scribble` and
`bg_scribble`. A mask holds one object. Each subfolder counts once in the mean. docs/one-click.md
defines the columns.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from inputs import deepest, depth
from numpy.typing import NDArray
from skimage.io import imread
from timing import heading, row

import geoseg

COLUMNS = "1 click", "3 clicks", "5 clicks", "Anywhere", "Four", "Strokes", "Worse"


def cases(folder: Path) -> Iterator[tuple[Path, dict[str, NDArray[Any]]]]:
    """Yield each case below a folder."""
    for path in sorted(folder.rglob("*")):
        if path.suffix == ".npz":
            with np.load(path) as data:
                yield path, dict(data)
        elif path.is_file() and (mask := path.with_stem(f"{path.stem}_mask")).is_file():
            yield path, {"image": imread(path), "truth": imread(mask)}


def anywhere(depths: NDArray[Any]) -> tuple[int, ...]:
    """Pick a pixel that is at least a quarter as deep as the deepest, at random."""
    pixels = np.argwhere(depths >= depths.max() / 4)
    return tuple(pixels[np.random.RandomState(np.count_nonzero(depths)).randint(len(pixels))])


def scattered(depths: NDArray[Any], spacing: tuple[float, ...]) -> NDArray[Any]:
    """Pick four pixels of an object's core: the deepest, and then the farthest from the rest."""
    core = np.argwhere(depths >= 0.4 * depths.max())
    chosen, nearest = [depths[tuple(core.T)].argmax()], np.full(len(core), np.inf)
    while len(chosen) < 4:
        nearest = np.minimum(nearest, np.linalg.norm((core - core[chosen[-1]]) * spacing, axis=1))
        chosen.append(nearest.argmax())
    return core[chosen]


def scores(case: dict[str, NDArray[Any]]) -> list[float]:
    """Return a case's value in each column, or NaN where it has none."""
    image, truth = case["image"], case["truth"] != 0
    spacing = tuple(map(float, case.get("spacing", np.ones(truth.ndim))))
    counted = truth | ~case.get("ignore", np.zeros_like(truth))
    colour = -1 if image.ndim > truth.ndim else None
    segment = geoseg.Segmenter(image, spacing=spacing, channel_axis=colour).segment

    def dice(mask: NDArray[np.bool_]) -> float:
        return geoseg.dice(mask & counted, truth)

    markers: list[tuple[int, ...]] = []
    anti_markers: list[tuple[int, ...]] = []
    mask, clicked = np.zeros_like(truth), []
    for _ in range(5):
        inside, missed = deepest(truth & ~mask, spacing)
        outside, extra = deepest(mask & counted & ~truth, spacing)
        if extra > missed:
            anti_markers.append(outside)
        elif missed:
            markers.append(inside)
        mask = segment(markers, anti_markers, prior=mask).mask
        clicked.append(dice(mask))

    depths, stroked = depth(truth, spacing), np.nan
    if (strokes := case.get("fg_scribble")) is not None:
        stroked = dice(segment(strokes, case.get("bg_scribble", strokes) & ~strokes).mask)
    at_once = (dice(segment(p).mask) for p in (anywhere(depths), scattered(depths, spacing)))
    return [*clicked[::2], *at_once, stroked, float(np.mean(np.diff(clicked) < -0.02))]


def mean(rows: list[Any]) -> NDArray[np.float64]:
    """Average each column over the rows that have a value in it."""
    return np.asarray(np.ma.masked_invalid(np.array(rows)).mean(axis=0).filled(np.nan))


def main() -> None:
    """Print a row for each subfolder, and the means for slices and for volumes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    groups: dict[int, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for path, case in cases(folder):
        groups[case["truth"].ndim][path.parent.name].append(scores(case))
    if not groups:
        parser.error(f"{folder} holds no cases")
    for axes, sources in sorted(groups.items()):
        heading(f"Dice in {axes}-D", "Source", *COLUMNS)
        means = {name: mean(rows) for name, rows in sources.items()}
        for name, values in [*means.items(), ("Mean", mean(list(means.values())))]:
            row(name, *("" if np.isnan(value) else f"{value:.3f}" for value in values))


if __name__ == "__main__":
    main()
