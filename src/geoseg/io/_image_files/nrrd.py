"""NRRD, and 3D Slicer's .seg.nrrd. SimpleITK reads the pixels, once we have checked them."""

import math
import os
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from geoseg.io._axes import MILLIMETRES, Frame, check_size
from geoseg.io._files import with_existing
from geoseg.io._image import Image, grid_of
from geoseg.io._image_files import itk, slicer_segments, streams
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

_LONGEST_HEADER = 16 << 20  # In bytes. Slicer writes about 500 for each segment.


class _Header(NamedTuple):
    """The parts of a header that ITK does not report."""

    fields: dict[str, str]  # The names are in lower case.
    data_files: list[Path]  # This is empty if the pixels follow the header.
    length: int  # In bytes.

    def words(self, name: str) -> list[str]:
        """Split a field, keeping each quoted text and each vector in brackets whole."""
        found = re.findall(r'"[^"]*"|\([^()]*\)|\S+', self.fields.get(name, ""))
        return [word.strip('"') for word in found]


def _header(path: Path) -> _Header:
    fields: dict[str, str] = {}
    names: list[str] = []
    length = 0
    # Latin-1 keeps one character for each byte, and text mode knows every kind of line break.
    with path.open(encoding="latin-1", newline="") as file:
        while text := file.readline(_LONGEST_HEADER):
            if (length := length + len(text)) >= _LONGEST_HEADER:
                raise ValueError(f"its header is over the limit of {_LONGEST_HEADER >> 20} MB")
            if not (line := text.rstrip("\r\n").encode("latin-1")):
                break
            if fields.get("data file", "").startswith("LIST"):
                names.append(os.fsdecode(line))
            elif field := re.match(rb"([a-zA-Z ]+): (.*)", line):
                name = field[1].decode().lower().replace("datafile", "data file")
                value, is_path = field[2].strip(), name == "data file"
                fields[name] = os.fsdecode(value) if is_path else value.decode(errors="replace")
    if "data file" in fields and not names:
        names = _expanded(fields["data file"])
    return _Header(fields, [path.parent / name for name in names], length)


def _expanded(name: str) -> list[str]:
    """Return the names that a pattern with its first number, last number and step stands for."""
    pattern = re.fullmatch(r"([^%]*%\d{0,2}d\S*)((?:\s+-?\d+){3})(?:\s+\d)?", name)
    if not pattern:
        return [name]
    first, last, step = map(int, pattern[2].split())
    return streams.numbered_files(pattern[1], first, last, step)


def files(path: Path) -> list[Path]:
    """Return a header, and the files that hold its pixels."""
    return with_existing(path, _header(path).data_files)


def _check_pixels(path: Path) -> None:
    """Refuse missing or damaged pixels, before ITK sets aside memory for them."""
    header = _header(path)
    if "encoding" not in header.fields:
        raise ValueError("it is damaged: its header gives no encoding")
    packed, size = header.fields["encoding"].lower() in ("gz", "gzip"), 0
    skipped_lines = int(header.fields.get("line skip", header.fields.get("lineskip", 0)))
    for data_file in header.data_files or [path]:
        if not data_file.is_file():
            raise ValueError(f"its data file {data_file.name} is missing")
        with data_file.open("rb") as file:
            file.seek(0 if header.data_files else header.length)
            for _ in zip(range(skipped_lines), file, strict=False):
                pass
            if packed:  # ITK stops once it has enough bytes, and so never sees the checksum.
                size += sum(map(len, streams.unpacked(file)))
            else:
                size += data_file.stat().st_size - file.tell()
    # Each value takes at least a byte. ITK itself notices a smaller shortfall.
    sizes = list(map(int, header.words("sizes")))
    check_size(*sizes)
    if size < math.prod(sizes):
        raise ValueError(streams.CUT_SHORT)


def read(path: Path, choice: Choice) -> Scan:
    """Read NRRD. Its one axis that is not space may be anywhere."""
    header = _header(path)
    wanted = "kinds", "spacings", "space directions", "space units", "units"
    fields = {name: header.words(name) for name in wanted if name in header.fields}
    directions = fields.get("space directions", [])
    kinds = fields.get("kinds", ["domain"] * len(directions))
    pairs = zip(kinds, directions, strict=False)
    listed = ["list" if d == "none" and k in ("time", "domain") else k for k, d in pairs]
    spacings = [step.lower() for step in fields.get("spacings", [])]
    if not kinds and len(spacings) == 4 and spacings.count("nan") == 1:
        fields["kinds"] = ["time" if step == "nan" else "domain" for step in spacings]
    _check_pixels(path)
    if not directions or listed == kinds:
        return _scan(path, fields, choice)
    # ITK takes an axis with no direction only under the kind `list`, so it gets an edited copy.
    line = f"kinds: {' '.join(listed)}\n".encode()
    data = path.read_bytes()
    data = re.sub(rb"(?m)^kinds:.*\n", b"", data, count=1) if "kinds" in fields else data
    data = re.sub(rb"(?m)^(?=space directions:)", line, data, count=1)
    if header.data_files:
        folder = os.fsencode(path.absolute().parent)
        data = re.sub(rb"(?m)^data ?file: *+(?!/|.:)", lambda m: m[0] + folder + b"/", data)
    with tempfile.TemporaryDirectory() as name:
        (copy := Path(name, f"image{path.suffix.lower()}")).write_bytes(data)
        return _scan(copy, fields | {"kinds": listed}, choice)


def _scan(path: Path, fields: dict[str, list[str]], choice: Choice) -> Scan:
    reader = itk.opened(path, "NrrdImageIO")
    scan = itk.scan(reader, fields, itk.pixels(reader))
    return slicer_segments.with_segments(scan, partial(itk.tag, reader), choice.segment)


def _encoded(labels: NDArray[Any], grid: Frame, keys: dict[str, str]) -> bytes:
    data = itk.encoded(labels, grid, ".nrrd", keys, _check_pixels)
    if set(grid.units) != {"mm"} and set(grid.units) <= set(MILLIMETRES):
        line = "".join(f' "{name}"' for name in itk.unit_names(grid))
        data = data.replace(b"\nencoding:", f"\nspace units:{line}\nencoding:".encode(), 1)
    return data


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store labels on the image's grid. A .seg.nrrd always has three axes and names."""
    if end != ".seg.nrrd":
        return _encoded(labels, grid_of(like), slicer_segments.keys(labels, names) if names else {})
    labels, grid = labels.reshape((1, *labels.shape)[-3:]), grid_of(like)
    if len(grid.origin) == 2:
        grid = Frame.of(grid.affine(), [*grid.units, grid.units[0]])
    return _encoded(labels, grid, slicer_segments.keys(labels, names))
