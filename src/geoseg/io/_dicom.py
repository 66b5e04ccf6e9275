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

from geoseg.io import _itk
from geoseg.io._faults import blaming
from geoseg.io._image import Frame, Image, check_size

_SERIES, _DESCRIPTION, _CLASS, _POSITION = "0020|000e", "0008|103e", "0008|0016", "0020|0032"
_SPACINGS = "0028|0030", "0018|1164", "0018|2010"
_BITS, _DOSE_SCALE = "0028|0100", "3004|000e"
_DECOMPRESS = "pip install pydicom 'pylibjpeg[all]', and decompress it with those"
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
    bits, syntax = int(_itk.tag(reader, _BITS) or 0), _syntax(path)
    if syntax == "5" and bits > 8 and reader.GetNumberOfComponents() > 1:
        raise ValueError(f"SimpleITK misreads RLE colour of {bits} bits; {_DECOMPRESS}")
    if syntax == "2" and bits > 16:
        raise ValueError(f"SimpleITK misreads big-endian pixels of {bits} bits")
    try:
        array = _itk.pixels(reader)
    except ValueError as error:
        raise _with_compression(path, error) from error
    if bits == 1:
        return np.asarray(array.clip(0, 1))
    if (dose := _itk.tag(reader, _DOSE_SCALE)) and array.dtype.kind != "f":
        return np.asarray(array * float(dose))
    return array


def _syntax(path: Path) -> str:
    """Return the end of the transfer syntax's UID, which ITK does not report."""
    found = re.search(rb"1\.2\.840\.10008\.1\.2\.([\d.]+)", _head(path))
    return found[1].decode() if found else ""


def _with_compression(path: Path, error: ValueError) -> ValueError:
    for pattern, name in _COMPRESSIONS.items():
        if re.fullmatch(pattern, _syntax(path)) and "damaged" in str(error):
            return ValueError(f"its {name} pixels are damaged, or beyond SimpleITK; {_DECOMPRESS}")
    return error


def _image(array: NDArray[Any], reader: sitk.ImageFileReader, grid: Frame) -> Image:
    # Enhanced files keep their spacing in sequences, which ITK uses but does not list.
    known = any(_itk.tag(reader, key) for key in _SPACINGS) or set(grid.spacing[:2]) != {1}
    return _itk.placed(array, grid, reader.GetNumberOfComponents() > 1, "mm" if known else None)


def read(path: Path) -> Image:
    """Read one file, which may have several frames."""
    if not _is_dicom(path):
        raise ValueError(
            "it is not DICOM, nor named as NIfTI, NRRD, MetaImage, TIFF, PNG, JPEG or .npy"
        )
    try:
        reader = _itk.opened(path, "GDCMImageIO")
    except ValueError as error:
        raise _with_compression(path, error) from error
    return _image(_pixels(path, reader), reader, _itk.frame(reader))


def read_series(folder: Path) -> Image:
    """Read the one series in a folder, in the order of its slices' positions."""
    readers = _one_series(folder)
    if len(readers) == 1:
        return read(next(iter(readers)))
    paths, step = _in_order(readers)
    first = readers[paths[0]]
    check_size(len(paths), *first.GetSize(), first.GetNumberOfComponents())
    slices = []
    for path in paths:
        with blaming(path):
            slices.append(_pixels(path, readers.pop(path)))
    grid = _itk.frame(first)
    return _image(np.stack(slices), first, replace(grid, spacing=(*grid.spacing[:2], step)))


def _one_series(folder: Path) -> dict[Path, sitk.ImageFileReader]:
    readers, unread = {}, {}
    for path in files_in(folder):
        try:
            readers[path] = _itk.opened(path, "GDCMImageIO")
        except ValueError as error:
            unread[path] = error
    # Reports and outlines have no pixels, and may lie beside a series. A broken slice may not.
    classes = {_itk.tag(reader, _CLASS).encode() for reader in readers.values()}
    for path, cause in unread.items():
        own = re.search(rb"1\.2\.840\.10008\.(5|1\.3)[\d.]+", _head(path))
        if not own or own[0] in classes or not readers:
            with blaming(path):
                raise _with_compression(path, cause)
    if not readers:
        raise ValueError("it holds no DICOM image; give the folder that has the slices themselves")
    names = {
        _itk.tag(r, _SERIES): f"{p.name} {_itk.tag(r, _DESCRIPTION)}" for p, r in readers.items()
    }
    if len(names) > 1:
        examples = "; ".join(name.strip() for name in list(names.values())[:4])
        raise ValueError(f"it holds {len(names)} series (as in {examples}); give each a folder")
    return readers


def _in_order(readers: dict[Path, sitk.ImageFileReader]) -> tuple[list[Path], float]:
    """Return the files from the first slice to the last, and the step between them."""
    first = next(iter(readers.values()))
    for path, reader in readers.items():
        if reader.GetSize()[2] > 1 or not _itk.tag(reader, _POSITION):
            raise ValueError(f"{path.name} is not one slice with a position; give it by itself")
        for what, ours, theirs in [
            ("size", reader.GetSize(), first.GetSize()),
            ("pixel spacing", reader.GetSpacing()[:2], first.GetSpacing()[:2]),
            ("orientation", reader.GetDirection(), first.GetDirection()),
        ]:
            if not np.allclose(ours, theirs, rtol=0, atol=1e-3):
                raise ValueError(f"the {what} of {path.name} differs from the other slices'")
    places = [reader.GetOrigin() for reader in readers.values()] @ np.reshape(
        first.GetDirection(), (3, 3)
    )
    order = np.argsort(places[:, 2])
    paths, places = [list(readers)[i] for i in order], places[order] - places[order[0]]
    gaps, step = np.diff(places[:, 2]), places[-1, 2] / (len(paths) - 1)

    def pair(at: np.intp) -> str:
        return f"{paths[at].name} and {paths[at + 1].name}"

    if gaps.min() < 1e-4:
        raise ValueError(f"{pair(gaps.argmin())} are at one position; keep one phase or echo")
    # Positions are often rounded to a few decimals.
    if abs(places[:, 2] - step * np.arange(len(paths))).max() > 0.1 * step:
        raise ValueError(
            f"a slice is missing, or the spacing is uneven: {pair(gaps.argmax())} are "
            f"{gaps.max():g} mm apart, and others {gaps.min():g} mm"
        )
    if (drift := np.hypot(*places[:, :2].T).max()) > 0.25 * min(first.GetSpacing()[:2]):
        angle = np.degrees(np.arctan2(drift, places[-1, 2]))
        raise ValueError(
            f"it has a gantry tilt of {angle:.1f}°; resample it to a square grid first"
        )
    return paths, float(step)
