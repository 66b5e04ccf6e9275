"""NRRD and MetaImage, and what every format that SimpleITK reads has in common."""

import ctypes
import locale
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from geoseg.io._axes import MILLIMETRES, Axis, Frame, unit_named
from geoseg.io._image import Image, Source, check_size, grid_of
from geoseg.io._image_files import segments
from geoseg.io._scan import Choice, Scan

_UNIT = "spacing_unit"  # our key, with one unit or one for each axis; without it, millimetres
_OWN_LOCALE = 1  # _ENABLE_PER_THREAD_LOCALE, in Windows' locale.h


@contextmanager
def _utf8_paths() -> Iterator[None]:
    """On Windows, have this thread's C library take paths as UTF-8, which is how ITK gives them."""
    if sys.platform != "win32":
        yield
        return
    configure = ctypes.cdll.ucrtbase._configthreadlocale  # noqa: SLF001
    scope, before = configure(_OWN_LOCALE), locale.setlocale(locale.LC_CTYPE)
    try:
        locale.setlocale(locale.LC_CTYPE, ".UTF8")
        yield
    finally:
        locale.setlocale(locale.LC_CTYPE, before)
        configure(scope)


@contextmanager
def _calling_itk() -> Iterator[None]:
    """Keep the cause of an ITK exception, without its source file and addresses."""
    try:
        with _utf8_paths():
            yield
    except RuntimeError as error:
        if re.search("Failed to allocate|bad_alloc|couldn't alloc", str(error)):
            raise MemoryError("there is not enough memory for the image's pixels") from error
        cause = re.split(r"ERROR: (?:\w+ ?\(\w+\): )?|\.[ch]xx:\d+:", str(error))[-1]
        if "Exception thrown" in cause or "Cannot read requested" in cause:
            raise ValueError("it is damaged, or holds no image that SimpleITK can read") from error
        raise ValueError(f"it is damaged or not supported: {' '.join(cause.split())}") from error


def text(path: Path) -> str:
    """Return a path as SimpleITK takes it. It would abort on one that is not Unicode."""
    if re.search("[\ud800-\udfff]", str(path)):
        raise ValueError("its path is not valid UTF-8; rename it")
    return str(path)


def opened(path: Path, kind: str) -> sitk.ImageFileReader:
    """Read a file's header alone."""
    reader = sitk.ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(text(path))
    with _calling_itk():
        reader.ReadImageInformation()
    check_size(*reader.GetSize(), reader.GetNumberOfComponents())
    return reader


def tag(reader: sitk.ImageFileReader, key: str) -> str:
    """Return an entry of the header, which is empty if it is missing."""
    return str(reader.GetMetaData(key)).strip(" \0") if reader.HasMetaDataKey(key) else ""


def pixels(reader: sitk.ImageFileReader) -> NDArray[Any]:
    """Load the pixels, with every axis and then the components."""
    with _calling_itk():
        array: NDArray[Any] = sitk.GetArrayFromImage(reader.Execute())
    return array.reshape(*reader.GetSize()[::-1], -1)


def frame(reader: sitk.ImageFileReader, axes: Sequence[int], units: Sequence[str | None]) -> Frame:
    """Return the grid of some of a file's axes."""
    n = reader.GetDimension()
    direction = np.reshape(reader.GetDirection(), (n, n))[np.ix_(axes, axes)].ravel()
    spacing, origin = (tuple(v[i] for i in axes) for v in (reader.GetSpacing(), reader.GetOrigin()))
    return Frame(spacing, origin, tuple(direction.tolist()), tuple(units))


def _nrrd_fields(path: Path) -> dict[str, list[str]]:
    """Return the words of each field, since ITK does not report them all."""
    with path.open("rb") as file:
        header = re.split(rb"\r?\n\r?\n", file.read(1 << 20))[0].decode(errors="replace")
    return {
        name.lower(): [w.strip('"') for w in re.findall(r'"[^"]*"|\([^)]*\)|\S+', value)]
        for name, value in re.findall(r"^([a-zA-Z ]+): (.*)", header, re.M)
    }


def read_nrrd(path: Path, choice: Choice) -> Scan:
    """Read NRRD. Its one axis that is not space may be anywhere."""
    fields = _nrrd_fields(path)
    directions = fields.get("space directions", [])
    kinds = fields.get("kinds", ["domain"] * len(directions))
    pairs = zip(kinds, directions, strict=False)
    listed = ["list" if d == "none" and k in ("time", "domain") else k for k, d in pairs]
    spacings = [step.lower() for step in fields.get("spacings", [])]
    if not kinds and len(spacings) == 4 and spacings.count("nan") == 1:
        fields["kinds"] = ["time" if step == "nan" else "domain" for step in spacings]
    if not directions or listed == kinds:
        return _scan(opened(path, "NrrdImageIO"), fields)
    # ITK takes an axis with no direction only under the kind `list`.
    line = f"kinds: {' '.join(listed)}\n".encode()
    data = path.read_bytes()
    data = re.sub(rb"(?m)^kinds:.*\n", b"", data, count=1) if "kinds" in fields else data
    data = re.sub(rb"(?m)^(?=space directions:)", line, data, count=1)
    if path.suffix.lower() == ".nhdr":
        folder = os.fsencode(path.absolute().parent)
        data = re.sub(rb"(?m)^data ?file: *+(?!/|.:)", lambda m: m[0] + folder + b"/", data)
    with tempfile.TemporaryDirectory() as name:
        (copy := Path(name, f"image{path.suffix.lower()}")).write_bytes(data)
        return _scan(opened(copy, "NrrdImageIO"), fields | {"kinds": listed})


