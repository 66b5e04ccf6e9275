"""NIfTI, through SimpleITK.

A header can place its grid in two ways, and viewers choose between them differently. So a mask gets
the very fields of its scan, and not what ITK made of them.
"""

import gzip
import math
import shutil
import struct
import tempfile
from dataclasses import replace
from io import BufferedIOBase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg.io._files import companions
from geoseg.io._image import MILLIMETRES, Image, check_size, frame_of
from geoseg.io._image_files import itk

_HEADER = 348
_PAIR = ".hdr", ".img"
_PLACEMENT = {40: "h", 76: "4f", 123: "B", 252: "2h18f"}  # dim[0], pixdim, units, the two forms
_UNITS = {"m": 1, "mm": 2, "µm": 3}


def _stream(path: Path) -> BufferedIOBase:
    return gzip.open(path) if path.name.lower().endswith(".gz") else path.open("rb")


def read(path: Path) -> Image:
    """Read a file, or a pair of a header and its pixels."""
    files = companions(path)
    head, body = (next((f for f in files if e in f.name[-7:].lower()), path) for e in _PAIR)
    with _stream(head) as file:
        header = file.read(_HEADER)
    order = "<" if header[:4] == struct.pack("<i", _HEADER) else ">"
    if header[4:7] in (b"n+2", b"ni2"):
        raise ValueError("it is NIfTI-2, which SimpleITK cannot read; save it as NIfTI-1")
    if len(header) < _HEADER or header[:4] != struct.pack(f"{order}i", _HEADER):
        raise ValueError("it has no whole NIfTI header")
    with tempfile.TemporaryDirectory() as folder:
        length = _length(header, order)
        aliases = [_alias(file, Path(folder), length) for file in dict.fromkeys([head, body])]
        if aliases[-1].stat().st_size < length:  # ITK would fill it up without a word
            raise ValueError("it ends before the last of the pixels that its header claims")
        if struct.unpack_from(f"{order}h", header, 40) == (2,):
            _add_third_axis(aliases[0], order)
        try:
            reader = itk.opened(aliases[0], "NiftiImageIO")
        except ValueError as error:
            if "orthonormal" in str(error):
                raise ValueError("its affine is sheared; resample it to a square grid") from error
            raise
        array = itk.pixels(reader)

    grid, unit = itk.frame(reader), "mm"
    if header[344:347] in (b"n+1", b"ni1"):  # and not Analyze, which has other fields there
        fields = tuple(
            struct.unpack_from(order + form, header, at) for at, form in _PLACEMENT.items()
        )
        unit = next((name for name, code in _UNITS.items() if code == header[123] & 7), "mm")
        # ITK has converted these to millimetres.
        spacing, origin = (
            tuple(x / MILLIMETRES[unit] for x in v) for v in (grid.spacing, grid.origin)
        )
        grid = replace(grid, spacing=spacing, origin=origin, nifti=fields)
    return itk.on_grid(array, grid, reader.GetNumberOfComponents() > 1, unit)


def _alias(path: Path, folder: Path, length: float) -> Path:
    """Put a file by itself, unpacked and under a plain name, since ITK would read any neighbour."""
    alias = folder / f"image{path.name.lower().removesuffix('.gz')[-4:]}"
    if path.name.lower().endswith(".gz"):
        with gzip.open(path) as packed, alias.open("wb") as file:
            while file.tell() < max(length, _HEADER) and (data := packed.read(2**20)):
                file.write(data)
            packed.seek(0, 2)  # to its checksum
        return alias
    try:
        alias.symlink_to(path.absolute())
    except OSError:
        shutil.copyfile(path, alias)
    return alias


def _add_third_axis(alias: Path, order: str) -> None:
    """Make a 2-D file a volume of one slice, since ITK would place it as if it were axial."""
    data = bytearray(alias.read_bytes())
    for at, value in (40, 3), (46, 1):
        struct.pack_into(f"{order}h", data, at, value)
    alias.unlink()
    alias.write_bytes(data)


def _length(header: bytes, order: str) -> float:
    """Return the bytes up to the end of the pixels."""
    count, *lengths = struct.unpack_from(f"{order}8h", header, 40)
    (bits,), (offset,) = (
        struct.unpack_from(order + f, header, at) for f, at in [("h", 72), ("f", 108)]
    )
    check_size(*lengths[:count])
    return float(offset + math.prod(lengths[:count]) * bits // 8)


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store labels, with the scan's own placement if it was NIfTI too."""
    if max(labels.shape) > 32767:
        raise ValueError("NIfTI holds at most 32767 pixels along an axis; use .nrrd or .tif")
    grid = frame_of(like)
    if grid and not grid.nifti:
        axes = grid.affine()[:3, :3] / np.linalg.norm(grid.affine()[:3, :3], axis=0)
        if not np.allclose(axes.T @ axes, np.eye(3), atol=1e-3):
            raise ValueError(
                "the image's axes are sheared, which viewers refuse in NIfTI; use .nrrd"
            )
    if like.unit in MILLIMETRES and like.unit not in _UNITS:
        scale = MILLIMETRES[like.unit]
        like = Image(labels, tuple(scale * step for step in like.spacing), unit="mm")
    data = bytearray(itk.encode(labels, like, ".nii"))
    data[123] = _UNITS.get(like.unit or "", 0)
    if grid and grid.nifti:
        for (at, form), values in zip(_PLACEMENT.items(), grid.nifti, strict=True):
            struct.pack_into(f"={form}", data, at, *values)
        struct.pack_into("=h", data, 40, min(grid.nifti[0][0], 3))
    return gzip.compress(data, 6, mtime=0) if end.endswith(".gz") else bytes(data)
