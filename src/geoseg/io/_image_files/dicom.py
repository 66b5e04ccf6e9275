"""DICOM, through SimpleITK.

Its series reader gives every slice the first one's type, and hides gaps and tilt. So slices are
read one by one here, and must prove that they make a regular grid.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from geoseg.io._errors import errors_naming
from geoseg.io._image import Frame, Image, check_size
from geoseg.io._image_files import itk
from geoseg.io._image_files.stacking import by_frames, stacked

_SERIES, _DESCRIPTION, _CLASS, _POSITION = "0020|000e", "0008|103e", "0008|0016", "0020|0032"
_SPACINGS = "0028|0030", "0018|1164", "0018|2010"
_BITS, _DOSE_SCALE = "0028|0100", "3004|000e"
_PHOTOMETRIC, _SIGNED, _STORED = "0028|0004", "0028|0103", "0028|0101"
_SLOPE, _OFFSET = "0028|1053", "0028|1052"
_DECOMPRESS = "pip install 'pylibjpeg[all]', and decompress it with pydicom"
_COMPRESSIONS = {
    r"4\.[5-7]\d": "JPEG",
    r"4\.8\d": "JPEG-LS",
    r"4\.9\d": "JPEG 2000",
    r"4\.10\d.*": "MPEG",
    r"4\.11\d": "JPEG XL",
    r"4\.20\d": "High-Throughput JPEG 2000",
    r"5": "RLE",
    r"1\.99": "deflate",
}


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


def _is_dicom(path: Path) -> bool:
    head = _head(path)
    return head[128:132] == b"DICM" or head[:2] in (b"\2\0", b"\x08\0", b"\0\x08")


def files_in(folder: Path) -> list[Path]:
    """Return the DICOM files in a folder, whatever their names."""
    files = (f for f in sorted(folder.iterdir()) if f.is_file() and not f.name.startswith("."))
    return [file for file in files if file.suffix.lower() == ".dcm" or _is_dicom(file)]


def _pixels(path: Path, reader: sitk.ImageFileReader) -> NDArray[Any]:
    """Load real values, and refuse the kinds of pixel that GDCM scrambles without a word."""
    bits, syntax = int(itk.tag(reader, _BITS) or 0), _syntax(path)
    if syntax == "5" and bits > 8 and reader.GetNumberOfComponents() > 1:
        raise ValueError(f"SimpleITK misreads RLE colour of {bits} bits; {_DECOMPRESS}")
    if syntax == "2" and bits > 16:
        raise ValueError(f"SimpleITK misreads big-endian pixels of {bits} bits")
    try:
        array = itk.pixels(reader)
    except ValueError as error:
        raise _with_compression(path, error) from error
    if bits == 1:
        return np.asarray(array.clip(0, 1))
    if itk.tag(reader, _PHOTOMETRIC) == "MONOCHROME1":  # GDCM has inverted the stored values
        signed, stored = (int(itk.tag(reader, key) or 0) for key in (_SIGNED, _STORED))
        slope, offset = float(itk.tag(reader, _SLOPE) or 1), float(itk.tag(reader, _OFFSET) or 0)
        top = -1 if signed else 2 ** (stored if bits > 8 else 8) - 1
        return np.asarray(slope * top + 2 * offset - array.astype(float))
    if (dose := itk.tag(reader, _DOSE_SCALE)) and array.dtype.kind != "f":
        return np.asarray(array * float(dose))
    return array


def _syntax(path: Path) -> str:
    """Return the end of the transfer syntax's UID, which ITK does not report."""
    found = re.search(rb"1\.2\.840\.10008\.1\.2\.([\d.]+)", _head(path))
    return found[1].decode() if found else ""


def _with_compression(path: Path, error: ValueError) -> ValueError:
    syntax = _syntax(path)
    for pattern, name in _COMPRESSIONS.items():
        if re.fullmatch(pattern, syntax) and "damaged" in str(error):
            return ValueError(f"its {name} pixels are damaged, or beyond SimpleITK; {_DECOMPRESS}")
    return error


