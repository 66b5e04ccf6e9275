"""MetaImage. SimpleITK reads the pixels, once we have checked that they are all there."""

import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from geoseg.io._axes import check_size
from geoseg.io._files import with_existing
from geoseg.io._image import Image, grid_of
from geoseg.io._image_files import itk, streams
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

_LONGEST_HEADER = 16 << 20  # In bytes.
_MOST_FILES = 100_000  # A pattern such as s%03d.raw is expanded to at most this many names.
_BYTES = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8, "FLOAT": 4, "DOUBLE": 8}
_PACKED_ENDINGS = ".gz", ".Z"  # ITK tries these if a data file is missing.


class _Header(NamedTuple):
    """A header's fields, and where its pixels are."""

    fields: dict[str, str]
    sizes: list[int]
    data_files: list[Path]  # This is empty if the pixels follow the header.
    files_needed: int
    length: int  # In bytes.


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
    sizes = [int(float(size)) for size in fields.get("DimSize", "").split()] or [1]
    if named.upper() == "LOCAL":
        names, needed = [], 0
    elif named.startswith("LIST"):
        # ITK skips a last name that has no line break after it.
        names = [os.fsdecode(line.strip()) for line in rest.split(b"\n")[:-1]]
        axes_in_a_file = int(found[0]) if (found := re.search(r"[1-9]", named)) else -1
        needed = math.prod(sizes[axes_in_a_file:])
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
    step = (last - first) // max(count, 1) if len(given) == 2 else 1
    step = given[2] if len(given) == 3 else step
    if step <= 0:
        raise ValueError("its ElementDataFile needs a first number, a last one and a step above 0")
    return [pattern[1] % number for number in range(first, last + 1, step)[:_MOST_FILES]]


def files(path: Path) -> list[Path]:
    """Return a header, and the files that hold its pixels."""
    return with_existing(path, _header(path).data_files)


def _check_pixels(path: Path) -> None:
    """Refuse missing or damaged pixels, in whose place ITK would leave uninitialised memory."""
    fields, sizes, data_files, needed, length = _header(path)
    if len(data_files) < needed:
        raise ValueError(
            f"it needs {needed} data files, but names {len(data_files)}; in a list, each name "
            "must end with a line break"
        )
    channels = int(fields.get("ElementNumberOfChannels", 1))
    check_size(*sizes, channels)
    kind = re.sub("^MET_U?|_ARRAY$", "", fields.get("ElementType", ""))
    share = math.prod(sizes) * channels * _BYTES.get(kind, 1) // max(needed, 1)
    packed = fields.get("CompressedData", "").upper().startswith(("T", "1"))
    is_text = fields.get("BinaryData", "").upper().startswith(("F", "0"))
    skipped = max(int(fields.get("HeaderSize", 0)), 0)
    for data_file in data_files[:needed] or [path]:
        if not data_file.is_file():
            raise ValueError(f"its data file {data_file.name} is missing")
        ending_was_added = data_file.name in (
            Path(fields["ElementDataFile"] + end).name for end in _PACKED_ENDINGS
        )
        with data_file.open("rb") as file:
            start = file.seek(skipped or (0 if data_files else length))
            if packed or ending_was_added:
                size = streams.unpacked_size(file)
            else:
                size = file.seek(0, os.SEEK_END) - start
        if size < share and not is_text:
            raise ValueError(streams.CUT_SHORT)


def read(path: Path, choice: Choice) -> Scan:
    """Read MetaImage, whose fourth axis is time."""
    _check_pixels(path)
    reader, fields = itk.opened(path, "MetaImageIO"), _header(path).fields
    spaced, count = "ElementSpacing" in fields or "ElementSize" in fields, reader.GetDimension()
    unit = fields.get("DistanceUnits", "").strip("?")
    return itk.scan(
        reader, {"spacings": ["1" if spaced else "nan"] * count, "units": [unit] * count}
    )


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store labels on the image's grid."""
    grid = grid_of(like)
    data = itk.encoded(labels, grid, end, {}, _check_pixels)
    if set(grid.units) in ({"µm"}, {"cm"}):  # Besides mm, the format knows only these.
        line = f"\nDistanceUnits = {itk.unit_names(grid)[0]}\nDimSize ="
        data = data.replace(b"\nDimSize =", line.encode(), 1)
    return data
