"""Cases, which are images with true masks, and the prompts that a simulated user gives on them.

A case is either of these, and its mask holds one object:

- A pair `NAME.png` and `NAME_mask.png`, in any format that scikit-image reads.
- A `.npz` file with `image` and `truth`. It may also have `spacing`, a mask `ignore` of pixels that
  are not scored, and masks `fg_scribble` and `bg_scribble` of strokes inside and outside the
  object.

The name of a case's folder is its *source*, which is usually a data set. A pixel's *depth* is its
distance from the outside of a mask.
"""

from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.io import imread

import geoseg

Mask: TypeAlias = NDArray[np.bool_]

# The next three constants are fractions of the object's greatest depth.
# The prompt "Anywhere" is one click at a random pixel that is at least this deep.
_ANYWHERE_DEPTH = 0.25
# The prompt "Four" is four markers, each of which is at least this deep.
_CORE_DEPTH = 0.4
# To score `geoseg.refine`, the true mask is shifted this far and given to it as a rough mask.
_SHIFT = 0.4

# Each side of a box lies outside the object by up to this fraction of the object's length.
_BOX_SLACK = 0.1

# The remaining constants are in Hounsfield units, in which air is -1000.
# An image with any value below this limit is taken to be a CT.
_AIR = -900
# An object whose median is no higher than this is taken to be lung.
_BRIGHTEST_LUNG = -300
_LUNG_WINDOW = (-1350, 150)
_SOFT_TISSUE_WINDOW = (-160, 240)


class Marks(NamedTuple):
    """Masks of the pixels that are marked as inside and as outside the object."""

    markers: Mask
    anti_markers: Mask


class Click(NamedTuple):
    """A click that corrects a mask."""

    pixel: tuple[int, ...]
    is_marker: bool


