"""MetaImage, as .mha or as a .mhd header with separate data files.

SimpleITK reads the grid, but we read binary pixels ourselves. If a data file is missing, short or
damaged, ITK returns uninitialised memory and reports no error.
"""

import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg.io._axes import check_size
from geoseg.io._files import with_existing
from geoseg.io._image import Image, grid_of
from geoseg.io._image_files import itk, streams
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

_MOST_HEADER_BYTES = 16 << 20
# This is NumPy's type for each ElementType, without its prefix MET_. A LONG always has 32 bits.
_DTYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG": "i4",
    "ULONG": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
# If a data file is missing, ITK looks for a compressed one with one of these endings added.
_COMPRESSED_ENDINGS = ".gz", ".Z"
# This HeaderSize means that the pixels are the last bytes of their file.
_PIXELS_AT_END = -1


class _Header(NamedTuple):
    """A header's fields, and where its pixels are.

    Attributes
    ----------
    fields : dict
        The value of each field, by its name.
    sizes : list of int
        The length of each axis, x first.
    data_files : list of Path
        The data files that the header names. The list is empty if the pixels follow the header.
    files_needed : int
        The number of data files that the pixels are divided among, or 0 if they follow the header.
    length : int
        The header's size in bytes.
    """

    fields: dict[str, str]
    sizes: list[int]
    data_files: list[Path]
    files_needed: int
    length: int

    def flag(self, name: str, default: bool = False) -> bool:
        """Read a field that is true or false."""
        if name not in self.fields:
            return default
        return self.fields[name].startswith(("T", "t", "1"))


def _read_header(path: Path) -> _Header:
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        # ElementDataFile is always the last field.
        while "ElementDataFile" not in fields:
            line = file.readline(_MOST_HEADER_BYTES)
            if not line or file.tell() >= _MOST_HEADER_BYTES:
                raise ValueError("it is damaged: its header has no ElementDataFile")
            if field := re.match(rb"\s*(\w+)\s*[=:](.*)", line):
                name, value = field[1].decode(), field[2].strip()
                is_path = name == "ElementDataFile"
                fields[name] = os.fsdecode(value) if is_path else value.decode(errors="replace")
        length, data_file = file.tell(), fields["ElementDataFile"]
        # After "LIST", every line is the name of a file.
        listing = file.read(_MOST_HEADER_BYTES) if data_file.startswith("LIST") else b""

    ndim = int(fields.get("NDims", 0))
    sizes = [int(float(size)) for size in fields.get("DimSize", "").split()[:ndim]]
    if min(sizes, default=0) < 1:
        raise ValueError("it is damaged: its NDims or DimSize is missing, or less than 1")

    if data_file.upper() == "LOCAL":
        names, needed = [], 0
    elif data_file.startswith("LIST"):
        names = [os.fsdecode(line.strip()) for line in listing.splitlines() if line.strip()]
        # "LIST 2D" says that each file has two axes. By default, each has all but the last.
        digits = re.search(r"\d+", data_file)
        axes_per_file = int(digits[0]) if digits else 0
        needed = math.prod(sizes[axes_per_file:]) if 0 < axes_per_file <= len(sizes) else sizes[-1]
    elif "%" in data_file:
        names, needed = _expand_pattern(data_file, sizes[-1]), sizes[-1]
    else:
        options = [data_file + ending for ending in ("", *_COMPRESSED_ENDINGS)]
        existing = (name for name in options if (path.parent / name).is_file())
        names, needed = [next(existing, data_file)], 1
    return _Header(fields, sizes, [path.parent / name for name in names], needed, length)


