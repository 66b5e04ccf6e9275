"""FreeSurfer's MGH and its gzipped form MGZ. nibabel parses the header, and we read the pixels."""

from pathlib import Path
from typing import Any

from nibabel.freesurfer.mghformat import MGHHeader
from numpy.typing import NDArray

from geoseg.io._axes import SWAP_RAS_AND_LPS, Axis, PatientGrid, check_size
from geoseg.io._image import Source
from geoseg.io._image_files import streams
from geoseg.io._scan import Choice, Scan

_HEADER_BYTES = 284
# The header starts with its version as a big-endian int32, whose lowest byte must be 1.
_VERSION_BYTE = 3
# This is the size of the header's own fields. nibabel's dtype also has the fields of the file's
# footer, so the size is the offset of the first of those, "tr".
_FIELD_BYTES = MGHHeader.template_dtype.fields["tr"][1]


def read(path: Path, choice: Choice) -> Scan:
    """Read a volume, or a series of volumes."""
    with streams.open_binary(path) as file:
        data = file.read(_HEADER_BYTES)
    if len(data) < _HEADER_BYTES or data[_VERSION_BYTE] != 1:
        raise ValueError("it has no whole MGH header")
    header = MGHHeader(data[:_FIELD_BYTES], check=False)
    # The shape is (x, y, z, time).
    shape, dtype = tuple(map(int, header["dims"])), header.get_data_dtype()
    check_size(*shape[:3])
    grid = PatientGrid.of(SWAP_RAS_AND_LPS @ header.get_affine(), ["mm"] * 3)
    space = [Axis("space", shape[axis], grid.spacing[axis], "mm") for axis in (2, 1, 0)]

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        check_size(len(range(shape[3])[times]), *shape[:3])
        (array,) = streams.read_volumes(path, _HEADER_BYTES, dtype, shape, times)
        return array.astype(dtype.newbyteorder("=")), Source(grid)

    return Scan([Axis("time", shape[3]), *space], load, Source(grid))
