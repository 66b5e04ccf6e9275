"""NumPy's own files, which have no geometry."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from geoseg.io._image import Image, check_size


def read(path: Path) -> Image:
    """Read a 2-D or 3-D array as grey, and a 4-D one as a volume with its channels last."""
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, _ = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    check_size(*shape)
    array = np.load(path, allow_pickle=False)
    if array.ndim == 4 and array.shape[-1] <= 4:
        return Image(array, (1.0,) * 3, channel_axis=-1)
    return Image(array, (1.0,) * array.ndim)


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store the array as it is."""
    file = io.BytesIO()
    np.save(file, labels)
    return file.getvalue()
