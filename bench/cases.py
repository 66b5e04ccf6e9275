"""Images with known masks, and the prompts that a simulated user gives on them.

A case is either a pair `NAME.png` and `NAME_mask.png`, in any format that scikit-image reads, or a
`.npz` file with `image` and `truth`, and perhaps `spacing`, `ignore`, `fg_scribble` and
`bg_scribble`. A mask holds one object. A case's folder is its source.
"""

from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from inputs import depth
from numpy.typing import NDArray
from scipy import ndimage
from skimage.io import imread

import geoseg

Mask: TypeAlias = NDArray[np.bool_]


def paths(folder: Path, each: int | None = None) -> list[Path]:
    """Return the cases below a folder, or the first few of each source."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    found = [p for p in files if p.suffix == ".npz" or p.with_stem(f"{p.stem}_mask").is_file()]
    if not found:
        raise SystemExit(f"{folder} holds no cases")
    return [p for _, source in groupby(found, lambda p: p.parent) for p in islice(source, each)]


@dataclass
class Case:
    """An image and its mask."""

    source: str
    image: NDArray[Any]
    truth: Mask
    counted: Mask  # the pixels that are scored
    spacing: tuple[float, ...]
    strokes: tuple[Mask, Mask] | None = None  # that people drew, inside and outside

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a case."""
        if path.suffix == ".npz":
            with np.load(path) as file:
                data = dict(file)
        else:
            data = {"image": imread(path), "truth": imread(path.with_stem(f"{path.stem}_mask"))}
        truth, strokes = data["truth"] != 0, None
        if (inside := data.get("fg_scribble")) is not None:
            strokes = inside, data.get("bg_scribble", inside) & ~inside
        counted = truth | ~data.get("ignore", np.zeros_like(truth))
        spacing = tuple(map(float, data.get("spacing", np.ones(truth.ndim))))
        return cls(path.parent.name, data["image"], truth, counted, spacing, strokes)

    @property
    def channel_axis(self) -> int | None:
        """The last axis, if the image has colour."""
        return -1 if self.image.ndim > self.truth.ndim else None

    def dice(self, mask: Mask) -> float:
        """Score a mask."""
        return geoseg.dice(mask & self.counted, self.truth)

    def marked(self, pixels: NDArray[Any]) -> Mask:
        """Return a mask of some pixels."""
        mask = np.zeros_like(self.truth)
        mask[tuple(pixels.T)] = True
        return mask

    def prompts(self) -> dict[str, tuple[Mask, Mask]]:
        """Return the markers and anti-markers of each prompt that is given all at once."""
        depths, nothing = depth(self.truth, self.spacing), np.zeros_like(self.truth)
        inner, core = (np.argwhere(depths >= share * depths.max()) for share in (0.25, 0.4))
        chosen, nearest = [depths[tuple(core.T)].argmax()], np.full(len(core), np.inf)
        while len(chosen) < 4:
            distances = np.linalg.norm((core - core[chosen[-1]]) * self.spacing, axis=1)
            nearest = np.minimum(nearest, distances)
            chosen.append(nearest.argmax())
        found = {
            "1 click": (self.marked(core[chosen[:1]]), nothing),
            "Anywhere": (self.marked(inner[[self._random().randint(len(inner))]]), nothing),
            "Four": (self.marked(core[chosen]), nothing),
        }
        if self.truth.ndim == 3:
            drawn = nothing.copy()
            drawn[self.truth.sum(axis=(1, 2)).argmax()] = True
            found["Strokes"] = drawn & self.truth, drawn & self.counted & ~self.truth
        elif self.strokes:
            found["Strokes"] = self.strokes
        return found

    def box(self) -> NDArray[np.intp]:
        """Return the corners of the object's box, with each side moved out by up to a tenth."""
        pixels = np.argwhere(self.truth)
        tight = np.array([pixels.min(axis=0), pixels.max(axis=0)])
        moves = self._random().uniform(0, 0.1, tight.shape) * (np.ptp(tight, axis=0) + 1)
        loose = tight + np.rint(moves).astype(np.intp) * [[-1], [1]]
        return np.asarray(loose.clip(0, np.subtract(self.truth.shape, 1)))

    def shifted(self) -> Mask:
        """Return the mask, moved within its slices by 0.4 of its depth."""
        distance = 0.4 * depth(self.truth, self.spacing).max()
        angle, shift = self._random().uniform(0, 2 * np.pi), np.zeros(self.truth.ndim)
        shift[-2:] = distance * np.sin(angle), distance * np.cos(angle)
        return np.asarray(ndimage.shift(self.truth, np.rint(shift / self.spacing), order=0))

    def next_click(self, mask: Mask, clicked: Mask) -> tuple[Mask, bool] | None:
        """Return the deepest pixel of the thicker error, and whether it is a marker."""
        errors = self.truth & ~mask, mask & self.counted & ~self.truth
        missed, extra = (depth(error, self.spacing) * ~clicked for error in errors)
        adding = bool(missed.max() >= extra.max())
        depths, click = missed if adding else extra, np.zeros_like(mask)
        click.flat[depths.argmax()] = True
        return (click, adding) if depths.any() else None

    def _random(self) -> np.random.RandomState:
        return np.random.RandomState(np.count_nonzero(self.truth))