def _expand_pattern(data_file: str, count: int) -> list[str]:
    """Return the file names that a value such as "s%03d.raw 1 40 1" stands for, as ITK does.

    The optional numbers after the pattern are the first file's number, the last's, and the step.
    """
    pattern = re.fullmatch(r"([^%]*%\d{0,2}[di][^%]*?)((?: +-?\d+){0,3})", data_file)
    if not pattern:
        raise ValueError("its ElementDataFile has a % sign, but is no pattern such as s%03d.raw")
    given = list(map(int, pattern[2].split()))
    first = given[0] if given else 1
    last = given[1] if len(given) > 1 else first + count - 1
    step = given[2] if len(given) > 2 else max((last - first) // count, 1)
    return streams.numbered_files(pattern[1], first, last, step)


def files(path: Path) -> list[Path]:
    """Return a header, and the files that hold its pixels."""
    return with_existing(path, _read_header(path).data_files)


def _stored_dtype(header: _Header) -> np.dtype[Any]:
    name = re.sub("^MET_|_ARRAY$", "", header.fields.get("ElementType", ""))
    if name not in _DTYPES:
        raise ValueError(f"it is damaged or not supported: its ElementType is {name[:40]!r}")
    big_endian = header.flag("BinaryDataByteOrderMSB", header.flag("ElementByteOrderMSB"))
    return np.dtype(_DTYPES[name]).newbyteorder(">" if big_endian else "<")


def _read_binary_pixels(path: Path) -> NDArray[Any]:
    """Load the pixels as (..., z, y, x, channels). Refuse any that are missing or damaged."""
    header = _read_header(path)
    fields, data_files, needed = header.fields, header.data_files, header.files_needed
    if len(data_files) < needed:
        raise ValueError(f"it needs {needed} data files, but names {len(data_files)}")
    dtype = _stored_dtype(header)
    shape = *header.sizes[::-1], int(fields.get("ElementNumberOfChannels", 1))
    check_size(*shape)
    bytes_per_file = math.prod(shape) * dtype.itemsize // max(needed, 1)
    bytes_to_skip = int(fields.get("HeaderSize", 0))
    compressed_files = [
        path.parent / (fields["ElementDataFile"] + ending) for ending in _COMPRESSED_ENDINGS
    ]

    data = bytearray()
    for data_file in data_files[:needed] or [path]:
        if not data_file.is_file():
            raise ValueError(f"its data file {data_file.name} is missing")
        is_compressed = header.flag("CompressedData") or data_file in compressed_files
        start = 0 if data_files else header.length
        if bytes_to_skip > 0:
            start = bytes_to_skip
        elif bytes_to_skip == _PIXELS_AT_END and not is_compressed:
            start = max(data_file.stat().st_size - bytes_per_file, start)
        end = len(data) + bytes_per_file
        with data_file.open("rb") as file:
            file.seek(start)
            parts = streams.decompressed_parts(file) if is_compressed else streams.raw_parts(file)
            # The loop goes on after the last pixel, so that a stream's checksum is verified.
            for part in parts:
                data += part[: end - len(data)]
        if len(data) < end:
            raise ValueError(streams.CUT_SHORT)
    return np.frombuffer(data, dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)


def read(path: Path, choice: Choice) -> Scan:
    """Read a file. Its fourth axis, if it has one, is time."""
    header = _read_header(path)
    reader = itk.read_header(path, "MetaImageIO")
    if header.flag("BinaryData", default=True):
        array = _read_binary_pixels(path)
    elif header.files_needed <= 1:
        array = itk.pixels(reader)
    else:
        raise ValueError("its pixels are text in several files; save it as binary")
    # `itk.scan` expects the fields of a NRRD header, so build those. It reads "spacings" only to
    # learn whether the file has a spacing, so any number will do.
    has_spacing = "ElementSpacing" in header.fields or "ElementSize" in header.fields
    unit = header.fields.get("DistanceUnits", "").strip("?")
    ndim = reader.GetDimension()
    fields = {"spacings": ["1" if has_spacing else "nan"] * ndim, "units": [unit] * ndim}
    return itk.scan(reader, fields, array)


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Store labels on the scan's grid."""
    grid = grid_of(like)
    data = itk.encoded(labels, grid, ending, {}, _read_binary_pixels)
    # ITK does not write DistanceUnits, whose only values besides mm are these two.
    if set(grid.units) in ({"µm"}, {"cm"}):
        line = f"\nDistanceUnits = {itk.unit_names(grid)[0]}\nDimSize ="
        data = data.replace(b"\nDimSize =", line.encode(), 1)
    return data
