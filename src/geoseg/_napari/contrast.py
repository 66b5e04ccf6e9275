"""The intensity windows in which a CT is shown. They change only what is seen, never a mask."""

from contextlib import suppress
from typing import Any

import numpy as np

from geoseg import io
from geoseg._napari import metadata_keys
from geoseg.io._image import source_of

# These are the usual windows for CT, as their least and greatest Hounsfield units.
PRESETS = {
    "Soft tissue": (-160.0, 240.0),
    "Liver": (-20.0, 140.0),
    "Lung": (-1350.0, 150.0),
    "Bone": (-500.0, 1300.0),
    "Brain": (0.0, 80.0),
}

# An image counts as a CT if more than `_LEAST_SHARE` of its pixels lie in each of these ranges of
# Hounsfield units.
_AIR = -1100, -900
_SOFT_TISSUE = -150, 150
_LEAST_SHARE = 0.02
# The shares of a large image are estimated from at most this many pixels, at equal intervals.
_MAX_SAMPLES = 100_000


def looks_like_ct(image: io.Image) -> bool:
    """Tell whether an image has the Hounsfield units of both air and soft tissue."""
    if image.channel_axis is not None:
        return False
    # An odd stride visits every column of an image whose width is a power of two.
    stride = image.array.size // _MAX_SAMPLES * 2 + 1
    values = image.array.ravel()[::stride]
    shares = [((values > low) & (values < high)).mean() for low, high in (_AIR, _SOFT_TISSUE)]
    return bool(min(shares) > _LEAST_SHARE)


def initial_window(image: io.Image) -> tuple[float, float] | None:
    """Return the window to open a CT in, or None for any other image.

    It is the window in the DICOM header if that has a valid one, and otherwise that of soft tissue.
    """
    dicom_planes = source_of(image).planes
    if not dicom_planes:
        return PRESETS["Soft tissue"] if looks_like_ct(image) else None
    middle = dicom_planes[len(dicom_planes) // 2]
    if middle.header.get("Modality") != "CT":
        return None
    with suppress(ValueError, TypeError, IndexError):
        # Each tag may be missing, or may list several windows, of which the first is used.
        centre = float(np.ravel(middle.tags.get("WindowCenter"))[0])
        width = float(np.ravel(middle.tags.get("WindowWidth"))[0])
        if 0 < width < np.inf and np.isfinite(centre):
            return centre - width / 2, centre + width / 2
    return PRESETS["Soft tissue"]


def apply_initial_window(event: Any) -> None:  # noqa: ANN401
    """Set the contrast limits of a layer that has just been added to a viewer.

    If the limits were passed to the layer's constructor, napari would also narrow the range of its
    contrast slider to them.
    """
    layer = event.value
    window = layer.metadata.pop(metadata_keys.INITIAL_WINDOW, None)
    if window is not None:
        layer.contrast_limits = window
