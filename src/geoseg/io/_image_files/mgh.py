"""FreeSurfer's MGH, whose header nibabel reads."""

from pathlib import Path
from typing import Any

import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader
from numpy.typing import NDArray

from geoseg.io._axes import Axis, Frame, check_size
from geoseg.io._image import Source
from geoseg.io._image_files import streams
from geoseg.io._scan import Choice, Scan

_HEADER_BYTES = 284
_RAS_TO_LPS = np.diag([-1, -1, 1, 1])


def read(path: Path, choice: Choice) -> Scan:
    """Read a volume, or a series of them."""
    with streams.opened(path) as file:
        data = file.read(_HEADER_BYTES)
    if len(data) < _HEADER_BYTES or int.from_bytes(data[:4]) & 0xFF != 1:
        raise ValueError("it has no whole MGH header")
    header = MGHHeader(data[: MGHHeader.template_dtype.fields["tr"][1]], check=False)
    shape, dtype = tuple(map(int, header["dims"])), header.get_data_dtype()
    check_size(*shape[:3])
    grid = Frame.of(_RAS_TO_LPS @ header.get_affine(), ["mm"] * 3)
    space = [Axis("space", n, step, "mm") for n, step in zip(shape, grid.spacing, strict=False)]

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        check_size(len(range(shape[3])[times]), *shape[:3])
        (array,) = streams.read_volumes(path, _HEADER_BYTES, dtype, shape, times)
        return array.astype(dtype.newbyteorder("=")), Source(grid)

    return Scan([Axis("time", shape[3]), *space[::-1]], load, Source(grid))
