"""The images that the benchmarks run on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom.data import get_testdata_file
from scipy import ndimage

import geoseg


@dataclass
class Case:
    """An image, and a click in one of its objects."""

    name: str
    image: NDArray[Any]
    spacing: tuple[float, ...]
    click: tuple[int, ...]

    def resized(self, side: int) -> "Case":
        """Resample a slice to a square."""
        factors = side / np.array(self.image.shape)
        image = ndimage.zoom(self.image.astype(np.float32), factors, order=1)
        click = tuple(map(int, factors * self.click))
        return Case(f"{self.name} at {side}²", image, (1.0, 1.0), click)

    def cost(self) -> NDArray[np.float32]:
        """Return the paper's marching cost f₂."""
        h = np.array(self.spacing) / min(self.spacing)
        slopes = np.gradient(geoseg.smooth(self.image, spacing=h), *h)
        away = np.ones(self.image.shape, bool)
        away[self.click] = False
        far = ndimage.distance_transform_edt(away, sampling=h)
        cost = 1e-3 + 1000 * sum(slope**2 for slope in slopes) + 0.1 * far / far.max()
        return np.asarray(cost, np.float32)

    def energy(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return the paper's forcing and weight for a slice, with the means that it settles on."""
        model, solver = geoseg.models.Geodesic(), geoseg.solvers.PrimalDual()
        found = geoseg.segment(self.image, self.click, model=model, solver=solver)
        z = geoseg.smooth(self.image, sweeps=0)
        forcing = 5 * ((z - found.c1) ** 2 - (z - found.c2) ** 2) + 10 * found.distance
        weight = 1 / (1 + 1000 * sum(slope**2 for slope in np.gradient(z)))
        return np.asarray(forcing, np.float32), np.asarray(weight, np.float32)


def scan() -> Case:
    """Return the MR slice that ships with pydicom, clicked in the spleen."""
    path = get_testdata_file("examples_overlay.dcm", download=False)
    return Case("MR", pydicom.dcmread(str(path)).pixel_array, (1.0, 1.0), (160, 380))


def phantom(shape: tuple[int, int, int] = (78, 256, 256)) -> Case:
    """Return a seeded volume of noisy ellipsoids, clicked in the central one."""
    rng, image = np.random.default_rng(0), np.zeros(shape, np.float32)
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij", sparse=True)
    for centre in [*rng.random((12, 3)), (0.5, 0.5, 0.5)]:
        inside = sum((axis - at) ** 2 for axis, at in zip(axes, centre, strict=True)) < 0.15**2
        image[inside] = rng.uniform(0.4, 1)
    image += 0.02 * rng.standard_normal(shape, np.float32)
    return Case("phantom", image, (2.0, 1.0, 1.0), tuple(n // 2 for n in shape))


def depth(region: NDArray[np.bool_], spacing: tuple[float, ...]) -> NDArray[np.float64]:
    """Return each pixel's distance from the outside of a region, or from the frame."""
    result = np.zeros(region.shape)
    if region.any():
        (box,) = ndimage.find_objects(region.astype(np.int8))
        padded = ndimage.distance_transform_edt(np.pad(region[box], 1), sampling=spacing)
        result[box] = padded[(np.s_[1:-1],) * region.ndim]
    return result


def deepest(region: NDArray[np.bool_], spacing: tuple[float, ...]) -> tuple[tuple[int, ...], float]:
    """Return the deepest pixel of a region, and its depth."""
    depths = depth(region, spacing)
    return tuple(map(int, np.unravel_index(depths.argmax(), depths.shape))), float(depths.max())


def load_case(path: Path) -> Case:
    """Return the image of a ``.npz`` case, clicked in the deepest pixel of its truth."""
    with np.load(path) as data:
        image, truth = data["image"], data["truth"]
        spacing = tuple(map(float, data.get("spacing", [1] * truth.ndim)))
    return Case(path.stem, image, spacing, deepest(truth != 0, spacing)[0])


def load(folder: Path | None) -> tuple[list[Case], list[Case]]:
    """Return slices and volumes: the grey ``.npz`` cases below a folder, or else our own."""
    if folder is None:
        return [scan().resized(512)], [phantom()]
    found = map(load_case, sorted(folder.rglob("*.npz")))
    cases = [case for case in found if case.image.ndim == len(case.click)]
    if not cases:
        raise SystemExit(f"{folder} holds no .npz file with a grey `image` and its `truth`")
    return [c for c in cases if c.image.ndim == 2], [c for c in cases if c.image.ndim == 3]
