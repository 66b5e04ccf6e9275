"""Recognising DICOM files, grouping them into series, and choosing one series."""

import re
from collections import defaultdict
from pathlib import Path
from typing import TypeAlias

import pydicom
from pydicom import Dataset, uid

from geoseg.io._errors import errors_naming
from geoseg.io._planes import PIXEL_TAGS

# A series is the header of each of its files.
Series: TypeAlias = dict[Path, Dataset]

# A file is recognised by this many of its first bytes.
_START_BYTES = 1024
# A standard file has a preamble of this length, and then the letters DICM.
_PREAMBLE_BYTES = 128
# A file with no preamble starts with a tag of group 2 or 8. Group 8 may have either byte order.
_FIRST_GROUPS = b"\x02\x00", b"\x08\x00", b"\x00\x08"
# Every UID that the standard defines starts with this.
_UID_ROOT = b"1.2.840.10008"
# This finds the SOP class of any Segmentation, or of a Structure Set whose manufacturer is geoseg.
_MASK_CLASS = re.compile(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.(66\.[47]|481\.3.*geoseg)", re.DOTALL)
# A value longer than this, such as the pixels, is read only when it is used.
_DEFERRED_BYTES = 2048
# A message lists at most this many series.
_MOST_LISTED = 20


def _start_of(path: Path) -> bytes:
    # Reading from a pipe would consume bytes that the real reader needs.
    if path.exists() and not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(_START_BYTES)


def has_magic(path: Path) -> bool:
    """Tell whether a file has DICOM's signature."""
    return _start_of(path).startswith(b"DICM", _PREAMBLE_BYTES)


def is_dicom(path: Path) -> bool:
    """Tell whether a file has DICOM's signature, or starts as DICOM with no preamble does."""
    return has_magic(path) or _start_of(path).startswith(_FIRST_GROUPS)


def files_in(files: list[Path]) -> list[Path]:
    """Return the DICOM files among a folder's files, whatever their names.

    If the only one is a disc's index, DICOMDIR, return the DICOM files in the subfolders instead.
    """
    found = [file for file in files if file.suffix.lower() == ".dcm" or is_dicom(file)]
    if [file.name.upper() for file in found] != ["DICOMDIR"]:
        # A batch may write a scan's mask beside its slices, and the mask is not part of the scan.
        return [file for file in found if not _MASK_CLASS.search(_start_of(file))] or found
    root = found[0].parent
    below = (file for file in sorted(root.rglob("*")) if file.parent != root and file.is_file())
    return [file for file in below if not file.name.startswith(".") and is_dicom(file)]


def read_dataset(path: Path, *, with_pixels: bool = False) -> Dataset:
    """Read a file. Unless `with_pixels` is true, its long values are read only when used."""
    data = pydicom.dcmread(path, defer_size=None if with_pixels else _DEFERRED_BYTES, force=True)
    # A file with no preamble states no transfer syntax, which pydicom needs to decode the pixels.
    if "TransferSyntaxUID" not in data.file_meta:
        is_implicit, is_little_endian = data.original_encoding
        if is_implicit:
            data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
        elif is_little_endian:
            data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        else:
            data.file_meta.TransferSyntaxUID = uid.ExplicitVRBigEndian
    return data


def _is_image(header: Dataset) -> bool:
    """Tell whether a file is an image, and not a report, contours or the like.

    Raise ValueError for an image that has no pixels.
    """
    if any(name in header for name in PIXEL_TAGS) and header.get("Rows") and header.get("Columns"):
        return True
    sop_class = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID") or ""
    # The file is a truncated image if its SOP class is that of an image. It is also truncated if
    # the class's UID is missing, or too short to be whole.
    if not re.fullmatch(r"[\d.]{12,}", sop_class) or "Image" in uid.UID(sop_class).name:
        raise ValueError("it is damaged, and has no pixels")
    return False


def _is_auxiliary(header: Dataset) -> bool:
    """Tell whether an image only accompanies a scan: a dose, a mask, a scout or a screenshot."""
    is_capture = "Secondary Capture" in header.get("SOPClassUID", uid.UID("")).name
    return (
        header.get("Modality") in ("RTDOSE", "SEG")
        or "LOCALIZER" in (header.get("ImageType") or ())
        or (is_capture and "ImagePositionPatient" not in header)
    )


def _without_auxiliaries(series: Series) -> Series:
    return {path: header for path, header in series.items() if not _is_auxiliary(header)}


def _is_surely_dicom(path: Path) -> bool:
    return path.suffix.lower() == ".dcm" or has_magic(path) or _UID_ROOT in _start_of(path)


def _content(path: Path) -> list[object]:
    """Return what two copies of a slice share, whichever programs saved them."""
    data = read_dataset(path, with_pixels=True)
    return [data.get(name) for name in (*PIXEL_TAGS, "ImagePositionPatient", "InstanceNumber")]


def _first_header(series: Series) -> Dataset:
    return next(iter(series.values()))


def _describe(series_uid: str, series: Series) -> str:
    """Describe a series for a message, as in "3 (CT, Abdomen, 120 files, 1.2.3)"."""
    header, count = _first_header(series), f"{len(series)} files"
    details = header.get("Modality"), header.get("SeriesDescription"), count, series_uid
    return f"{header.get('SeriesNumber') or series_uid} ({', '.join(filter(None, details))})"


def _group_by_series(files: list[Path]) -> dict[str, Series]:
    """Return each series of images by its UID, without any second copy of a slice."""
    by_uid: dict[str, Series] = defaultdict(dict)
    first_with_uid: dict[object, Path] = {}
    for path in files:
        with errors_naming(path):
            try:
                header = read_dataset(path)
                if not _is_image(header):
                    continue
            except Exception:
                if len(files) == 1 or _is_surely_dicom(path):
                    raise
                continue  # This file's first two bytes looked like DICOM by chance.
            # Different slices may wrongly share one UID, so their contents are compared too.
            first = first_with_uid.setdefault(header.get("SOPInstanceUID"), path)
            if first == path or _content(first) != _content(path):
                by_uid[str(header.get("SeriesInstanceUID", ""))][path] = header
    return by_uid


def scans_in(files: list[Path]) -> dict[str, list[Path]]:
    """Return the files of each series that is a scan, and not a scout or a mask, by its UID."""
    by_uid = _group_by_series(files)
    scans = {key: list(_without_auxiliaries(series)) for key, series in by_uid.items()}
    return {key: paths for key, paths in scans.items() if paths}


def choose(files: list[Path], wanted: int | str | None) -> Series:
    """Return the series whose number or UID is `wanted`, or else the only scan.

    Auxiliary images, such as a dose, are returned only if there is nothing else to read.
    """
    by_uid = _group_by_series(files)
    if not by_uid:
        raise ValueError(
            "it holds no DICOM image, but only such things as reports or outlines; a Structure "
            "Set is read with its scan, by read_labels or --prior"
        )
    scans = {key: _without_auxiliaries(series) for key, series in by_uid.items()}
    if wanted is None:
        matches = [key for key in by_uid if scans[key]] or list(by_uid)
    else:
        text = str(wanted).strip()
        number = int(text) if re.fullmatch(r"[+-]?\d+", text) else text
        matches = [
            key
            for key, series in by_uid.items()
            if number == _first_header(series).get("SeriesNumber") or text == key
        ]
    if len(matches) == 1:
        return scans[matches[0]] or by_uid[matches[0]]
    choices = [_describe(key, by_uid[key]) for key in matches or by_uid]
    if len(choices) > _MOST_LISTED:
        choices[_MOST_LISTED:] = ["…"]
    held = f"{len(matches)} series" if matches else f"no series {wanted}"
    raise ValueError(
        f"it holds {held}; choose one by its number or UID, with series= or --series: "
        f"{'; '.join(choices)}"
    )