def _grid(reader: sitk.ImageFileReader) -> tuple[Frame, str | None]:
    """Return a file's grid and unit. ITK looks for the spacing in one tag for each modality."""
    grid = itk.frame(reader)
    for key in _SPACINGS:
        steps = [float(step) for step in itk.tag(reader, key).split("\\") if step.strip()]
        if len(steps) == 2 and min(steps) > 0:
            return replace(grid, spacing=(*steps[::-1], *grid.spacing[2:])), "mm"
    return grid, None if set(grid.spacing[:2]) == {1} else "mm"


def read(path: Path) -> Image:
    """Read one file, which may have several frames."""
    if not _is_dicom(path):
        raise ValueError(
            "it is not DICOM, nor named as NIfTI, NRRD, MetaImage, TIFF, PNG, JPEG or .npy"
        )
    try:
        reader = itk.opened(path, "GDCMImageIO")
    except ValueError as error:
        raise _with_compression(path, error) from error
    array, (grid, unit) = _pixels(path, reader), _grid(reader)
    if reader.GetSize()[2] > 1 and (on_grid := by_frames(path, array, grid)):
        (array, grid), unit = on_grid, "mm"
    elif grid.spacing[2] < 0:  # the frames run against the normal
        direction = np.reshape(grid.direction, (3, 3)) * (1, 1, -1)
        grid = Frame(tuple(map(abs, grid.spacing)), grid.origin, tuple(direction.ravel().tolist()))
    return itk.on_grid(array, grid, reader.GetNumberOfComponents() > 1, unit)


def read_series(files: list[Path]) -> Image:
    """Read the one series among a folder's files, in the order of its slices' positions."""
    readers = _one_series(files)
    if len(readers) == 1:
        return read(next(iter(readers)))
    _check_alike(readers)
    paths, first = list(readers), next(iter(readers.values()))
    grid, unit = _grid(first)
    order, grid = stacked([p.name for p in paths], [r.GetOrigin() for r in readers.values()], grid)
    check_size(len(paths), *first.GetSize(), first.GetNumberOfComponents())
    slices = []
    for path in (paths[index] for index in order):
        with errors_naming(path):
            slices.append(_pixels(path, readers.pop(path)))
    return itk.on_grid(np.stack(slices), grid, first.GetNumberOfComponents() > 1, unit)


def _one_series(files: list[Path]) -> dict[Path, sitk.ImageFileReader]:
    readers, unread = {}, {}
    for path in files:
        try:
            readers[path] = itk.opened(path, "GDCMImageIO")
        except ValueError as error:
            unread[path] = error
    # Reports and outlines have no pixels, and may lie beside a series. A broken slice may not.
    classes = {itk.tag(reader, _CLASS).encode() for reader in readers.values()}
    for path, cause in unread.items():
        own = re.search(rb"1\.2\.840\.10008\.(5|1\.3)[\d.]+", _head(path))
        if not own or own[0] in classes or not readers:
            with errors_naming(path):
                raise _with_compression(path, cause)
    if not readers:
        raise ValueError("it holds no DICOM image; give the folder that has the slices themselves")
    names = {
        itk.tag(r, _SERIES): f"{p.name} {itk.tag(r, _DESCRIPTION)}" for p, r in readers.items()
    }
    if len(names) > 1:
        examples = "; ".join(name.strip() for name in list(names.values())[:4])
        raise ValueError(f"it holds {len(names)} series (as in {examples}); give each a folder")
    return readers


def _check_alike(readers: dict[Path, sitk.ImageFileReader]) -> None:
    first = next(iter(readers.values()))
    spacing = _grid(first)[0].spacing[:2]
    for path, reader in readers.items():
        if reader.GetSize()[2] > 1 or not itk.tag(reader, _POSITION):
            raise ValueError(f"{path.name} is not one slice with a position; give it by itself")
        for what, ours, theirs in [
            ("size", reader.GetSize(), first.GetSize()),
            ("pixel spacing", _grid(reader)[0].spacing[:2], spacing),
            ("orientation", reader.GetDirection(), first.GetDirection()),
        ]:
            if not np.allclose(ours, theirs, rtol=0, atol=1e-3):
                raise ValueError(f"the {what} of {path.name} differs from the other slices'")
