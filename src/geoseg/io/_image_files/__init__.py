"""The functions `read` and `write`, which find a file's format and call its module.

`formats` lists the formats. Each has a module in this package, whose reader returns a `Scan` and
whose encoder returns the bytes of a file, or of each file in a folder. An encoder never opens the
output itself.
"""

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
from geoseg.io._image_files.other_libraries import Like, as_scan
from geoseg.io._scan import Choice, Scan, as_image

# A float64 holds every whole number below this exactly.
_EXACT_FLOAT_LIMIT = 2**53


def _is_collection(path: Path) -> bool:
    """Tell whether a path is a folder of slices, or the index of a DICOM disc."""
    return path.name.upper() == "DICOMDIR" or (path.is_dir() and not ome_zarr.is_zarr(path))


def _format_of(path: Path) -> Format | None:
    """Return the format of one file or OME-Zarr folder, from its name and its first bytes."""
    if ome_zarr.is_zarr(path):
        return formats.OME_ZARR
    by_name = formats.reader_of(path)
    if by_name is None or by_name is formats.DICOM:
        return formats.DICOM if dicom_series.is_dicom(path) else None
    # Scanners give DICOM files any ending, so DICOM's signature overrides the name. But one file
    # can be both DICOM and TIFF, and is then read as its name says.
    if by_name is not formats.TIFF and dicom_series.has_magic(path):
        return formats.DICOM
    return by_name


def sources(path: Path) -> list[Path]:
    """Return every file that `read` may take an image from."""
    with errors_naming(path):
        if _is_collection(path):
            files = listed(path) if path.is_dir() else [path]
            return dicom_series.files_in(files) or numbered.files_in(files)
        has_content = path.is_dir() or (path.is_file() and path.stat().st_size > 0)
        file_format = _format_of(path) if has_content else None
        return file_format.files(path) if file_format else [path]


def protected(path: Path) -> list[Path]:
    """Return the files of the input `path`, which no output may replace.

    If the input cannot be read as an image, these are the path itself and, for a folder, the files
    in it.
    """
    with suppress(OSError, ValueError):
        if files := sources(path):
            return [path, *files]
    with suppress(OSError, ValueError):
        return [path, *listed(path)]
    return [path]


def is_image(path: Path) -> bool:
    """Tell whether a path is a folder, has an image's ending, or has DICOM's signature."""
    if formats.reader_of(path) or path.suffix.lower() in formats.OTHER_LIBRARIES:
        return True
    return path.is_dir() or dicom_series.has_magic(path)


def is_dicom(path: Path, files: list[Path]) -> bool:
    """Tell whether a path is read as DICOM. `files` is the result of `sources(path)`."""
    if not _is_collection(path):
        return _format_of(path) is formats.DICOM
    return bool(files) and (files[0].suffix.lower() == ".dcm" or dicom_series.is_dicom(files[0]))


def read(path: PathLike, *, series: int | str | None = None, time: int | None = None) -> Image:
    """Read a slice or a volume, with its spacing and channels.

    Any rescaling that the file asks for is applied, so a CT scan is in Hounsfield units.

    Parameters
    ----------
    path : str or path
        A file in one of the formats that the manual lists, such as DICOM, NIfTI, NRRD, TIFF or
        PNG. It may also be a folder of DICOM, of OME-Zarr or of numbered pictures.
    series : int or str, optional
        Which image to read, if there are several. For a folder of DICOM, give the number or the UID
        of a series. For a TIFF, give the index of a scene or a stage position, counted from 0.
    time : int, optional
        Which volume of a time series to read, or which frame of a cine, counted from 0. It indexes
        the axis that is neither space nor channel: time, phase, echo or diffusion direction.

    Returns
    -------
    Image
        Its array is (row, column) or (slice, row, column), with any channels last.

    Raises
    ------
    ValueError
        If the file is damaged, too large or not one regular grid, or if it holds several images and
        `series` or `time` is needed to choose one. The message names the file.
    OSError
        If the file cannot be opened.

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
    if time is not None:
        time = values.count("time", time)
    return read_chosen(Path(path), Choice(series, time))


def read_chosen(path: Path, choice: Choice, files: list[Path] | None = None) -> Image:
    """Read as `read` does. Pass `sources(path)` as `files` to avoid listing them again."""
    if files is None:
        files = sources(path)
    with errors_naming(path):
        image = as_image(_read_scan(path, choice, files), choice)
    absolute = tuple(file.absolute() for file in files)
    return replace(image, _source=source_of(image)._replace(files=absolute))


def _read_scan(path: Path, choice: Choice, files: list[Path]) -> Scan:
    """Call the reader of a path's format."""
    if not files:
        raise ValueError(
            "it holds no DICOM image, and no numbered TIFF, PNG, JPEG or BMP pictures; give the "
            "folder that has the slices themselves"
        )
    if not path.is_dir() and not path.stat().st_size:
        raise ValueError("the file is empty" if path.is_file() else "a pipe cannot hold an image")
    if is_dicom(path, files):
        return dicom.read(files, choice)
    if _is_collection(path):
        _refuse_series(choice)
        return numbered.read(files, read)
    file_format = _format_of(path)
    if file_format is None:
        raise ValueError(formats.why_unreadable(path))
    if not file_format.has_series:
        _refuse_series(choice)
    assert file_format.read
    return file_format.read(path, choice)


def _refuse_series(choice: Choice) -> None:
    """Refuse a choice of series, for a format that has none."""
    if choice.series is not None:
        names = " and ".join(each.name for each in formats.FORMATS if each.has_series)
        raise ValueError(f"a series was chosen, but only {names} files can hold several")


def check_output(path: Path, like: Image | None = None) -> tuple[Format, str]:
    """Return an output's format and ending. Refuse one that cannot hold a mask of `like`."""
    with errors_naming(path):
        file_format, ending = formats.writer_of(path)
        if like is not None:
            file_format.check_scan(like)
        return file_format, ending


def whole_numbers(mask: ArrayLike) -> NDArray[Any]:
    """Return a boolean mask as it is, and labels in the smallest integer type that holds them.

    Labels are never given the type int8, so any negative label makes the type at least int16.
    """
    array = arrays.real_array("mask", mask)
    if array.dtype == bool or array.size == 0:
        return array
    if array.dtype.kind == "f":
        is_whole = (abs(array) < _EXACT_FLOAT_LIMIT) & (array == array.round())
        if not is_whole.all():
            raise ValueError("mask must hold whole numbers; threshold it first")
    low, high = int(array.min()), int(array.max())
    for dtype in np.uint8, np.uint16, np.int16, np.int32, np.uint32, np.int64:
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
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
        file_format, ending = check_output(path, like)
        if names:
            formats.check_holds_names(file_format)
        names = _segments.checked_names(names)
        # A caller may have named the unit freely. Use geoseg's spelling of a known unit. In an
        # unknown unit, escape the control characters, which could break a file's header.
        like = replace(like, unit=unit_named(like.unit))
        assert file_format.encode
        return file_format.encode(np.ascontiguousarray(labels), like, ending, names)


def write(
    path: PathLike,
    mask: ArrayLike,
    like: Like | None = None,
    *,
    names: Mapping[int, str] | None = None,
) -> None:
    """Write a mask or a label image, so that it lies exactly on its scan.

    The write is atomic, so a partial file never appears. An existing file of that name is replaced,
    unless it is one of the scan's own files.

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
        scan, has_nibabel_order = as_scan(like)
        if has_nibabel_order:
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
