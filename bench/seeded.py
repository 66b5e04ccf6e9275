"""The watershed and GrowCut, which accuracy.py scores beside geoseg.

Both grow regions from seeds, and need seeds in the background, so both get the image's border too.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from cases import Case, Marks, Mask
from numpy.typing import NDArray
from scipy import ndimage
from skimage import segmentation

# These are the labels of the seeds. Any other pixel is 0.
OBJECT, BACKGROUND = 1, 2
# The watershed floods the image's gradient, after a Gaussian blur with this sigma. The sigma is in
# units of the finest spacing.
GRADIENT_SIGMA = 1.5

# Up to this many markers are taken to be clicks, and more to be strokes.
_MOST_CLICKS = 5
# A click is dilated by no more than the image's longest side divided by this.
_SIDE_PER_RADIUS = 40
# The markers that stand in for a box fill an ellipsoid at its centre. Each radius is this fraction
# of the box's side along the same axis.
_BOX_CORE = 0.225
# With this radius, in pixels, the ellipsoid holds a pixel even if its centre lies between pixels.
_LEAST_CORE_RADIUS = 0.9


def border_seeds(shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """Return labels in which only the outermost pixels are seeds, of the background."""
    return np.pad(np.zeros(np.subtract(shape, 2), np.uint8), 1, constant_values=BACKGROUND)


def _channels(case: Case) -> NDArray[np.float32]:
    """Return the image with its channels first, and its lowest and highest 0.5% clipped."""
    image = case.image.clip(*np.percentile(case.image, (0.5, 99.5))).astype(np.float32)
    if case.channel_axis is None:
        return np.asarray(image[None])
    return np.asarray(np.moveaxis(image, case.channel_axis, 0))


def _seeds(markers: Mask, anti_markers: Mask, click_radius: int) -> NDArray[np.uint8]:
    """Return the labels of the seeds."""
    seeds = border_seeds(markers.shape)
    if markers.sum() <= _MOST_CLICKS:
        # Clicks are dilated, because noise would trap the region that grows from a single pixel.
        radius = min(click_radius, max(max(markers.shape) // _SIDE_PER_RADIUS, 1))
        seeds[ndimage.binary_dilation(anti_markers, iterations=radius)] = BACKGROUND
        seeds[ndimage.binary_dilation(markers, iterations=radius)] = OBJECT
    seeds[anti_markers] = BACKGROUND
    seeds[markers] = OBJECT
    return seeds


def _marks_for_box(case: Case, box: NDArray[np.intp]) -> Marks:
    """Stand in for a box by markers in its middle, and anti-markers everywhere outside it."""
    low, high = box
    positions = np.moveaxis(np.indices(case.truth.shape, np.float32), 0, -1)
    offsets = abs(positions - (low + high) / 2)
    outside = (offsets > (high - low) / 2).any(axis=-1)
    radii = np.maximum(_BOX_CORE * (high - low + 1), _LEAST_CORE_RADIUS)
    middle = np.linalg.norm(offsets / radii, axis=-1) <= 1
    return Marks(middle & ~outside, outside)


def watershed(case: Case, markers: Mask, anti_markers: Mask) -> Mask:
    """Run scikit-image's watershed on the magnitude of the gradient."""
    sigma = GRADIENT_SIGMA * min(case.spacing) / np.array(case.spacing)
    slopes = [ndimage.gaussian_gradient_magnitude(channel, sigma) for channel in _channels(case)]
    seeds = _seeds(markers, anti_markers, click_radius=5)
    return np.asarray(segmentation.watershed(np.linalg.norm(slopes, axis=0), seeds) == OBJECT)


def growcut(case: Case, markers: Mask, anti_markers: Mask) -> Mask:
    """Run ITK's FastGrowCut, which is 3D Slicer's "Grow from seeds"."""
    # Only this method needs ITK, which takes seconds to import.
    import itk

    def as_itk_volume(array: NDArray[Any]) -> Any:  # noqa: ANN401
        # The filter takes only volumes, and ignores their outermost voxels, so it gets a margin.
        volume = itk.image_from_array(np.pad(array.reshape(-1, *array.shape[-2:]), 1, "edge"))
        volume.SetSpacing([*case.spacing[::-1], 1.0][:3])
        return volume

    grey = ndimage.gaussian_filter(_channels(case).mean(axis=0), 1)
    grey = 1000 * (grey - grey.min()) / np.ptp(grey)
    image = as_itk_volume(grey.astype(np.float32))
    seeds = as_itk_volume(_seeds(markers, anti_markers, click_radius=3))
    method = itk.FastGrowCut[type(image), type(seeds)].New(Input=image, SeedImage=seeds)
    method.Update()
    labels = itk.array_from_image(method.GetOutput())[1:-1, 1:-1, 1:-1]
    return np.asarray(labels == OBJECT).reshape(markers.shape)


METHODS = {"watershed": watershed, "growcut": growcut}


@dataclass
class SeededMethod:
    """One of `METHODS` on one case, as accuracy.py's `Method`."""

    name: str
    case: Case

    def segment(self, markers: Mask, anti_markers: Mask, prior: Mask | None = None) -> Mask:
        """Return a mask. These methods start afresh each time, so they ignore the prior."""
        return METHODS[self.name](self.case, markers, anti_markers)

    def in_box(self, box: NDArray[np.intp]) -> Mask:
        """Return the mask for a box."""
        return self.segment(*_marks_for_box(self.case, box))

    def candidates(self, markers: Mask) -> list[Mask]:
        """Return the only mask that the method has for a click."""
        return [self.segment(markers, np.zeros_like(markers))]
