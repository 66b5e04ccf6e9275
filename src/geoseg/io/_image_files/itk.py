"""Reading and writing through SimpleITK, with its errors and axes translated into ours."""

import ctypes
import errno
import locale
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from geoseg.io._axes import Axis, PatientGrid, check_size, unit_named
from geoseg.io._image import Source
from geoseg.io._scan import Scan

# ITK stores no unit, so our masks add this key to the header unless they are in millimetres. Its
# value is one unit, or one for each axis with commas between them.
_UNIT_KEY = "spacing_unit"
# This constant is from Windows' locale.h.
_ENABLE_PER_THREAD_LOCALE = 1


@contextmanager
def _utf8_paths() -> Iterator[None]:
    """On Windows, have this thread's C library take paths as UTF-8, which is how ITK gives them."""
    if sys.platform != "win32":
        yield
        return
    configure = ctypes.cdll.ucrtbase._configthreadlocale  # noqa: SLF001
    old_scope = configure(_ENABLE_PER_THREAD_LOCALE)
    old_locale = locale.setlocale(locale.LC_CTYPE)
    try:
        locale.setlocale(locale.LC_CTYPE, ".UTF8")
        yield
    finally:
        locale.setlocale(locale.LC_CTYPE, old_locale)
        configure(old_scope)


@contextmanager
def _calling_itk() -> Iterator[None]:
    """Turn ITK's RuntimeError into a MemoryError or a ValueError, and drop its C++ file names."""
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


def _path_for_itk(path: Path) -> str:
    """Return a path as a string. SimpleITK would abort the process on one that is not Unicode."""
    # Python represents the bytes of a name that are not UTF-8 as surrogates.
    if re.search("[\ud800-\udfff]", str(path)):
        raise ValueError("its path is not valid UTF-8; rename it")
    return str(path)


def read_header(path: Path, image_io: str) -> sitk.ImageFileReader:
    """Return a reader with a file's header loaded. `image_io` is ITK's class for the format."""
    reader = sitk.ImageFileReader()
    reader.SetImageIO(image_io)
    reader.SetFileName(_path_for_itk(path))
    with _calling_itk():
        reader.ReadImageInformation()
    check_size(*reader.GetSize(), reader.GetNumberOfComponents())
    return reader


def metadata(reader: sitk.ImageFileReader, key: str) -> str:
    """Return an entry of the header, or an empty string if it is missing."""
    return str(reader.GetMetaData(key)).strip(" \0") if reader.HasMetaDataKey(key) else ""


def pixels(reader: sitk.ImageFileReader) -> NDArray[Any]:
    """Load the pixels, as (..., z, y, x, components). No axis of length 1 is dropped."""
    with _calling_itk():
        array: NDArray[Any] = sitk.GetArrayFromImage(reader.Execute())
    return array.reshape(*reader.GetSize()[::-1], -1)


def patient_grid(
    reader: sitk.ImageFileReader, axes: Sequence[int], units: Sequence[str | None]
) -> PatientGrid:
    """Return the grid of some of a file's axes, which are numbered as in ITK."""
    ndim = reader.GetDimension()
    direction = np.reshape(reader.GetDirection(), (ndim, ndim))[np.ix_(axes, axes)]
    return PatientGrid(
        spacing=tuple(reader.GetSpacing()[axis] for axis in axes),
        origin=tuple(reader.GetOrigin()[axis] for axis in axes),
        direction=tuple(direction.ravel().tolist()),
        units=tuple(units),
    )


def _header_axes(kinds: list[str], ndim: int) -> tuple[list[int], int | None]:
    """Match ITK's axes with those of a NRRD header, which may be in another order.

    Return the header's index of each of ITK's axes. Also return the index of the header's axis that
    ITK turned into the components of each pixel, or None if there is no such axis.

    `kinds` is NRRD's kind of each axis of the header, and `ndim` is ITK's number of axes.
    """
    if len(kinds) <= ndim:
        return list(range(ndim)), None
    # NRRD calls an axis that is neither space nor time a range axis. ITK takes the components from
    # the first range axis whose kind is not "list", or else from the first range axis. It puts the
    # other range axes last.
    ranges = [i for i, kind in enumerate(kinds) if kind not in ("domain", "space", "time")]
    component_axis = min(ranges, key=lambda i: kinds[i] == "list")
    domains = [i for i in range(len(kinds)) if i not in ranges]
    return domains + [i for i in ranges if i != component_axis], component_axis


