"""NRRD and MetaImage, and what every format that SimpleITK reads has in common."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from geoseg.io._image import MILLIMETRES, Frame, Image, check_size, frame_of, unit_named

_UNIT = "spacing_unit"  # our key; without it, these formats are in millimetres


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Keep the cause of an ITK exception, without its source file and addresses."""
    try:
        yield
    except RuntimeError as error:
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
    with _plain_errors():
        reader.ReadImageInformation()
    check_size(*reader.GetSize(), reader.GetNumberOfComponents())
    if (count := int(np.prod(reader.GetSize()[3:]))) > 1:
        raise ValueError(f"it is a series of {count} volumes; save one of them")
    return reader


def tag(reader: sitk.ImageFileReader, key: str) -> str:
    """Return an entry of the header, which is empty if it is missing."""
    return str(reader.GetMetaData(key)).strip(" \0") if reader.HasMetaDataKey(key) else ""


def pixels(reader: sitk.ImageFileReader) -> NDArray[Any]:
    """Load the pixels, with no slice axis if there is one slice."""
    with _plain_errors():
        array: NDArray[Any] = sitk.GetArrayFromImage(reader.Execute())
    columns, rows, slices = (*reader.GetSize(), 1, 1)[:3]
    channels = array.size // (slices * rows * columns)
    return array.reshape([slices] * (slices > 1) + [rows, columns] + [channels] * (channels > 1))


def frame(reader: sitk.ImageFileReader) -> Frame:
    """Return the grid of the first three axes."""
    n = reader.GetDimension()
    direction = np.reshape(reader.GetDirection(), (n, n))[:3, :3]
    return Frame(reader.GetSpacing()[:3], reader.GetOrigin()[:3], tuple(direction.ravel().tolist()))


def on_grid(array: NDArray[Any], grid: Frame, colour: bool, unit: str | None) -> Image:
    """Return pixels on their grid."""
    spacing = grid.spacing[: array.ndim - colour][::-1]
    return Image(array, spacing, -1 if colour else None, unit, _frame=grid)


def read(path: Path) -> Image:
    """Read NRRD or MetaImage."""
    nrrd = path.suffix[1] in "nN"
    reader = opened(path, "NrrdImageIO" if nrrd else "MetaImageIO")
    unit, channels = tag(reader, _UNIT) or "mm", reader.GetNumberOfComponents()
    if nrrd:  # ITK reports neither of these fields
        with path.open("rb") as file:
            header = file.read(1 << 16).partition(b"\n\n")[0].decode(errors="replace")
        if channels > 1 and re.search(r"^kinds:.*\b(list|time)\b", header, re.M):
            raise ValueError(f"it is a series of {channels} images; save one of them")
        if given := re.search(r'^space units: *"([^"]+)"', header, re.M):
            unit = given[1]
    return on_grid(pixels(reader), frame(reader), channels > 1, unit_named(unit))


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store labels on the image's grid, compressed if the format can be."""
    labels, grid = labels.astype(np.uint8) if labels.dtype == bool else labels, frame_of(like)
    if grid and len(grid.origin) > labels.ndim:
        labels = labels[None]
    image = sitk.GetImageFromArray(labels, isVector=False)
    # ITK's viewers convert a NIfTI scan to millimetres, and no other format.
    converted = grid and grid.nifti and end != ".nii"
    scale, unit = (MILLIMETRES[like.unit or "mm"], "mm") if converted else (1.0, like.unit)
    steps = *like.spacing[::-1], *(grid.spacing if grid else ())[len(like.shape) :]
    image.SetSpacing([scale * float(step) for step in steps])
    if grid:
        image.SetOrigin([scale * float(x) for x in grid.origin])
        image.SetDirection(grid.direction)
    if unit != "mm":
        image.SetMetaData(_UNIT, (unit or "pixel").replace("µ", "u"))
    with tempfile.TemporaryDirectory() as folder, _plain_errors():
        path = Path(folder, f"mask{end}")
        sitk.WriteImage(image, text(path), useCompression=True)
        data = path.read_bytes()
    if end == ".nrrd" and unit in MILLIMETRES and unit != "mm":
        units = f' "{unit.replace("µ", "u")}"' * labels.ndim
        data = data.replace(b"\nencoding:", f"\nspace units:{units}\nencoding:".encode(), 1)
    return data
