"""The images that the benchmarks of speed and memory run on."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pydicom
from cases import depth_in
from numpy.typing import NDArray
from pydicom.data import get_testdata_file
from scipy import ndimage

import geoseg

# These are the parameters of the paper's marching cost (17), of its edge weight, and of its
# energy (18), at the defaults of `geoseg.models.Geodesic`.
_LEAST_COST = 1e-3
_GRADIENT_COST = 1000
_EUCLIDEAN_WEIGHT = 0.1
_EDGE_BETA = 1000
_LAMBDA = 5
_THETA = 10


@dataclass
class ClickedImage:
    """An image, and a click in one of its objects."""

    name: str
    image: NDArray[Any]
    spacing: tuple[float, ...]
    click: tuple[int, ...]

    def resized(self, side: int) -> Self:
        """Resample a slice to a square."""
        factors = side / np.array(self.image.shape)
        return replace(
            self,
            name=f"{self.name} at {side}²",
            image=ndimage.zoom(self.image.astype(np.float32), factors, order=1),
            spacing=(1.0, 1.0),
            click=tuple(map(int, factors * self.click)),
        )

    def marching_cost(self) -> NDArray[np.float32]:
        """Return the paper's cost (17), from which fast marching finds the geodesic distance."""
        spacing = np.array(self.spacing) / min(self.spacing)
        slopes = np.gradient(geoseg.smooth(self.image, spacing=spacing), *spacing)
        unclicked = np.ones(self.image.shape, bool)
        unclicked[self.click] = False
        euclidean = ndimage.distance_transform_edt(unclicked, sampling=spacing)
        cost = (
            _LEAST_COST
            + _GRADIENT_COST * sum(slope**2 for slope in slopes)
            + _EUCLIDEAN_WEIGHT * euclidean / euclidean.max()
        )
        return np.asarray(cost, np.float32)

    def forcing_and_weight(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return the forcing and the weight of the paper's energy (18) for a slice.

        The forcing depends on the mean intensities c₁ and c₂, so the slice is segmented first, and
        the means are taken from that result.
        """
        model, solver = geoseg.models.Geodesic(), geoseg.solvers.PrimalDual()
        result = geoseg.segment(self.image, self.click, model=model, solver=solver)
        # With no sweeps, `smooth` only scales the image to the range from 0 to 1.
        z = geoseg.smooth(self.image, sweeps=0)
        forcing = _LAMBDA * ((z - result.c1) ** 2 - (z - result.c2) ** 2) + _THETA * result.distance
        weight = 1 / (1 + _EDGE_BETA * sum(slope**2 for slope in np.gradient(z)))
        return np.asarray(forcing, np.float32), np.asarray(weight, np.float32)


def mr_slice() -> ClickedImage:
    """Return the MR slice that ships with pydicom, clicked in the spleen."""
    path = get_testdata_file("examples_overlay.dcm", download=False)
    return ClickedImage("MR", pydicom.dcmread(str(path)).pixel_array, (1.0, 1.0), (160, 380))


def phantom(shape: tuple[int, int, int] = (78, 256, 256)) -> ClickedImage:
    """Return a volume of noisy ellipsoids from a fixed seed, clicked in the central one."""
    random = np.random.default_rng(0)
    image = np.zeros(shape, np.float32)
    # Positions and the radius are fractions of the volume's sides.
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij", sparse=True)
    radius = 0.15
    for centre in [*random.random((12, 3)), (0.5, 0.5, 0.5)]:
        inside = sum((axis - at) ** 2 for axis, at in zip(axes, centre, strict=True)) < radius**2
        image[inside] = random.uniform(0.4, 1)
    image += 0.02 * random.standard_normal(shape, np.float32)
    return ClickedImage("phantom", image, (2.0, 1.0, 1.0), tuple(n // 2 for n in shape))


def load_file(path: Path) -> ClickedImage:
    """Return the image of a ``.npz`` file, clicked as far inside its true mask as possible."""
    with np.load(path) as data:
        image, truth = data["image"], data["truth"]
        spacing = tuple(map(float, data.get("spacing", [1] * truth.ndim)))
    deepest = np.unravel_index(depth_in(truth != 0, spacing).argmax(), truth.shape)
    return ClickedImage(path.stem, image, spacing, tuple(map(int, deepest)))


def slices_and_volumes(folder: Path | None) -> tuple[list[ClickedImage], list[ClickedImage]]:
    """Return the grey images in a folder's ``.npz`` files, or else the MR slice and the phantom."""
    if folder is None:
        return [mr_slice().resized(512)], [phantom()]
    loaded = map(load_file, sorted(folder.rglob("*.npz")))
    grey = [scan for scan in loaded if scan.image.ndim == len(scan.click)]
    if not grey:
        raise SystemExit(f"{folder} holds no .npz file with a grey `image` and its `truth`")
    slices = [scan for scan in grey if scan.image.ndim == 2]
    volumes = [scan for scan in grey if scan.image.ndim == 3]
    return slices, volumes
