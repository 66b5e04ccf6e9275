"""The table of file formats. docs/adding-a-format.md shows how to add one."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import NDArray

from geoseg.io._files import Folder
from geoseg.io._image import Image
from geoseg.io._image_files import (
    dicom,
    meta_image,
    mgh,
    nifti,
    npy,
    nrrd,
    ome_zarr,
    pictures,
    tiff,
)
from geoseg.io._image_files.dicom import derived, segmentation_writer, structure_set
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

# An encoder takes the labels, their scan, the ending of the output's name and the labels' names.
Encoder: TypeAlias = Callable[[NDArray[Any], Image, str, Names], bytes | Folder]


@dataclass(frozen=True)
class Format:
    """How one kind of file is recognised, read and written.

    Attributes
    ----------
    name : str
        The format's name in messages, in the manual and in the plugin's dialog for saving.
    reads : tuple of str
        The endings of the files that are given to `read`, in lower case.
    read : callable or None
        A function that takes a path and a `Choice`, and returns a `Scan`.
    writes : tuple of str
        The endings of the outputs that are given to `encode`, with the usual one first.
    encode : Encoder or None
        A function that returns the contents of a mask's file.
    files : callable
        A function that lists every file that `read` opens, so that no output replaces one.
    check_scan : callable
        A function that takes a scan, and raises ValueError if the format cannot hold a mask of that
        scan. The command line runs this check before segmenting.
    has_series : bool
        Whether a file may hold several images, from which `Choice.series` picks one.
    holds_names : bool
        Whether `encode` stores the names of the labels.
    napari_opens : tuple of str
        The endings that the plugin offers to open. napari's own readers serve the others.
    """

    name: str
    reads: tuple[str, ...] = ()
    read: Callable[[Path, Choice], Scan] | None = None
    writes: tuple[str, ...] = ()
    encode: Encoder | None = None
    files: Callable[[Path], list[Path]] = lambda path: [path]
    check_scan: Callable[[Image], object] = lambda like: None
    has_series: bool = False
    holds_names: bool = False
    napari_opens: tuple[str, ...] = ()


_NIFTI = ".nii.gz", ".nii"
_NRRD = ".nrrd", ".nhdr"
_META = ".mha", ".mhd"
_MGH = ".mgz", ".mgh"

DICOM = Format(
    "DICOM",
    reads=(".dcm",),
    read=lambda path, choice: dicom.read([path], choice),
    has_series=True,
    napari_opens=(".dcm",),
)
TIFF = Format(
    "TIFF",
    reads=(".tif", ".tiff"),
    read=tiff.read,
    writes=(".tif", ".tiff"),
    encode=tiff.encode,
    files=tiff.files,
    has_series=True,
)
OME_ZARR = Format(
    "OME-Zarr",
    reads=(".zarr",),
    read=ome_zarr.read,
    writes=(".ome.zarr", ".zarr"),
    encode=ome_zarr.encode,
    files=ome_zarr.files,
    holds_names=True,
    napari_opens=(".zarr",),
)
FORMATS = (
    DICOM,
    Format(
        "NIfTI",
        reads=(*_NIFTI, ".hdr", ".hdr.gz", ".img", ".img.gz"),
        read=nifti.read,
        writes=_NIFTI,
        encode=nifti.encode,
        files=nifti.files,
        napari_opens=_NIFTI,
    ),
    Format(
        "NRRD",
        reads=_NRRD,
        read=nrrd.read,
        writes=(".nrrd",),
        encode=nrrd.encode,
        files=nrrd.files,
        holds_names=True,
        napari_opens=_NRRD,
    ),
    Format("3D Slicer segmentation", writes=(".seg.nrrd",), encode=nrrd.encode, holds_names=True),
    Format(
        "DICOM Segmentation",
        writes=(".dcm",),
        encode=segmentation_writer.encode,
        check_scan=derived.source_planes,
        holds_names=True,
    ),
    Format(
        "RT Structure Set",
        writes=(".rtstruct.dcm",),
        encode=structure_set.encode,
        check_scan=structure_set.check_scan,
        holds_names=True,
    ),
    Format(
        "MetaImage",
        reads=_META,
        read=meta_image.read,
        writes=(".mha",),
        encode=meta_image.encode,
        files=meta_image.files,
        napari_opens=_META,
    ),
    Format("MGH", reads=_MGH, read=mgh.read, napari_opens=_MGH),
    TIFF,
    Format("OME-TIFF", writes=(".ome.tif", ".ome.tiff"), encode=tiff.encode),
    OME_ZARR,
    Format(
        "PNG",
        reads=(".png",),
        read=pictures.read,
        writes=(".png",),
        encode=pictures.encode,
        check_scan=pictures.check_scan,
    ),
    Format("JPEG", reads=(".jpg", ".jpeg"), read=pictures.read),
    Format("BMP", reads=(".bmp",), read=pictures.read),
    Format("NumPy", reads=(".npy",), read=npy.read, writes=(".npy",), encode=npy.encode),
)

# For each format that we do not read, the package that does and the call that gives an array.
OTHER_LIBRARIES = {
    ".czi": ("czifile", "czifile.imread(path)"),
    ".nd2": ("nd2", "nd2.imread(path)"),
    ".lif": ("liffile", "liffile.imread(path)"),
    **dict.fromkeys([".mrc", ".mrcs", ".rec"], ("mrcfile", "mrcfile.read(path)")),
}

_READERS = {ending: each for each in FORMATS for ending in each.reads}
_WRITERS = {ending: each for each in FORMATS for ending in each.writes}


def _ending(path: Path, known: dict[str, Format]) -> str:
    """Return the longest known ending of a file's name, or an empty string if it has none."""
    name = path.name.lower()
    return max((ending for ending in known if name.endswith(ending)), key=len, default="")


def reader_of(path: Path) -> Format | None:
    """Return the format that reads files with this name's ending, if one does."""
    return _READERS.get(_ending(path, _READERS))


def why_unreadable(path: Path) -> str:
    """Return the error message for a file that is in none of our formats."""
    if path.suffix.lower() in OTHER_LIBRARIES:
        package, call = OTHER_LIBRARIES[path.suffix.lower()]
        return (
            f"geoseg does not read {path.suffix[1:].upper()}; after pip install {package}, {call} "
            "gives an array to segment, or save the image from Fiji as OME-TIFF"
        )
    *others, last = (each.name for each in FORMATS if each.read and each is not DICOM)
    return f"it is not DICOM, nor named as {', '.join(others)} or {last}"


def writer_of(path: Path) -> tuple[Format, str]:
    """Return the format that writes files with this name's ending, and that ending."""
    if ending := _ending(path, _WRITERS):
        return _WRITERS[ending], ending
    message = f"a mask's name must end in one of {' '.join(_WRITERS)}"
    if path.suffix.lower() in (".jpg", ".jpeg"):
        message = f"JPEG would change the mask; {message}"
    raise ValueError(message)


def check_holds_names(file_format: Format) -> None:
    """Refuse a format that would lose the names of the labels."""
    if not file_format.holds_names:
        endings = " ".join(each.writes[0] for each in FORMATS if each.holds_names)
        raise ValueError(
            f"{file_format.name} holds no names; leave them out, or use one of {endings}"
        )