def case_paths(folder: Path, per_source: int | None = None) -> list[Path]:
    """Return the cases below a folder, or only the first few of each source."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    files.sort(key=lambda path: (path.parent, path.name))
    found = [path for path in files if path.suffix == ".npz" or _mask_path(path).is_file()]
    if not found:
        raise SystemExit(f"{folder} holds no cases")
    sources = groupby(found, lambda path: path.parent)
    return [path for _, paths in sources for path in islice(paths, per_source)]


def _mask_path(image_path: Path) -> Path:
    return image_path.with_stem(f"{image_path.stem}_mask")


def depth_in(mask: Mask, spacing: tuple[float, ...]) -> NDArray[np.float64]:
    """Return each pixel's depth in a mask. Pixels beyond the image's edge count as outside."""
    depth = np.zeros(mask.shape)
    if mask.any():
        (box,) = ndimage.find_objects(mask.astype(np.int8))
        padded = ndimage.distance_transform_edt(np.pad(mask[box], 1), sampling=spacing)
        depth[box] = padded[(np.s_[1:-1],) * mask.ndim]
    return depth


@dataclass
class Case:
    """An image and its true mask.

    Attributes
    ----------
    source : str
        The name of the folder that holds the case.
    image : ndarray
        The image, with any channels last.
    truth : ndarray
        The true mask.
    scored : ndarray
        A mask of the pixels that count in a score.
    spacing : tuple of float
        The size of a pixel along each axis.
    strokes : Marks or None
        The scribbles that came with the case.
    """

    source: str
    image: NDArray[Any]
    truth: Mask
    scored: Mask
    spacing: tuple[float, ...]
    strokes: Marks | None = None

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a case."""
        if path.suffix == ".npz":
            with np.load(path) as file:
                data = dict(file)
        else:
            data = {"image": imread(path), "truth": imread(_mask_path(path))}
        truth = data["truth"] != 0
        strokes = None
        if "fg_scribble" in data:
            inside = data["fg_scribble"]
            outside = data.get("bg_scribble", np.zeros_like(inside))
            strokes = Marks(inside, outside & ~inside)
        scored = truth | ~data.get("ignore", np.zeros_like(truth))
        spacing = tuple(map(float, data.get("spacing", np.ones(truth.ndim))))
        return cls(path.parent.name, data["image"], truth, scored, spacing, strokes)

    @property
    def channel_axis(self) -> int | None:
        """The last axis if the image has colour, and otherwise None."""
        return -1 if self.image.ndim > self.truth.ndim else None

    def dice(self, mask: Mask) -> float:
        """Score a mask."""
        return geoseg.dice(mask & self.scored, self.truth)

    def ct_window(self, pixels: Mask) -> tuple[float, float] | None:
        """Return the window in which a user would view `pixels`, or None if this is not a CT."""
        if self.image.min() >= _AIR:
            return None
        is_lung = np.median(self.image[pixels]) <= _BRIGHTEST_LUNG
        return _LUNG_WINDOW if is_lung else _SOFT_TISSUE_WINDOW

    def largest_slice(self) -> int:
        """Return the index of the slice of a volume on which the object is largest."""
        return int(self.truth.sum(axis=(1, 2)).argmax())

    def prompts(self) -> dict[str, Marks]:
        """Return the prompts that are given in one go, with no corrections.

        The keys are the headings of their columns in the table that accuracy.py prints.
        """
        depth = depth_in(self.truth, self.spacing)
        inner = np.argwhere(depth >= _ANYWHERE_DEPTH * depth.max())
        anywhere = inner[self._random().randint(len(inner))]
        spread = self._spread_points(depth, count=4)
        prompts = {
            "1 click": self._markers_at(spread[:1]),
            "Anywhere": self._markers_at(anywhere[None]),
            "Four": self._markers_at(spread),
        }
        if self.truth.ndim == 3:
            # In a volume, the user labels the whole of one slice.
            drawn = np.zeros_like(self.truth)
            drawn[self.largest_slice()] = True
            prompts["Strokes"] = Marks(drawn & self.truth, drawn & self.scored & ~self.truth)
        elif self.strokes is not None:
            prompts["Strokes"] = self.strokes
        return prompts

    def box(self) -> NDArray[np.intp]:
        """Return the first and last corners of a slightly loose box around the object."""
        pixels = np.argwhere(self.truth)
        low, high = pixels.min(axis=0), pixels.max(axis=0)
        slack = self._random().uniform(0, _BOX_SLACK, (2, self.truth.ndim)) * (high - low + 1)
        below, above = np.rint(slack).astype(np.intp)
        return np.array([low - below, high + above]).clip(0, np.subtract(self.truth.shape, 1))

    def shifted_truth(self) -> Mask:
        """Return the true mask, shifted in a random direction within its slices."""
        distance = _SHIFT * depth_in(self.truth, self.spacing).max()
        angle = self._random().uniform(0, 2 * np.pi)
        shift = np.zeros(self.truth.ndim)
        shift[-2:] = distance * np.sin(angle), distance * np.cos(angle)
        return np.asarray(ndimage.shift(self.truth, np.rint(shift / self.spacing), order=0))

    def next_click(self, mask: Mask, clicked: Mask) -> Click | None:
        """Return a click on the pixel that lies deepest in a region where `mask` is wrong.

        Pixels that are already `clicked` are skipped. Return None if no wrong pixel is left.
        """
        missed_depth = depth_in(self.truth & ~mask, self.spacing)
        extra_depth = depth_in(mask & self.scored & ~self.truth, self.spacing)
        missed_depth[clicked] = extra_depth[clicked] = 0
        is_marker = bool(missed_depth.max() >= extra_depth.max())
        depth = missed_depth if is_marker else extra_depth
        if not depth.any():
            return None
        return Click(tuple(map(int, np.unravel_index(depth.argmax(), depth.shape))), is_marker)

    def _spread_points(self, depth: NDArray[np.float64], count: int) -> NDArray[np.intp]:
        """Spread points over the object's core by farthest-point sampling, from its deepest pixel.

        The core is the pixels that are at least as deep as `_CORE_DEPTH` requires.
        """
        core = np.argwhere(depth >= _CORE_DEPTH * depth.max())
        chosen = [depth[tuple(core.T)].argmax()]
        to_nearest_chosen = np.full(len(core), np.inf)
        while len(chosen) < count:
            to_latest = np.linalg.norm((core - core[chosen[-1]]) * self.spacing, axis=1)
            to_nearest_chosen = np.minimum(to_nearest_chosen, to_latest)
            chosen.append(to_nearest_chosen.argmax())
        return core[chosen]

    def _markers_at(self, points: NDArray[np.intp]) -> Marks:
        markers = np.zeros_like(self.truth)
        markers[tuple(points.T)] = True
        return Marks(markers, np.zeros_like(markers))

    def _random(self) -> np.random.RandomState:
        """Return a generator that depends only on the case, so all methods get the same prompts.

        Unlike the draws of `Generator`, those of `RandomState` are fixed across NumPy's releases.
        """
        return np.random.RandomState(np.count_nonzero(self.truth))
