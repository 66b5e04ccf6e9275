"""Reading an image and writing a mask, in the format that a file's name and start ask for."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg.io import _segments
from geoseg.io._axes import unit_named
from geoseg.io._errors import PathLike, errors_naming
from geoseg.io._files import Folder, atomic_write, listed, refuse_inputs
from geoseg.io._image import Image, source_of
from geoseg.io._image_files import dicom, formats, numbered, ome_zarr
from geoseg.io._image_files.dicom import series as dicom_series
from geoseg.io._image_files.formats import Format
from geoseg.io._image_files.other_libraries import Like, as_like
from geoseg.io._scan import Choice, Scan, as_image


def _is_collection(path: Path) -> bool:
    """Tell whether a path stands for many files that are each an image."""
    return path.name.upper() == "DICOMDIR" or (path.is_dir() and not ome_zarr.is_zarr(path))


def _format_of(path: Path) -> Format | None:
    """Return the format of one file, or of a folder of OME-Zarr."""
    if ome_zarr.is_zarr(path):
        return formats.OME_ZARR
    named = formats.reader_of(path)
    if named is None or named is formats.DICOM:
        return formats.DICOM if dicom_series.is_dicom(path) else None
    # Scanners give DICOM files any ending. One that is TIFF as well is read by its name.
    return formats.DICOM if named is not formats.TIFF and dicom_series.has_magic(path) else named


def sources(path: Path) -> list[Path]:
    """Return every file that `read` may take an image from."""
    with errors_naming(path):
        if _is_collection(path):
            files = listed(path) if path.is_dir() else [path]
            return dicom_series.files_in(files) or numbered.files_in(files)
        has_content = path.is_dir() or (path.is_file() and path.stat().st_size > 0)
        kind = _format_of(path) if has_content else None
        return kind.files(path) if kind else [path]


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
    named = formats.reader_of(path) or path.suffix.lower() in formats.OTHER_LIBRARIES
    return bool(named) or path.is_dir() or dicom_series.has_magic(path)


def is_dicom(path: Path, files: list[Path]) -> bool:
    """Tell whether a path is read as DICOM. `files` are its `sources`."""
    if not _is_collection(path):
        return _format_of(path) is formats.DICOM
    return bool(files) and (files[0].suffix.lower() == ".dcm" or dicom_series.is_dicom(files[0]))


def read(path: PathLike, *, series: int | str | None = None, time: int | None = None) -> Image:
    """Read a slice or a volume, with its real values, spacing and channels.

    Parameters
    ----------
    path : str or path
        A file in one of the formats that the manual lists, such as DICOM, NIfTI, NRRD, TIFF or
        PNG. Or a folder of DICOM, of OME-Zarr or of numbered pictures.
    series : int or str, optional
        The number or the UID of a DICOM series, where a folder holds several. In a TIFF, a scene
        or a stage position, counted from 0.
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
    if not path.is_dir() and not path.stat().st_size:
        raise ValueError("the file is empty" if path.is_file() else "a pipe cannot hold an image")
    if is_dicom(path, files):
        return dicom.read(files, choice)
    kind = None if _is_collection(path) else _format_of(path)
    if kind is None and not _is_collection(path):
        raise ValueError(formats.unknown(path))
    if choice.series is not None and not (kind and kind.has_series):
        having = " and ".join(each.name for each in formats.FORMATS if each.has_series)
        raise ValueError(
            f"a series was chosen, by its flag or column, but only {having} have those"
        )
    return kind.read(path, choice) if kind and kind.read else numbered.read(files, read)


def check_output(path: Path, like: Image | None = None) -> tuple[Format, str]:
    """Return the format and the ending of a file that can hold a mask of this image."""
    with errors_naming(path):
        kind, end = formats.writer_of(path)
        if like is not None:
            kind.check_scan(like)
        return kind, end


def whole_numbers(mask: ArrayLike) -> NDArray[Any]:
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


def encoded(
    path: Path, labels: ArrayLike, like: Image | None, names: _segments.Names
) -> bytes | Folder:
    """Return the contents of the file that `write` would make."""
    with errors_naming(path):
        labels = whole_numbers(labels)
        like = like or Image(labels, (1.0,) * labels.ndim)
        if labels.shape != like.shape:
            raise ValueError(f"mask has the shape {labels.shape}, but the image has {like.shape}")
        kind, end = check_output(path, like)
        if names:
            formats.check_holds_names(kind)
        # This gives a caller's unit our spelling, and escapes whatever could break a header.
        like = replace(like, unit=unit_named(like.unit))
        assert kind.encode
        return kind.encode(np.ascontiguousarray(labels), like, end, _segments.checked_names(names))


def write(
    path: PathLike,
    mask: ArrayLike,
    like: Like | None = None,
    *,
    names: Mapping[int, str] | None = None,
) -> None:
    """Write a mask or a label image, so that it lies exactly on its scan.

    The file appears whole or not at all. It replaces any file of that name but the scan itself.

    Parameters
    ----------
    path : str or path
        Its ending chooses the format, such as ``.nii.gz``, ``.nrrd``, ``.tif`` or ``.png``. A
        ``.seg.nrrd`` is a segmentation for 3D Slicer. For a DICOM scan, a ``.dcm`` is a
        Segmentation and a ``.rtstruct.dcm`` is an RT Structure Set.
    mask : array_like
        Booleans, which are stored as 0 and 1, or whole numbers.
    like : Image, SimpleITK image or nibabel image, optional
        The scan, whose shape the mask must have and whose geometry it gets. With a nibabel image,
        the mask is in nibabel's order of axes, as ``get_fdata()`` is.
    names : dict, optional
        The name of each label, such as ``{1: "liver"}``. NRRD, DICOM and OME-Zarr hold names, and
        the other formats refuse them.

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
    names = {} if names is None else _segments.checked_names(names)
    scan = None
    if like is not None:
        scan, reversed_axes = as_like(like)
        if reversed_axes:
            mask = _from_nibabel_order(arrays.real_array("mask", mask), scan)
    data = encoded(path, mask, scan, names)
    refuse_inputs(path, source_of(scan).files if scan else ())
    atomic_write(path, data)


def _from_nibabel_order(mask: NDArray[Any], scan: Image) -> NDArray[Any]:
    if mask.shape[::-1] != scan.shape:
        raise ValueError(
            f"mask has the shape {mask.shape}, but the nibabel image has {scan.shape[::-1]}; the "
            "mask must be in nibabel's order of axes, which is the reverse of geoseg.io.read's"
        )
    return mask.T
