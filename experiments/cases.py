"""Seeded phantoms, scans that ship with PyPI packages, and the user's own cases."""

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
SHAPE = (128, 128)


@dataclass(frozen=True)
class Case:
    """An image with markers, and its truth if that is known."""

    name: str
    image: Array
    markers: Array
    anti_markers: Array | None = None
    truth: Array | None = None

    def noisy(self, sigma: float, seed: int = 0) -> Self:
        """Add Gaussian noise."""
        noise = np.random.default_rng(seed).normal(0, sigma, self.image.shape)
        return replace(self, image=self.image + noise)

    def run(self, model: Any, anti: bool = False, **options: Any) -> geoseg.Segmentation:  # noqa: ANN401
        """Segment, with the anti-markers or without."""
        anti_markers = self.anti_markers if anti else None
        return geoseg.segment(self.image, self.markers, anti_markers, model=model, **options)

    def score(self, result: geoseg.Segmentation) -> float:
        """Return the Tanimoto coefficient."""
        assert self.truth is not None
        return geoseg.tanimoto(result.mask, self.truth)


def ellipse(row: float, column: float, height: float, width: float) -> Array:
    """Return a mask, from its centre and semi-axes."""
    rows, columns = np.indices(SHAPE)
    return np.asarray(((rows - row) / height) ** 2 + ((columns - column) / width) ** 2 <= 1)


def points(shape: tuple[int, ...], *where: tuple[int, int]) -> Array:
    """Return a mask of some pixels."""
    mask = np.zeros(shape, bool)
    mask[tuple(np.transpose(where))] = True
    return mask


def line(shape: tuple[int, ...], start: tuple[int, int], end: tuple[int, int]) -> Array:
    """Return a stroke."""
    return points(shape, *np.linspace(start, end, max(shape)).round().astype(int))


def heart() -> Case:
    """Return a chamber that meets a like one at a blurred edge, in a body with brighter bones."""
    chamber, other = ellipse(76, 60, 22, 28), ellipse(43, 68, 16, 20)
    image = 0.25 * ellipse(64, 64, 58, 60)
    image[other], image[chamber] = 0.55, 0.65
    image[ellipse(110, 64, 7, 9) | ellipse(64, 14, 12, 4) | ellipse(64, 114, 12, 4)] = 1
    seam = ndimage.gaussian_filter(ellipse(56, 66, 6, 12).astype(float), 2)
    image = (
        ndimage.gaussian_filter(image, 0.5) * (1 - seam) + ndimage.gaussian_filter(image, 3) * seam
    )
    markers = geoseg.polygon([(66, 44), (66, 74), (86, 76), (90, 48)], SHAPE)
    stroke = line(SHAPE, (48, 58), (50, 80))
    return Case("heart phantom", image, markers, stroke, chamber).noisy(0.01)


def knee() -> Case:
    """Return a textured bone, with a like one across a thin gap and brighter fat beside it."""
    rows, columns = np.indices(SHAPE)
    tibia = (ellipse(70, 62, 34, 40) & (rows > 66)) | ((abs(columns - 62) < 15) & (rows > 66))
    femur = ellipse(40, 62, 22, 38) | ((abs(columns - 62) < 17) & (rows < 40))
    texture = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 0.12, SHAPE), 1.5)
    image = np.where(tibia | femur, 0.6 + texture, 0.15)
    image[ellipse(70, 116, 50, 8) | ellipse(70, 9, 50, 7)] = 0.9
    markers = geoseg.polygon([(74, 44), (74, 80), (98, 62)], SHAPE)
    stroke = line(SHAPE, (56, 44), (56, 80)) | line(SHAPE, (115, 25), (115, 35))
    return Case("knee phantom", ndimage.gaussian_filter(image, 0.6), markers, stroke, tibia).noisy(
        0.01
    )


def circles() -> Case:
    """Return a large disc, marked near one side, with like discs close by."""
    disc = ellipse(64, 52, 38, 38)
    others = ellipse(64, 107, 13, 13) | ellipse(24, 96, 16, 16) | ellipse(104, 96, 16, 16)
    markers = geoseg.polygon([(58, 74), (64, 84), (70, 74)], SHAPE)
    return Case("circles", (disc | others).astype(float), markers, None, disc)


def _dicom(name: str) -> Array:
    return pydicom.dcmread(str(get_testdata_file(name, download=False))).pixel_array


def spleen() -> Case:
    """Return a part of pydicom's abdominal MR slice."""
    image = _dicom("examples_overlay.dcm")[90:260, 270:450]
    return Case("spleen, MR", image, points(image.shape, (70, 110), (50, 118), (95, 100)))


def vertebra() -> Case:
    """Return pydicom's small CT slice, with anti-markers on the bone behind the vertebra's body."""
    image = _dicom("CT_small.dcm")
    markers = geoseg.polygon([(12, 48), (12, 70), (34, 72), (34, 46)], image.shape)
    return Case("vertebra, CT", image, markers, line(image.shape, (48, 30), (48, 90)))


def coin() -> Case:
    """Return a part of scikit-image's photograph of coins."""
    image = data.coins()[85:235, 70:240]
    return Case("coins", image, geoseg.polygon([(30, 78), (30, 92), (50, 85)], image.shape))


def load(folder: Path, limit: int) -> list[Case]:
    """Take grey slices from across a folder, cropped and shrunk to about the phantoms' size."""
    found = []
    for path in sorted(folder.rglob("*.npz")):
        with np.load(path) as file:
            if {"image", "truth"} <= set(file) and file["image"].ndim == 2 and file["truth"].any():
                found.append(path)
    if not found:
        raise SystemExit(f"{folder} holds no .npz file with a grey 2-D `image` and its `truth`")
    chosen = np.unique(np.linspace(0, len(found) - 1, limit).astype(int))
    return [_marked(found[i]) for i in chosen]


def _marked(path: Path) -> Case:
    """Mark the object's core, and a ring around it."""
    with np.load(path) as file:
        image, truth = file["image"].astype(float), file["truth"] != 0
    pixels = np.argwhere(truth)
    margin = max(np.ptp(pixels, axis=0).max() // 2, 16)
    low, high = (pixels.min(axis=0) - margin).clip(0), pixels.max(axis=0) + margin
    box = tuple(map(slice, low, high))
    factor = min(SHAPE[0] / max(image[box].shape), 1)
    image = ndimage.zoom(ndimage.gaussian_filter(image[box], (1 / factor - 1) / 2), factor, order=1)
    truth = ndimage.zoom(truth[box], factor, order=0)
    depth, away = ndimage.distance_transform_edt(truth), ndimage.distance_transform_edt(~truth)
    ring = abs(away - min(10, away.max())) < 0.5
    return Case(f"{path.parent.name}/{path.stem}", image, depth >= depth.max() / 2, ring, truth)
