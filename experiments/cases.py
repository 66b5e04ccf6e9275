"""The experiments' images: phantoms, samples from pydicom and scikit-image, and the user's own."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom.data import get_testdata_file
from scipy import ndimage
from skimage import data

import geoseg

Array: TypeAlias = NDArray[Any]

# Every phantom has this shape, and the user's slices are shrunk to fit in it.
SHAPE = (128, 128)
# A user's slice is cropped to its object, with a margin on each side. The margin is half the
# object's length, but at least this many pixels.
_LEAST_MARGIN = 16
# On a user's slice, the anti-markers form a ring this many pixels outside the object.
RING_DISTANCE = 10


@dataclass(frozen=True)
class Case:
    """An image with markers, and its true mask if that is known."""

    name: str
    image: Array
    markers: Array
    anti_markers: Array | None = None
    truth: Array | None = None

    def noisy(self, sigma: float, seed: int = 0) -> Self:
        """Return the case with Gaussian noise added to its image."""
        noise = np.random.default_rng(seed).normal(0, sigma, self.image.shape)
        return replace(self, image=self.image + noise)

    def segment(
        self,
        model: geoseg.Model | None,
        *,
        use_anti_markers: bool = False,
        **options: Any,  # noqa: ANN401
    ) -> geoseg.Segmentation:
        """Segment the image from its markers. Any `options` go to `geoseg.segment`."""
        anti_markers = self.anti_markers if use_anti_markers else None
        return geoseg.segment(self.image, self.markers, anti_markers, model=model, **options)

    def tanimoto(self, result: geoseg.Segmentation) -> float:
        """Score a result against the true mask."""
        assert self.truth is not None
        return geoseg.tanimoto(result.mask, self.truth)


def ellipse(row: float, column: float, half_height: float, half_width: float) -> Array:
    """Return the mask of an ellipse in a phantom, from its centre and its semi-axes."""
    rows, columns = np.indices(SHAPE)
    squared_radii = ((rows - row) / half_height) ** 2 + ((columns - column) / half_width) ** 2
    return np.asarray(squared_radii <= 1)


def points(shape: tuple[int, ...], *pixels: tuple[int, int]) -> Array:
    """Return a mask of some pixels."""
    mask = np.zeros(shape, bool)
    mask[tuple(np.transpose(pixels))] = True
    return mask


def line(shape: tuple[int, ...], start: tuple[int, int], end: tuple[int, int]) -> Array:
    """Return the mask of a straight stroke."""
    return points(shape, *np.linspace(start, end, max(shape)).round().astype(int))


def heart() -> Case:
    """Return a chamber that meets a similar one at a blurred edge, in a body with bright bones."""
    chamber, neighbour = ellipse(76, 60, 22, 28), ellipse(43, 68, 16, 20)
    bones = ellipse(110, 64, 7, 9) | ellipse(64, 14, 12, 4) | ellipse(64, 114, 12, 4)
    image = 0.25 * ellipse(64, 64, 58, 60)
    image[neighbour] = 0.55
    image[chamber] = 0.65
    image[bones] = 1
    # The image is blurred strongly where the chambers meet, and only slightly elsewhere.
    junction = ndimage.gaussian_filter(ellipse(56, 66, 6, 12).astype(float), 2)
    sharp, blurred = ndimage.gaussian_filter(image, 0.5), ndimage.gaussian_filter(image, 3)
    image = sharp * (1 - junction) + blurred * junction
    markers = geoseg.polygon([(66, 44), (66, 74), (86, 76), (90, 48)], SHAPE)
    anti_markers = line(SHAPE, (48, 58), (50, 80))
    return Case("heart phantom", image, markers, anti_markers, truth=chamber).noisy(0.01)


def knee() -> Case:
    """Return a textured bone, with a similar one across a thin gap and brighter fat beside it."""
    rows, columns = np.indices(SHAPE)
    tibia = (ellipse(70, 62, 34, 40) | (abs(columns - 62) < 15)) & (rows > 66)
    femur = ellipse(40, 62, 22, 38) | ((abs(columns - 62) < 17) & (rows < 40))
    fat = ellipse(70, 116, 50, 8) | ellipse(70, 9, 50, 7)
    texture = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 0.12, SHAPE), 1.5)
    image = np.where(tibia | femur, 0.6 + texture, 0.15)
    image[fat] = 0.9
    image = ndimage.gaussian_filter(image, 0.6)
    markers = geoseg.polygon([(74, 44), (74, 80), (98, 62)], SHAPE)
    anti_markers = line(SHAPE, (56, 44), (56, 80)) | line(SHAPE, (115, 25), (115, 35))
    return Case("knee phantom", image, markers, anti_markers, truth=tibia).noisy(0.01)


def circles() -> Case:
    """Return a large disc, marked near one side, with smaller discs of its intensity close by."""
    disc = ellipse(64, 52, 38, 38)
    others = ellipse(64, 107, 13, 13) | ellipse(24, 96, 16, 16) | ellipse(104, 96, 16, 16)
    markers = geoseg.polygon([(58, 74), (64, 84), (70, 74)], SHAPE)
    return Case("circles", (disc | others).astype(float), markers, truth=disc)


def _pydicom_sample(name: str) -> Array:
    return pydicom.dcmread(str(get_testdata_file(name, download=False))).pixel_array


def spleen() -> Case:
    """Return a part of pydicom's abdominal MR slice."""
    image = _pydicom_sample("examples_overlay.dcm")[90:260, 270:450]
    return Case("spleen, MR", image, points(image.shape, (70, 110), (50, 118), (95, 100)))


