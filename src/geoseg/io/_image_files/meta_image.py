"""MetaImage: the grid through SimpleITK, and the pixels by ourselves.

Where a data file is missing, short or damaged, ITK gives uninitialised memory and no error.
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

_LONGEST_HEADER = 16 << 20  # In bytes.
_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_PACKED_ENDINGS = ".gz", ".Z"  # ITK tries these if a data file is missing.


class _Header(NamedTuple):
    """A header's fields, and where its pixels are."""

    fields: dict[str, str]
    sizes: list[int]
    data_files: list[Path]  # This is empty if the pixels follow the header.
    files_needed: int
    length: int  # In bytes.

    def flag(self, name: str, default: bool = False) -> bool:
        """Read a field that is true or false."""
        return self.fields[name][:1] in ("T", "t", "1") if name in self.fields else default


def _header(path: Path) -> _Header:
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in fields:
            if not (line := file.readline(_LONGEST_HEADER)) or file.tell() >= _LONGEST_HEADER:
                raise ValueError("it is damaged: its header has no ElementDataFile")
            if field := re.match(rb"\s*(\w+)\s*[=:](.*)", line):
                name, value = field[1].decode(), field[2].strip()
                is_path = name == "ElementDataFile"
                fields[name] = os.fsdecode(value) if is_path else value.decode(errors="replace")
        length, named = file.tell(), fields["ElementDataFile"]
        rest = file.read(_LONGEST_HEADER) if named.startswith("LIST") else b""
    given = fields.get("DimSize", "").split()[: int(fields.get("NDims", 0))]
    sizes = [int(float(size)) for size in given]
    if min(sizes, default=0) < 1:
        raise ValueError("it is damaged: its NDims or DimSize is missing, or less than 1")
    if named.upper() == "LOCAL":
        names, needed = [], 0
    elif named.startswith("LIST"):
        names = [os.fsdecode(line.strip()) for line in rest.splitlines() if line.strip()]
        # LIST 2D says that each file has two axes. The default is all but the last.
        stated = int(found[0]) if (found := re.search(r"\d+", named)) else 0
        needed = math.prod(sizes[stated:]) if 0 < stated <= len(sizes) else sizes[-1]
    elif "%" in named:
        names, needed = _expanded(named, sizes[-1]), sizes[-1]
    else:
        tried = [named + end for end in ("", *_PACKED_ENDINGS)]
        names, needed = [next((n for n in tried if (path.parent / n).is_file()), named)], 1
    return _Header(fields, sizes, [path.parent / name for name in names], needed, length)


def _expanded(named: str, count: int) -> list[str]:
    """Expand a pattern as ITK does. Its first number, last number and step are optional."""
    pattern = re.fullmatch(r"([^%]*%\d{0,2}[di][^%]*?)((?: +-?\d+){0,3})", named)
    if not pattern:
        raise ValueError("its ElementDataFile has a % sign, but is no pattern such as s%03d.raw")
    given = list(map(int, pattern[2].split()))
    first = given[0] if given else 1
    last = given[1] if len(given) > 1 else first + count - 1
    step = given[2] if len(given) > 2 else max((last - first) // count, 1)
    return streams.numbered_files(pattern[1], first, last, step)


def files(path: Path) -> list[Path]:
    """Return a header, and the files that hold its pixels."""
    return with_existing(path, _header(path).data_files)


def _pixels(path: Path) -> NDArray[Any]:
    """Load binary pixels, with every axis and then the components."""
    header = _header(path)
    fields, sizes, data_files, needed, length = header
    if len(data_files) < needed:
        raise ValueError(f"it needs {needed} data files, but names {len(data_files)}")
    kind = re.sub("^MET_|_ARRAY$", "", fields.get("ElementType", ""))
    if kind not in _TYPES:
        raise ValueError(f"it is damaged or not supported: its ElementType is {kind[:40]!r}")
    big_endian = header.flag("BinaryDataByteOrderMSB", header.flag("ElementByteOrderMSB"))
    dtype = np.dtype(_TYPES[kind]).newbyteorder(">" if big_endian else "<")
    shape = *sizes[::-1], int(fields.get("ElementNumberOfChannels", 1))
    check_size(*shape)
    share, data = math.prod(shape) * dtype.itemsize // max(needed, 1), bytearray()
    skipped = int(fields.get("HeaderSize", 0))
    with_added_ending = [path.parent / (fields["ElementDataFile"] + end) for end in _PACKED_ENDINGS]
    for data_file in data_files[:needed] or [path]:
        if not data_file.is_file():
            raise ValueError(f"its data file {data_file.name} is missing")
        packed = header.flag("CompressedData") or data_file in with_added_ending
        start, end = 0 if data_files else length, len(data) + share
        if skipped > 0:
            start = skipped
        elif skipped == -1 and not packed:  # The pixels are then the last bytes of the file.
            start = max(data_file.stat().st_size - share, start)
        with data_file.open("rb") as file:
            file.seek(start)
            for piece in streams.unpacked(file) if packed else streams.plain(file):
                data += piece[: end - len(data)]
        if len(data) < end:
            raise ValueError(streams.CUT_SHORT)
    return np.frombuffer(data, dtype).reshape(shape).astype(_TYPES[kind], copy=False)


def read(path: Path, choice: Choice) -> Scan:
    """Read MetaImage, whose fourth axis is time."""
    header = _header(path)
    reader, fields = itk.opened(path, "MetaImageIO"), header.fields
    if header.flag("BinaryData", default=True):
        array = _pixels(path)
    elif header.files_needed <= 1:
        array = itk.pixels(reader)
    else:
        raise ValueError("its pixels are text in several files; save it as binary")
    spaced, count = "ElementSpacing" in fields or "ElementSize" in fields, reader.GetDimension()
    unit = fields.get("DistanceUnits", "").strip("?")
    return itk.scan(
        reader, {"spacings": ["1" if spaced else "nan"] * count, "units": [unit] * count}, array
    )


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store labels on the image's grid."""
    grid = grid_of(like)
    data = itk.encoded(labels, grid, end, {}, _pixels)
    if set(grid.units) in ({"µm"}, {"cm"}):  # Besides mm, the format knows only these.
        line = f"\nDistanceUnits = {itk.unit_names(grid)[0]}\nDimSize ="
        data = data.replace(b"\nDimSize =", line.encode(), 1)
    return data
