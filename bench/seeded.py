"""The seeded methods that accuracy.py scores beside geoseg. Each gets the frame as background."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from cases import Case, Mask
from numpy.typing import NDArray
from scipy import ndimage
from skimage import segmentation


def _channels(case: Case) -> NDArray[np.float32]:
    """Return the image channel first, clipped to all but its extreme half per cent."""
    image = case.image.clip(*np.percentile(case.image, (0.5, 99.5))).astype(np.float32)
    return np.asarray(np.moveaxis(image, -1, 0) if case.channel_axis else image[None])


def _labels(markers: Mask, anti_markers: Mask, radius: int) -> NDArray[np.uint8]:
    """Return 1 for the object and 2 for the background. A click grows, or it would sit in noise."""
    labels = np.pad(np.zeros(np.subtract(markers.shape, 2), np.uint8), 1, constant_values=2)
    steps = min(radius, max(markers.shape) // 40 or 1)
    for grown in [True, False] if markers.sum() <= 5 else [False]:
        for label, mask in (2, anti_markers), (1, markers):
            labels[ndimage.binary_dilation(mask, iterations=steps) if grown else mask] = label
    return labels


def box_markers(case: Case, box: NDArray[np.intp]) -> tuple[Mask, Mask]:
    """Stand in for a box by markers in its middle, and anti-markers all round it."""
    low, high = box
    pixels = np.moveaxis(np.indices(case.truth.shape, np.float32), 0, -1)
    offsets = abs(pixels - (low + high) / 2)
    outside = (offsets > (high - low) / 2).any(axis=-1)
    middle = np.linalg.norm(offsets / np.maximum(0.225 * (high - low + 1), 0.9), axis=-1) <= 1
    return middle & ~outside, outside


def watershed(case: Case, markers: Mask, anti_markers: Mask) -> Mask:
    """Flood the gradient, with scikit-image."""
    sigma = 1.5 * min(case.spacing) / np.array(case.spacing)
    slopes = [ndimage.gaussian_gradient_magnitude(each, sigma) for each in _channels(case)]
    flooded = segmentation.watershed(
        np.linalg.norm(slopes, axis=0), _labels(markers, anti_markers, 5)
    )
    return np.asarray(flooded == 1)


def growcut(case: Case, markers: Mask, anti_markers: Mask) -> Mask:
    """Run ITK's FastGrowCut, which is 3D Slicer's "Grow from seeds"."""
    import itk  # it takes seconds to load

    grey = ndimage.gaussian_filter(_channels(case).mean(axis=0), 1)
    grey, labels = 1000 * (grey - grey.min()) / np.ptp(grey), _labels(markers, anti_markers, 3)

    def volume(array: NDArray[Any]) -> Any:  # noqa: ANN401
        # The filter takes volumes alone, and leaves out their outermost voxels.
        image = itk.image_from_array(np.pad(array.reshape(-1, *array.shape[-2:]), 1, "edge"))
        image.SetSpacing([*case.spacing[::-1], 1.0][:3])
        return image

    image, seeds = volume(grey.astype(np.float32)), volume(labels)
    method = itk.FastGrowCut[type(image), type(seeds)].New(Input=image, SeedImage=seeds)
    method.Update()
    grown = itk.array_from_image(method.GetOutput())[1:-1, 1:-1, 1:-1]
    return np.asarray(grown == 1).reshape(markers.shape)


METHODS = {"watershed": watershed, "growcut": growcut}


@dataclass
class Method:
    """One of these methods on one case."""

    name: str
    case: Case

    def segment(self, markers: Mask, anti_markers: Mask, _prior: Mask | None = None) -> Mask:
        """Return the mask for some marks."""
        return METHODS[self.name](self.case, markers, anti_markers)

    def in_box(self, box: NDArray[np.intp]) -> Mask:
        """Return the mask for a box."""
        return self.segment(*box_markers(self.case, box))

    def candidates(self, markers: Mask) -> list[Mask]:
        """Return the one mask that it has for a click."""
        return [self.segment(markers, np.zeros_like(markers))]
