"""Making labels layers, and finding the arrays that hold their objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari import layers
from numpy.typing import DTypeLike

from geoseg._napari import metadata_keys
from geoseg._napari.chunks import LabelLevel, empty_pyramid
from geoseg._napari.geometry import new_aligned_layer, shapes_of


def is_lazy(image: layers.Image) -> bool:
    """Tell whether an image may be too large to read whole."""
    if metadata_keys.SCAN in image.metadata:
        # `geoseg.io` has already loaded a whole time point of this image. The others are the same
        # size, so they fit in memory too.
        return False
    return not isinstance(image.data, np.ndarray) or isinstance(image.data, np.memmap)


def empty_labels(image: layers.Image, dtype: DTypeLike = np.uint16) -> layers.Labels:
    """Return an empty labels layer for an image. If the image is lazy, the labels are chunked."""
    shapes, name = shapes_of(image), f"{image.name} masks"
    if not is_lazy(image):
        return new_aligned_layer(image, layers.Labels, np.zeros(shapes[0], dtype), name=name)
    levels = empty_pyramid(shapes, dtype)
    data = levels if image.multiscale else levels[0]
    return new_aligned_layer(image, layers.Labels, data, name=name, multiscale=image.multiscale)


def levels_of(labels: layers.Labels) -> list[Any]:
    """Return the array that napari shows at each level of resolution, the finest first."""
    return list(labels.data) if labels.multiscale else [labels.data]


def stored_arrays(labels: layers.Labels) -> Sequence[Any]:
    """Return the arrays in which an editable layer's objects are stored, the finest first.

    For chunked labels these differ from `levels_of`. Each object is stored on only one level, but
    napari shows it on all of them.
    """
    finest = levels_of(labels)[0]
    return finest.arrays if isinstance(finest, LabelLevel) else [finest]


def make_editable(labels: layers.Labels, image: layers.Image) -> None:
    """Replace a layer's data by a copy that can be edited in place, unless it already can be."""
    finest = levels_of(labels)[0]
    if isinstance(finest, LabelLevel):
        return
    if not labels.multiscale:
        if isinstance(finest, np.ndarray) and finest.flags.writeable:
            return
        if not is_lazy(image):
            labels.data = np.array(finest)
            return
    # An object is stored at the resolution at which it was segmented, so multiscale labels need the
    # same levels as their image.
    shapes = shapes_of(image if labels.multiscale and image.multiscale else labels)
    levels = empty_pyramid(shapes, finest.dtype)
    levels[0].arrays[0].copy_from(finest)
    labels.data = levels if labels.multiscale else levels[0]
