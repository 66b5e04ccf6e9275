"""Choosing a format by a file's name."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg.io._errors import PathLike, errors_naming
from geoseg.io._files import atomic_write, listed, refuse_inputs
from geoseg.io._image import Image, source_of
from geoseg.io._image_files import dicom, meta_image, nifti, npy, nrrd, numbered, pictures, tiff
from geoseg.io._image_files.dicom import segmentation
from geoseg.io._image_files.dicom import series as dicom_series
from geoseg.io._scan import Choice, Scan, as_image

_Encoder: TypeAlias = Callable[[NDArray[Any], Image, str], bytes]

READERS: dict[str, Callable[[Path, Choice], Scan]] = {
    **dict.fromkeys([".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"], nifti.read),
    **dict.fromkeys([".nrrd", ".nhdr"], nrrd.read),
    **dict.fromkeys([".mha", ".mhd"], meta_image.read),
    **dict.fromkeys([".tif", ".tiff"], tiff.read),
    **dict.fromkeys([".png", ".jpg", ".jpeg", ".bmp"], pictures.read),
    ".npy": npy.read,
}
_ENCODERS: dict[str, _Encoder] = {
    **dict.fromkeys([".nii", ".nii.gz"], nifti.encode),
    **dict.fromkeys([".seg.nrrd", ".nrrd"], nrrd.encode),
    ".mha": meta_image.encode,
    **dict.fromkeys([".ome.tif", ".ome.tiff", ".tif", ".tiff"], tiff.encode),
    ".dcm": segmentation.encode,
    ".png": pictures.encode,
    ".npy": npy.encode,
}


def ending(path: Path, known: dict[str, Any]) -> str | None:
    """Return the first of some endings that a file's name has."""
    return next((end for end in known if path.name.lower().endswith(end)), None)


def sources(path: Path) -> list[Path]:
    """Return every file that `read` may take an image from."""
    with errors_naming(path):
        if path.name.upper() == "DICOMDIR":
            return dicom_series.files_in([path])
        if not path.is_dir():
            reader = READERS.get(ending(path, READERS) or "")
            formats = nifti, nrrd, meta_image, tiff
            if not path.is_file() or not path.stat().st_size or dicom_series.has_magic(path):
                return [path]
            return next((each.files(path) for each in formats if each.read is reader), [path])
        files = listed(path)
        return dicom_series.files_in(files) or numbered.files_in(files)


def protected(path: Path) -> list[Path]:
    """Return the files that no output may replace if this path is an input, even a bad one."""
    with suppress(OSError, ValueError):
        if found := sources(path):
            return [path, *found]
    with suppress(OSError, ValueError):
        return [path, *listed(path)]
    return [path]


def is_image(path: Path) -> bool:
    """Tell whether a file is an image by its name, or says that it is DICOM."""
    return bool(ending(path, READERS)) or path.is_dir() or dicom_series.has_magic(path)


def read(path: PathLike, *, series: int | str | None = None, time: int | None = None) -> Image:
    """Read a slice or a volume, with its real values, spacing and channels.

    Parameters
    ----------
    path : str or path
        A DICOM, NIfTI, NRRD, MetaImage, TIFF, PNG, JPEG, BMP or ``.npy`` file, or a folder of DICOM
        or of numbered pictures.
    series : int or str, optional
        The number or the UID of a DICOM series, where a folder holds several.
    time : int, optional
        One volume of a series, or one frame of a film, counted from 0 along the axis that is
        neither space nor channel: time, phase, echo or diffusion direction.

    Returns
    -------
    Image

    Raises
    ------
    ValueError
        If the file is damaged, too large or not one regular grid, or if a choice is needed. The
        message names the file.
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
    if isinstance(series, bool) or not isinstance(series, int | np.integer | str | None):
        raise TypeError(f"series must be a number or a UID, not {series!r}")
    return read_chosen(
        Path(path), Choice(series, None if time is None else values.count("time", time))
    )


def read_chosen(path: Path, choice: Choice, files: list[Path] | None = None) -> Image:
    """Read as `read` does. `files` are the path's `sources`, if they have just been listed."""
    files = sources(path) if files is None else files
    with errors_naming(path):
        image = as_image(_scan(path, choice, files), choice)
    return replace(
        image, _source=source_of(image)._replace(files=tuple(f.absolute() for f in files))
    )


def _scan(path: Path, choice: Choice, files: list[Path]) -> Scan:
    if not files:
        raise ValueError(
            "it holds no DICOM image, and no numbered TIFF, PNG, JPEG or BMP pictures; give the "
            "folder that has the slices themselves"
        )
    first, end = files[0], ending(path, READERS)
    if path.is_dir() or path.name.upper() == "DICOMDIR":
        if first.suffix.lower() == ".dcm" or dicom_series.is_dicom(first):
            return dicom.read(files, choice)
        end = None
    elif not path.stat().st_size:
        raise ValueError("the file is empty")
    # Scanners give DICOM files any ending. One that is TIFF as well is read by its name.
    elif end is None or (READERS[end] is not tiff.read and dicom_series.has_magic(path)):
        if not dicom_series.is_dicom(path):
            raise ValueError(
                "it is not DICOM, nor named as NIfTI, NRRD, MetaImage, TIFF, PNG, JPEG, BMP or .npy"
            )
        return dicom.read([path], choice)
    if choice.series is not None:
        raise ValueError("a series was chosen, by its flag or column, but only DICOM has those")
    return READERS[end](path, choice) if end else numbered.read(files, read)


def check_output(path: Path, like: Image | None = None) -> str:
    """Return the ending of a file that can hold a mask of this image."""
    with errors_naming(path):
        end = ending(path, _ENCODERS)
        if end is None:
            lossy = "JPEG would change the mask; " * path.name.lower().endswith((".jpg", ".jpeg"))
            raise ValueError(f"{lossy}a mask's name must end in one of {' '.join(_ENCODERS)}")
        if end == ".png" and like is not None and len(like.shape) == 3:
            raise ValueError("PNG cannot hold a volume; use .nii.gz, .nrrd or .tif")
        if end == ".dcm" and like is not None:
            segmentation.check_source(like)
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
        Its ending chooses the format: ``.nii``, ``.nii.gz``, ``.nrrd``, ``.seg.nrrd`` for
        3D Slicer, ``.dcm`` for a DICOM Segmentation of a DICOM scan, ``.mha``, ``.tif``,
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
    refuse_inputs(path, source_of(like).files if like else ())
    atomic_write(path, data)