def read_meta_image(path: Path, choice: Choice) -> Scan:
    """Read MetaImage, whose fourth axis is time."""
    reader = opened(path, "MetaImageIO")
    with path.open("rb") as file:
        spaced = re.search(rb"Element(Spacing|Size) *=", file.read(1 << 20))
    return _scan(reader, {"spacings": ["1" if spaced else "nan"] * reader.GetDimension()})


def _scan(reader: sitk.ImageFileReader, fields: dict[str, list[str]]) -> Scan:
    """Describe the axes, from ITK and from the fields that a NRRD header has for them."""
    sizes, array = reader.GetSize(), pixels(reader)
    kinds = fields.get("kinds", ["domain"] * len(sizes))
    own = list(range(len(sizes)))  # the header's axis for each of ITK's
    if len(kinds) > len(sizes):  # ITK makes components of one, and takes a list last
        ranges = [i for i, kind in enumerate(kinds) if kind not in ("domain", "space", "time")]
        packed = min(ranges, key=lambda i: kinds[i] == "list")
        own = sorted(set(range(len(kinds))) - {packed}, key=lambda i: i in ranges)
    else:
        packed = None
    space = [i for i in range(len(sizes)) if kinds[own[i]] not in ("time", "list")][:3]

    def words(name: str, default: str) -> list[str]:
        return [fields[name][own[i]] if name in fields else default for i in space]

    names = fields.get("space units") or tag(reader, _UNIT).split(",")
    names = names if any(names) else [name or "mm" for name in words("units", "")]
    known = ["space directions" in fields or s.lower() != "nan" for s in words("spacings", "nan")]
    units = [unit_named(n) if k else None for n, k in zip(names * 3, known, strict=False)]
    grid = frame(reader, space, units)
    common = grid.in_unit(units[0])
    steps = dict(zip(space, zip(common.spacing, common.units, strict=True), strict=True))
    axes = [
        Axis("space", n, *steps[i]) if i in steps else Axis("time", n) for i, n in enumerate(sizes)
    ]
    listed = packed is not None and (kinds[packed] == "list" or tag(reader, "modality") == "DWMRI")
    if listed and tag(reader, "Segment0_ID"):
        array = segments.merged(np.moveaxis(array, -1, 0))[..., None]
    last = Axis("time" if listed else "channel", array.shape[-1])
    if listed:  # as every other series, and so that a film's frames are its slices
        return Scan([last, *axes[::-1]], np.moveaxis(array, -1, 0), Source(grid))
    return Scan([*axes[::-1], last], array, Source(grid))


def encoded(labels: NDArray[Any], grid: Frame, end: str, keys: dict[str, str]) -> bytes:
    """Store labels on a grid, compressed if the format can be."""
    labels = labels.astype(np.uint8) if labels.dtype == bool else labels
    if (n := max(labels.ndim, len(grid.origin))) > len(grid.origin):
        grid = Frame.of(grid.affine(), [*grid.units, None])
    image = sitk.GetImageFromArray(labels.reshape((1, *labels.shape)[-n:]), isVector=False)
    image.SetSpacing(grid.spacing)
    image.SetOrigin(grid.origin)
    image.SetDirection(grid.direction)
    names = [(unit or "pixel").replace("µ", "u") for unit in grid.units]
    if set(names) != {"mm"}:
        image.SetMetaData(_UNIT, ",".join(names if len(set(names)) > 1 else names[:1]))
    for key, value in keys.items():
        image.SetMetaData(key, value)
    with tempfile.TemporaryDirectory() as folder, _calling_itk():
        path = Path(folder, f"mask{end}")
        sitk.WriteImage(image, text(path), useCompression=True)
        data = path.read_bytes()
    if end == ".nrrd" and set(names) != {"mm"} and set(grid.units) <= set(MILLIMETRES):
        line = "".join(f' "{name}"' for name in names)
        data = data.replace(b"\nencoding:", f"\nspace units:{line}\nencoding:".encode(), 1)
    return data


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store labels on the image's grid. A .seg.nrrd also names them, for 3D Slicer."""
    if end != ".seg.nrrd":
        return encoded(labels, grid_of(like), end, {})
    labels, grid = labels.reshape((1, *labels.shape)[-3:]), grid_of(like)
    if len(grid.origin) == 2:
        grid = Frame.of(grid.affine(), [*grid.units, grid.units[0]])
    return encoded(labels, grid, ".nrrd", segments.slicer_keys(labels))
