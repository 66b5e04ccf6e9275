"""Score the default model on a folder of images and masks, with a simulated user.

A case is either a pair `NAME.png` and `NAME_mask.png`, in any format that scikit-image reads, or a
`.npz` file with `image` and `truth`, and perhaps `spacing` and `ignore`. A mask holds one object.
Each subfolder counts once in the mean. The user clicks the object's deepest pixel, and then the
deepest pixel of whichever error is thicker.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from inputs import deepest
from numpy.typing import NDArray
from skimage.io import imread
from timing import heading, row

import geoseg

CLICKS = 5


def cases(folder: Path) -> Iterator[tuple[Path, dict[str, NDArray[Any]]]]:
    """Yield each case below a folder."""
    for path in sorted(folder.rglob("*")):
        if path.suffix == ".npz":
            with np.load(path) as data:
                yield path, dict(data)
        elif path.is_file() and (mask := path.with_stem(f"{path.stem}_mask")).is_file():
            yield path, {"image": imread(path), "truth": imread(mask)}


def scores(case: dict[str, NDArray[Any]]) -> list[float]:
    """Return the Dice coefficient after each click."""
    image, truth = case["image"], case["truth"] != 0
    spacing = tuple(map(float, case.get("spacing", np.ones(truth.ndim))))
    counted = ~case.get("ignore", np.zeros_like(truth))
    colour = -1 if image.ndim > truth.ndim else None
    segmenter = geoseg.Segmenter(image, spacing=spacing, channel_axis=colour)
    markers: list[tuple[int, ...]] = []
    anti_markers: list[tuple[int, ...]] = []
    mask, found = np.zeros_like(truth), []
    for _ in range(CLICKS):
        inside, missed = deepest(truth & ~mask, spacing)
        outside, extra = deepest(mask & counted & ~truth, spacing)
        if extra > missed:
            anti_markers.append(outside)
        elif missed:
            markers.append(inside)
        mask = segmenter.segment(markers, anti_markers, prior=mask).mask
        found.append(geoseg.dice(mask & counted, truth))
    return found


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
        heading(f"Dice in {axes}-D", "Source", *(f"Click {i + 1}" for i in range(CLICKS)))
        means = {name: np.mean(rows, axis=0) for name, rows in sources.items()}
        for name, mean in [*means.items(), ("Mean", np.mean(list(means.values()), axis=0))]:
            row(name, *(f"{value:.3f}" for value in mean))


if __name__ == "__main__":
    main()
