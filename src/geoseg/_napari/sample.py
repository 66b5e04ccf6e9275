"""The sample image that opens when no file is given."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SHAPE = 300, 400
# A cell is centred on each pair of these rows and columns.
_CENTRE_ROWS = range(55, 300, 95)
_CENTRE_COLUMNS = range(55, 400, 97)
# Each cell's radius is drawn from this range, in pixels.
_CELL_RADII = 28, 38
# A cell is this much brighter than the background, and its nucleus as much brighter again.
_CONTRAST = 0.3


def cells() -> list[tuple[NDArray[np.float32], dict[str, Any], str]]:
    """Return napari's layer data for a picture of cells with nuclei. It is the same every time."""
    rng = np.random.default_rng(0)
    points = np.moveaxis(np.indices(_SHAPE), 0, -1)
    image = rng.normal(loc=0.15, scale=0.03, size=_SHAPE)
    for centre in product(_CENTRE_ROWS, _CENTRE_COLUMNS):
        distortion = rng.normal(loc=np.eye(2), scale=0.1)
        # This distance from the centre is 1 on the cell's boundary.
        distance = np.linalg.norm((points - centre) @ distortion, axis=-1)
        distance /= rng.uniform(*_CELL_RADII)
        cell = _soft_disc(distance, radius=1, sharpness=15)
        nucleus = _soft_disc(distance, radius=0.4, sharpness=30)
        image += _CONTRAST * cell + _CONTRAST * nucleus
    return [(image.astype(np.float32), {"name": "cells"}, "image")]


def _soft_disc(distance: NDArray[Any], radius: float, sharpness: float) -> NDArray[Any]:
    """Return 1 inside a radius and 0 outside, with a ramp of width `1 / sharpness` between."""
    return np.asarray(np.clip(sharpness * (radius - distance), 0, 1))
