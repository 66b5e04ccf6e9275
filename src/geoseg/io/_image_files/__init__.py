"""Choosing a format by a file's name."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays
from geoseg.io._errors import PathLike, errors_naming
from geoseg.io._files import atomic_write, companions, refuse_inputs
from geoseg.io._image import Image, files_of
from geoseg.io._image_files import dicom, itk, nifti, npy, pictures, tiff

_Encoder: TypeAlias = Callable[[NDArray[Any], Image, str], bytes]

READERS: dict[str, Callable[[Path], Image]] = {
    **dict.fromkeys([".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"], nifti.read),
    **dict.fromkeys([".nrrd", ".nhdr", ".mha", ".mhd"], itk.read),
    **dict.fromkeys([".tif", ".tiff"], tiff.read),
    **dict.fromkeys([".png", ".jpg", ".jpeg"], pictures.read),
    ".npy": npy.read,
}
_ENCODERS: dict[str, _Encoder] = {
    **dict.fromkeys([".nii", ".nii.gz"], nifti.encode),
    **dict.fromkeys([".nrrd", ".mha"], itk.encode),
    **dict.fromkeys([".ome.tif", ".ome.tiff", ".tif", ".tiff"], tiff.encode),
    ".png": pictures.encode,
    ".npy": npy.encode,
}


def ending(path: Path, known: dict[str, Any]) -> str | None:
    """Return the first of some endings that a file's name has."""
    return next((end for end in known if path.name.lower().endswith(end)), None)


def sources(path: Path) -> list[Path]:
    """Return every file that `read` may take an image from."""
    with errors_naming(path):
        return dicom.files_in(path) if path.is_dir() else companions(path)


def read(path: PathLike) -> Image:
    """Read a slice or a volume, with its real values, spacing and channels.

    Parameters
    ----------
    path : str or path
        A DICOM file or a folder with one DICOM series, or a NIfTI, NRRD, MetaImage, TIFF, PNG,
        JPEG or ``.npy`` file.

    Returns
    -------
    Image

    Raises
    ------
    ValueError
        If the file is damaged, too large or not one regular grid. The message names the file.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import tempfile, numpy as np, geoseg.io
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/scan.npy", np.eye(3))
    ...     geoseg.io.read(f"{folder}/scan.npy")
    <Image: 3×3 float64, spacing 1×1 pixels>
    """
    return read_from(Path(path), sources(Path(path)))


def read_from(path: Path, files: list[Path]) -> Image:
    """Read a path whose `sources` are known."""
    with errors_naming(path):
        if path.is_dir():
            image = dicom.read_series(files)
        else:
            with path.open("rb") as file:
                if not file.read(1):
                    raise ValueError("the file is empty")
            end = ending(path, READERS)
            image = (READERS[end] if end else dicom.read)(path)
        return replace(image, _files=tuple(file.absolute() for file in files))


def check_output(path: Path, like: Image | None = None) -> str:
    """Return the ending of a file that can hold a mask of this image."""
    with errors_naming(path):
        end = ending(path, _ENCODERS)
        if end is None:
            lossy = "JPEG would change the mask; " * path.name.lower().endswith((".jpg", ".jpeg"))
            raise ValueError(f"{lossy}a mask's name must end in one of {' '.join(_ENCODERS)}")
        if end == ".png" and like is not None and len(like.shape) == 3:
            raise ValueError("PNG cannot hold a volume; use .nii.gz, .nrrd or .tif")
        return end


def _labels(mask: ArrayLike) -> NDArray[Any]:
    """Return a boolean mask, or labels in the smallest type that holds them."""
    array = arrays.real_array("mask", mask)
    if array.dtype == bool or array.size == 0:
        return array
    low, high = array.min(), array.max()
    if array.dtype.kind == "f" and not (abs(array) < 2**53).all() & (array == array.round()).all():
        raise ValueError("mask must hold whole numbers; threshold it first")
    for dtype in np.uint8, np.uint16, np.int16, np.int32, np.uint32, np.int64:
        if np.iinfo(dtype).min <= int(low) and int(high) <= np.iinfo(dtype).max:
            return array.astype(dtype)
    return array


def encoded(path: Path, mask: ArrayLike, like: Image | None) -> bytes:
    """Return the bytes of the file that `write` would make."""
    if not isinstance(like, Image | None):
        raise TypeError(f"like must be an Image, not {type(like).__name__}")
    with errors_naming(path):
        labels = _labels(mask)
        like = like or Image(labels, (1.0,) * labels.ndim)
        if labels.shape != like.shape:
            raise ValueError(f"mask has the shape {labels.shape}, but the image has {like.shape}")
        end = check_output(path, like)
        return _ENCODERS[end](np.ascontiguousarray(labels), like, end)


def write(path: PathLike, mask: ArrayLike, like: Image | None = None) -> None:
    """Write a mask or a label image, so that it lies exactly on its scan.

    The file appears whole or not at all. It replaces any file of that name but the scan itself.

    Parameters
    ----------
    path : str or path
        Its ending chooses the format: ``.nii``, ``.nii.gz``, ``.nrrd``, ``.mha``, ``.tif``,
        ``.ome.tif``, ``.png`` or ``.npy``. TIFF keeps the spacing but has no origin or direction,
        and the last two keep neither.
    mask : array_like
        Booleans, which are stored as 0 and 1, or whole numbers.
    like : Image, optional
        The scan, whose shape the mask must have and whose geometry it gets.

    Examples
    --------
    >>> import tempfile, numpy as np, geoseg.io
    >>> scan = geoseg.io.Image(np.zeros((4, 5, 6)), spacing=(3, 0.5, 0.5), unit="mm")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     geoseg.io.write(f"{folder}/mask.nii.gz", scan.array == 0, like=scan)
    ...     geoseg.io.read(f"{folder}/mask.nii.gz")
    <Image: 4×5×6 uint8, spacing 3×0.5×0.5 mm>
    """
    path = Path(path)
    data = encoded(path, mask, like)
    refuse_inputs(path, files_of(like) if like else ())
    atomic_write(path, data)
