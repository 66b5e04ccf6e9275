"""The table of formats. A new format needs a module and a record here."""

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

# It takes the labels, their scan, the ending of the file's name and the names of the labels.
Encoder: TypeAlias = Callable[[NDArray[Any], Image, str, Names], bytes | Folder]


@dataclass(frozen=True)
class Format:
    """How one kind of file is recognised, read and written."""

    name: str
    # A name that ends in one of `reads` is given to `read`, and one in `writes` to `encode`.
    reads: tuple[str, ...] = ()
    read: Callable[[Path, Choice], Scan] | None = None
    writes: tuple[str, ...] = ()
    encode: Encoder | None = None
    # This lists every file that `read` opens, so that none of them is replaced.
    files: Callable[[Path], list[Path]] = lambda path: [path]
    # This raises ValueError, before any work, if the format cannot hold a mask of a scan.
    check_scan: Callable[[Image], object] = lambda like: None
    has_series: bool = False
    holds_names: bool = False
    # The plugin offers to open these endings. napari's own readers serve the others.
    napari_opens: tuple[str, ...] = ()


_NIFTI, _NRRD, _META = (".nii.gz", ".nii"), (".nrrd", ".nhdr"), (".mha", ".mhd")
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

_READERS = {end: each for each in FORMATS for end in each.reads}
_WRITERS = {end: each for each in FORMATS for end in each.writes}


def _ending(path: Path, known: dict[str, Format]) -> str:
    """Return the longest of some endings that a name has, or an empty string."""
    return max((end for end in known if path.name.lower().endswith(end)), key=len, default="")


def reader_of(path: Path) -> Format | None:
    """Return the format that a name says its file is in."""
    return _READERS.get(_ending(path, _READERS))


def unknown(path: Path) -> str:
    """Say why a file cannot be read."""
    if path.suffix.lower() in OTHER_LIBRARIES:
        package, call = OTHER_LIBRARIES[path.suffix.lower()]
        return (
            f"geoseg does not read {path.suffix[1:].upper()}; after pip install {package}, {call} "
            "gives an array to segment, or save the image from Fiji as OME-TIFF"
        )
    *others, last = (each.name for each in FORMATS if each.read and each is not DICOM)
    return f"it is not DICOM, nor named as {', '.join(others)} or {last}"


def writer_of(path: Path) -> tuple[Format, str]:
    """Return the format that a mask's name asks for, and the ending that does so."""
    if not (end := _ending(path, _WRITERS)):
        lossy = "JPEG would change the mask; " if path.suffix.lower() in (".jpg", ".jpeg") else ""
        raise ValueError(f"{lossy}a mask's name must end in one of {' '.join(_WRITERS)}")
    return _WRITERS[end], end


def check_holds_names(kind: Format) -> None:
    """Refuse a format that would lose the names of the labels."""
    if not kind.holds_names:
        ends = " ".join(each.writes[0] for each in FORMATS if each.holds_names)
        raise ValueError(f"{kind.name} holds no names; leave them out, or use one of {ends}")
