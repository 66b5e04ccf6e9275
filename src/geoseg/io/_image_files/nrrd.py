"""NRRD, and 3D Slicer's .seg.nrrd.

SimpleITK reads the pixels. We parse the header too, for the kinds and units of the axes, and to
check that the pixels are complete before ITK allocates memory for them.
"""

import math
import os
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from geoseg.io._axes import MILLIMETRES, PatientGrid, check_size
from geoseg.io._files import with_existing
from geoseg.io._image import Image, grid_of
from geoseg.io._image_files import itk, slicer_segments, streams
from geoseg.io._placing import three_axes
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

# This leaves room for many segments, since Slicer writes about 500 bytes for each.
_MOST_HEADER_BYTES = 16 << 20
_AXIS_FIELDS = "kinds", "spacings", "space directions", "space units", "units"


class _Header(NamedTuple):
    """The parts of a header that ITK does not report.

    Attributes
    ----------
    fields : dict
        The value of each field, by its name in lower case.
    data_files : list of Path
        The files that hold the pixels. The list is empty if the pixels follow the header.
    length : int
        The header's size in bytes.
    """

    fields: dict[str, str]
    data_files: list[Path]
    length: int

    def words(self, name: str) -> list[str]:
        """Split a field at its spaces, keeping each quoted text and each bracketed vector whole."""
        words = re.findall(r'"[^"]*"|\([^()]*\)|\S+', self.fields.get(name, ""))
        return [word.strip('"') for word in words]


def _read_header(path: Path) -> _Header:
    fields: dict[str, str] = {}
    file_names: list[str] = []
    length = 0
    # Latin-1 keeps one character for each byte, and text mode knows every kind of line break.
    with path.open(encoding="latin-1", newline="") as file:
        while text := file.readline(_MOST_HEADER_BYTES):
            length += len(text)
            if length >= _MOST_HEADER_BYTES:
                raise ValueError(f"its header is over the limit of {_MOST_HEADER_BYTES >> 20} MB")
            line = text.rstrip("\r\n").encode("latin-1")
            if not line:  # An empty line ends the header.
                break
            # After "data file: LIST", every line is the name of a file.
            if fields.get("data file", "").startswith("LIST"):
                file_names.append(os.fsdecode(line))
            elif field := re.match(rb"([a-zA-Z ]+): (.*)", line):
                name = field[1].decode().lower().replace("datafile", "data file")
                value, is_path = field[2].strip(), name == "data file"
                fields[name] = os.fsdecode(value) if is_path else value.decode(errors="replace")
    if "data file" in fields and not file_names:
        file_names = _expand_pattern(fields["data file"])
    return _Header(fields, [path.parent / name for name in file_names], length)


def _expand_pattern(data_file: str) -> list[str]:
    """Return the file names that a "data file" field gives.

    The field is either one name, or a pattern followed by its first number, last number and step,
    as in "s%03d.raw 1 40 1".
    """
    pattern = re.fullmatch(r"([^%]*%\d{0,2}d\S*)((?:\s+-?\d+){3})(?:\s+\d)?", data_file)
    if not pattern:
        return [data_file]
    first, last, step = map(int, pattern[2].split())
    return streams.numbered_files(pattern[1], first, last, step)


def files(path: Path) -> list[Path]:
    """Return a header, and the files that hold its pixels."""
    return with_existing(path, _read_header(path).data_files)


def _check_pixels(path: Path) -> None:
    """Refuse a file whose pixels are missing, cut short or fail their checksum."""
    header = _read_header(path)
    if "encoding" not in header.fields:
        raise ValueError("it is damaged: its header gives no encoding")
    is_gzipped = header.fields["encoding"].lower() in ("gz", "gzip")
    lines_to_skip = int(header.fields.get("line skip", header.fields.get("lineskip", 0)))
    pixel_bytes = 0
    for data_file in header.data_files or [path]:
        if not data_file.is_file():
            raise ValueError(f"its data file {data_file.name} is missing")
        with data_file.open("rb") as file:
            file.seek(0 if header.data_files else header.length)
            for _ in range(lines_to_skip):
                if not file.readline():
                    break
            if is_gzipped:
                # ITK stops once it has enough bytes, and so never verifies the checksum.
                pixel_bytes += sum(map(len, streams.decompressed_parts(file)))
            else:
                pixel_bytes += data_file.stat().st_size - file.tell()
    sizes = list(map(int, header.words("sizes")))
    check_size(*sizes)
    # This asks for only one byte for each value. If the values are wider and some are missing, ITK
    # reports that itself.
    if pixel_bytes < math.prod(sizes):
        raise ValueError(streams.CUT_SHORT)