def vertebra() -> Case:
    """Return pydicom's small CT slice, with anti-markers on the bone behind the vertebra's body."""
    image = _pydicom_sample("CT_small.dcm")
    markers = geoseg.polygon([(12, 48), (12, 70), (34, 72), (34, 46)], image.shape)
    return Case("vertebra, CT", image, markers, line(image.shape, (48, 30), (48, 90)))


def coin() -> Case:
    """Return a part of scikit-image's photograph of coins."""
    image = data.coins()[85:235, 70:240]
    return Case("coins", image, geoseg.polygon([(30, 78), (30, 92), (50, 85)], image.shape))


def load(folder: Path, limit: int) -> list[Case]:
    """Return up to `limit` of the grey slices below a folder, evenly spaced in order of name."""
    found = []
    for path in sorted(folder.rglob("*.npz")):
        with np.load(path) as file:
            if {"image", "truth"} <= set(file) and file["image"].ndim == 2 and file["truth"].any():
                found.append(path)
    if not found:
        raise SystemExit(f"{folder} holds no .npz file with a grey 2-D `image` and its `truth`")
    chosen = np.unique(np.linspace(0, len(found) - 1, limit).astype(int))
    return [_load_slice(found[index]) for index in chosen]


def _cut_out_and_shrink(image: Array, truth: Array) -> tuple[Array, Array]:
    """Cut out the object and its surroundings, and shrink that part to fit in `SHAPE`."""
    pixels = np.argwhere(truth)
    margin = max(int(np.ptp(pixels, axis=0).max()) // 2, _LEAST_MARGIN)
    low, high = (pixels.min(axis=0) - margin).clip(0), pixels.max(axis=0) + margin
    box = tuple(map(slice, low, high))
    factor = min(SHAPE[0] / max(image[box].shape), 1)
    # Blurring first prevents aliasing. The sigma is the one that scikit-image's `resize` uses.
    blurred = ndimage.gaussian_filter(image[box], (1 / factor - 1) / 2)
    return ndimage.zoom(blurred, factor, order=1), ndimage.zoom(truth[box], factor, order=0)


def _load_slice(path: Path) -> Case:
    """Read a slice, and put markers on the object's core and anti-markers in a ring around it."""
    with np.load(path) as file:
        image, truth = _cut_out_and_shrink(file["image"].astype(float), file["truth"] != 0)
    depth = ndimage.distance_transform_edt(truth)
    core = depth >= depth.max() / 2
    distance = ndimage.distance_transform_edt(~truth)
    ring = abs(distance - min(RING_DISTANCE, distance.max())) < 0.5
    return Case(f"{path.parent.name}/{path.stem}", image, core, ring, truth)