def _space_units(
    reader: sitk.ImageFileReader, fields: dict[str, list[str]], header_axes: list[int]
) -> list[str | None]:
    """Return the unit of each spatial axis, which is None if the header gives the axis no step."""

    def per_axis(field: str, default: str) -> list[str]:
        return [fields[field][axis] if field in fields else default for axis in header_axes]

    names = fields.get("space units") or metadata(reader, _UNIT_KEY).split(",")
    if not any(names):
        names = [name or "mm" for name in per_axis("units", "")]
    units = []
    # The header may name a single unit for all the axes.
    for name, step in zip(cycle(names), per_axis("spacings", "nan")):
        has_step = "space directions" in fields or step.lower() != "nan"
        units.append(unit_named(name) if has_step else None)
    return units


def scan(reader: sitk.ImageFileReader, fields: dict[str, list[str]], array: NDArray[Any]) -> Scan:
    """Describe the axes of an array that is laid out as `pixels` returns it.

    ITK does not report what the axes are, or their units. `fields` gives those, as the words of the
    NRRD fields "kinds", "spacings", "space directions", "space units" and "units", if present.
    """
    sizes = reader.GetSize()
    kinds = fields.get("kinds", ["domain"] * len(sizes))
    header_axes, component_axis = _header_axes(kinds, len(sizes))
    space = [i for i in range(len(sizes)) if kinds[header_axes[i]] not in ("time", "list")][:3]
    units = _space_units(reader, fields, [header_axes[i] for i in space])
    grid = patient_grid(reader, space, units)

    converted = grid.in_unit(units[0])
    axes = [Axis("time", length) for length in sizes]
    for i, step, unit in zip(space, converted.spacing, converted.units, strict=True):
        axes[i] = Axis("space", sizes[i], step, unit)
    axes.reverse()

    components = array.shape[-1]
    components_are_time = component_axis is not None and (
        kinds[component_axis] == "list" or metadata(reader, "modality") == "DWMRI"
    )
    if components_are_time:
        # Put time first, as other readers do, so that a 2-D series reads as a stack.
        return Scan([Axis("time", components), *axes], np.moveaxis(array, -1, 0), Source(grid))
    return Scan([*axes, Axis("channel", components)], array, Source(grid))


def unit_names(grid: PatientGrid) -> list[str]:
    """Return the unit of each coordinate, as a header spells it."""
    names = [(unit or "pixel").replace("µ", "u") for unit in grid.units]
    for name in names:
        if "," in name:
            raise ValueError(f"the unit {name!r} has a comma, which the header would split it at")
    return names


def encoded(
    labels: NDArray[Any],
    grid: PatientGrid,
    ending: str,
    keys: dict[str, str],
    check_complete: Callable[[Path], object],
) -> bytes:
    """Return a compressed file of labels on a grid, in the format that `ending` names.

    `keys` are added to the header. `check_complete` must raise ValueError for a partial file.
    """
    if labels.dtype == bool:
        labels = labels.astype(np.uint8)
    # Give the labels and the grid the same number of axes.
    if labels.ndim > len(grid.origin):
        grid = PatientGrid.of(grid.affine(), [*grid.units, None])
    elif labels.ndim < len(grid.origin):
        labels = labels[None]
    image = sitk.GetImageFromArray(labels, isVector=False)
    image.SetSpacing(grid.spacing)
    image.SetOrigin(grid.origin)
    image.SetDirection(grid.direction)
    names = unit_names(grid)
    if set(names) != {"mm"}:
        image.SetMetaData(_UNIT_KEY, ",".join(names) if len(set(names)) > 1 else names[0])
    for key, value in keys.items():
        image.SetMetaData(key, value)

    # SimpleITK can write only to a named file.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"mask{ending}")
        name = _path_for_itk(path)
        try:
            with _calling_itk():
                sitk.WriteImage(image, name, useCompression=True)
            # ITK does not report a write that failed near the end of the file.
            check_complete(path)
        except ValueError as error:
            cause = f"it could not be written whole in {tempfile.gettempdir()}; is that disk full?"
            raise OSError(errno.EIO, cause) from error
        return path.read_bytes()
