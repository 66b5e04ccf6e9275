"""What the formats that SimpleITK reads and writes have in common."""

import ctypes
import errno
import locale
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from geoseg.io._axes import Axis, Frame, check_size, unit_named
from geoseg.io._image import Source
from geoseg.io._scan import Scan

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


def scan(reader: sitk.ImageFileReader, fields: dict[str, list[str]], array: NDArray[Any]) -> Scan:
    """Describe the axes of some `pixels`, from ITK and from the fields of a NRRD header."""
    sizes = reader.GetSize()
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
    last = Axis("time" if listed else "channel", array.shape[-1])
    if listed:  # Put time first, as other readers do, so that a 2-D series reads as a stack.
        return Scan([last, *axes[::-1]], np.moveaxis(array, -1, 0), Source(grid))
    return Scan([*axes[::-1], last], array, Source(grid))


def unit_names(grid: Frame) -> list[str]:
    """Return the unit of each coordinate, as a header spells it."""
    names = [(unit or "pixel").replace("µ", "u") for unit in grid.units]
    for name in names:
        if "," in name:
            raise ValueError(f"the unit {name!r} has a comma, which the header would split it at")
    return names


def encoded(
    labels: NDArray[Any],
    grid: Frame,
    end: str,
    keys: dict[str, str],
    check: Callable[[Path], object],
) -> bytes:
    """Store labels on a grid, compressed. `check` raises ValueError for a partial file."""
    labels = labels.astype(np.uint8) if labels.dtype == bool else labels
    if (n := max(labels.ndim, len(grid.origin))) > len(grid.origin):
        grid = Frame.of(grid.affine(), [*grid.units, None])
    image = sitk.GetImageFromArray(labels.reshape((1, *labels.shape)[-n:]), isVector=False)
    image.SetSpacing(grid.spacing)
    image.SetOrigin(grid.origin)
    image.SetDirection(grid.direction)
    names = unit_names(grid)
    if set(names) != {"mm"}:
        image.SetMetaData(_UNIT, ",".join(names if len(set(names)) > 1 else names[:1]))
    for key, value in keys.items():
        image.SetMetaData(key, value)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"mask{end}")
        name = text(path)
        try:
            with _calling_itk():
                sitk.WriteImage(image, name, useCompression=True)
            # ITK does not report a write that failed near the end of the file.
            check(path)
        except ValueError as error:
            cause = f"it could not be written whole in {tempfile.gettempdir()}; is that disk full?"
            raise OSError(errno.EIO, cause) from error
        return path.read_bytes()