def read(path: Path, choice: Choice) -> Scan:
    """Read a file. An axis of time or of channels may be anywhere among the spatial axes."""
    header = _read_header(path)
    _check_pixels(path)
    fields = {name: header.words(name) for name in _AXIS_FIELDS if name in header.fields}
    directions = fields.get("space directions", [])
    kinds = fields.get("kinds", ["domain"] * len(directions))

    # If a 4-D file gives no kinds, its one axis without a spacing is time.
    spacings = [step.lower() for step in fields.get("spacings", [])]
    if not kinds and len(spacings) == 4 and spacings.count("nan") == 1:
        fields["kinds"] = ["time" if step == "nan" else "domain" for step in spacings]

    # ITK accepts a time or domain axis with no direction only if its kind is changed to "list".
    kinds_for_itk = [
        "list" if direction == "none" and kind in ("time", "domain") else kind
        for kind, direction in zip(kinds, directions, strict=False)
    ]
    if not directions or kinds_for_itk == kinds:
        return _read_with_itk(path, fields, choice)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"image{path.suffix.lower()}")
        copy.write_bytes(_with_kinds(path, header, kinds_for_itk))
        return _read_with_itk(copy, fields | {"kinds": kinds_for_itk}, choice)


def _with_kinds(path: Path, header: _Header, kinds: list[str]) -> bytes:
    """Return a file's bytes with its field "kinds" replaced, for a copy in another folder."""
    data = path.read_bytes()
    if "kinds" in header.fields:
        data = re.sub(rb"(?m)^kinds:.*\n", b"", data, count=1)
    line = f"kinds: {' '.join(kinds)}\n".encode()
    data = re.sub(rb"(?m)^(?=space directions:)", line, data, count=1)
    data_file = header.fields.get("data file", "")
    if data_file.startswith("LIST"):
        # The names end the header, so replace everything after the field with absolute paths.
        paths = b"".join(os.fsencode(file.absolute()) + b"\n" for file in header.data_files)
        data = re.sub(rb"(?ms)^(data ?file:[^\n]*\n).*", lambda field: field[1] + paths, data)
    elif data_file:
        # Make the data file's path absolute, unless it starts with a slash or a drive letter.
        folder = os.fsencode(path.absolute().parent) + b"/"
        data = re.sub(rb"(?m)^data ?file: *+(?!/|.:)", lambda field: field[0] + folder, data)
    return data


def _read_with_itk(path: Path, fields: dict[str, list[str]], choice: Choice) -> Scan:
    reader = itk.read_header(path, "NrrdImageIO")
    scan = itk.scan(reader, fields, itk.pixels(reader))
    return slicer_segments.with_segments(scan, partial(itk.metadata, reader), choice.segment)


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Store labels on the scan's grid. A .seg.nrrd always has three axes and Slicer's keys."""
    grid, is_segmentation = grid_of(like), ending == ".seg.nrrd"
    if is_segmentation:
        labels = labels.reshape(three_axes(labels.shape))
        if len(grid.origin) == 2:
            grid = PatientGrid.of(grid.affine(), [*grid.units, grid.units[0]])
    keys = slicer_segments.header_keys(labels, names) if is_segmentation or names else {}
    data = itk.encoded(labels, grid, ".nrrd", keys, _check_pixels)
    # ITK does not write NRRD's own field for the units, so it is inserted here.
    if set(grid.units) != {"mm"} and set(grid.units) <= set(MILLIMETRES):
        units = " ".join(f'"{name}"' for name in itk.unit_names(grid))
        data = data.replace(b"\nencoding:", f"\nspace units: {units}\nencoding:".encode(), 1)
    return data
