"""NumPy's .npy files, which have no geometry."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from geoseg.io._axes import Axis, check_size
from geoseg.io._image import Image
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

# The last axis of a 4-D array is taken as channels if it is no longer than RGBA.
_MOST_CHANNELS = 4


def read(path: Path, choice: Choice) -> Scan:
    """Read an array. The file does not say what its axes are, so their kinds stay unknown."""
    with path.open("rb") as file:
        if npy.read_magic(file) == (1, 0):
            shape, _, _ = npy.read_array_header_1_0(file)
        else:
            shape, _, _ = npy.read_array_header_2_0(file)
    check_size(*shape)
    array = np.load(path, allow_pickle=False)
    axes = [Axis(None, length) for length in shape]
    if len(shape) == 4 and shape[-1] <= _MOST_CHANNELS and choice.channel_axis is None:
        axes[-1] = Axis("channel", shape[-1])
    return Scan(axes, array)


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Store the array as it is."""
    file = io.BytesIO()
    np.save(file, labels)
    return file.getvalue()
