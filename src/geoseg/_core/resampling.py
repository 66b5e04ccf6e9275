"""Moving arrays between windows, and blurring."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout
from geoseg._core.patches import Patch
from geoseg._core.windows import Window
from geoseg._ext import Executor
from geoseg._ext.image import resampling

Sampling: TypeAlias = tuple[float, float, int, float, int, int]  # as in _ext/image/filters.pxd


def samplings(source: Window, target: Window) -> list[Sampling]:
    """Return where the cells of one window lie among those of another, on each axis."""
    axes = zip(*source[:2], source.layout.dims, *target[:2], target.layout.dims, strict=True)
    return [((b - a) / s, t / s, count, 0, 0, n) for a, s, n, b, t, count in axes]


def _filtered(array: NDArray[Any], axes: list[Sampling], executor: Executor) -> Field:
    planes = np.ascontiguousarray(array).reshape(-1, *array.shape[-3:])
    if array.dtype == bool:
        result = resampling.filtered_pixels(planes.view(np.uint8), 0, 1, axes, executor)
    else:
        result = resampling.filtered(planes.astype(np.float32, copy=False), axes, executor)
    return result.reshape(array.shape[:-3] + result.shape[1:])


def resampled(array: NDArray[Any], source: Window, target: Window, executor: Executor) -> Field:
    """Move the last three axes to another window, linearly. Outside the source, the result is 0."""
    return _filtered(array, samplings(source, target), executor)


def resampled_patch(patch: Patch, image: Layout, target: Window, executor: Executor) -> Field:
    """Return `resampled` of the whole mask that a patch stands for. The patch must have pixels."""
    axes = zip(samplings(Window.of_box(image), target), patch.origin, strict=True)
    moved = [
        (start - at, ratio, count, 0.0, -at, n - at) for (start, ratio, count, *_, n), at in axes
    ]
    return _filtered(patch.mask, moved, executor)


def blurred(array: Field, sigma: float, layout: Layout, executor: Executor) -> Field:
    """Blur the last three axes by a Gaussian, of a width in the layout's units.

    The blur is at least 0.7 pixels wide on each axis, so that it also reaches thick slices.
    """
    axes = zip(layout.dims, layout.h, strict=True)
    return _filtered(
        array, [(0, 1, n, max(sigma / h, 0.7) * (n > 1), 0, n) for n, h in axes], executor
    )
