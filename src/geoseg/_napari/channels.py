"""Which of a viewer's layers are images to segment, and which are channels of one image."""

import numpy as np
from napari import layers
from napari.components import ViewerModel

from geoseg._napari import geometry, metadata_keys


def images_in(viewer: ViewerModel) -> list[layers.Image]:
    """Return a viewer's image layers, without any that the plugin has drawn."""
    return [
        layer
        for layer in viewer.layers
        if isinstance(layer, layers.Image) and metadata_keys.OVERLAY not in layer.metadata
    ]


def channels_of(image: layers.Image, viewer: ViewerModel) -> list[layers.Image]:
    """Return an image layer together with the visible layers that are its other channels.

    napari does not record which layers belong together. It shows an image's first channel as a
    layer with any blending mode, and each further channel as an additive layer above that one.
    """
    if image.rgb:
        return [image]
    shapes, affine = geometry.shapes_of(image), geometry.affine_of(image)
    group: list[layers.Image] = []
    for layer in images_in(viewer):
        if layer.rgb or geometry.shapes_of(layer) != shapes:
            continue
        if not np.allclose(geometry.affine_of(layer), affine):
            continue
        if layer.blending != "additive":
            # This layer starts another group of channels.
            if image in group:
                break
            group = []
        group.append(layer)
    channels = [layer for layer in group if layer.visible or layer is image]
    return channels or [image]
