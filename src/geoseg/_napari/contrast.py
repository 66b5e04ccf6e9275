"""Windows of intensity in which to show a scan. They change only what is seen."""

from contextlib import suppress
from typing import Any

import numpy as np

from geoseg import io
from geoseg.io._image import source_of

WINDOW = "geoseg window"  # In a layer's metadata, the window that it is first shown in.

# The usual windows for CT, in Hounsfield units.
PRESETS = {
    "Soft tissue": (-160.0, 240.0),
    "Liver": (-20.0, 140.0),
    "Lung": (-1350.0, 150.0),
    "Bone": (-500.0, 1300.0),
    "Brain": (0.0, 80.0),
}


def looks_like_ct(image: io.Image) -> bool:
    """Tell whether an image has both air and soft tissue, if its values are Hounsfield units."""
    values = image.array.ravel()[:: image.array.size // 100_000 * 2 + 1]
    air, tissue = (values > -1100) & (values < -900), (values > -150) & (values < 150)
    return image.channel_axis is None and min(air.mean(), tissue.mean()) > 0.02


def first_window(image: io.Image) -> tuple[float, float] | None:
    """Return the window that a DICOM CT names, or else that for soft tissue. Others get None."""
    if not (planes := source_of(image).planes):
        return PRESETS["Soft tissue"] if looks_like_ct(image) else None
    middle = planes[len(planes) // 2]
    if middle.header.get("Modality") != "CT":
        return None
    with suppress(ValueError, TypeError, IndexError):
        names = "WindowCenter", "WindowWidth"
        centre, width = (float(np.ravel(middle.tags.get(name))[0]) for name in names)
        if 0 < width < np.inf and np.isfinite(centre):
            return centre - width / 2, centre + width / 2
    return PRESETS["Soft tissue"]


def show_first_window(event: Any) -> None:  # noqa: ANN401
    """Set the window of a layer that has just been added. Its slider keeps the whole range."""
    if window := event.value.metadata.pop(WINDOW, None):
        event.value.contrast_limits = window
