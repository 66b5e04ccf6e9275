"""Finding DICOM files, and the one series among them."""

import re
from collections import defaultdict
from pathlib import Path

import pydicom
from pydicom import Dataset, uid

from geoseg.io._errors import errors_naming
from geoseg.io._planes import PIXEL_TAGS

# This finds the class of any Segmentation, or of a Structure Set whose manufacturer is geoseg.
_MASK = re.compile(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.(66\.[47]|481\.3.*geoseg)", re.DOTALL)
_LISTED = 20  # series in a message


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():  # Reading from a pipe would use up its start.
        return b""
    with path.open("rb") as file:
        return file.read(1024)


def has_magic(path: Path) -> bool:
    """Tell whether a file says that it is DICOM."""
    return _head(path)[128:132] == b"DICM"


def is_dicom(path: Path) -> bool:
    """Tell whether a file says so, or starts as one does that lacks its preamble."""
    return has_magic(path) or _head(path)[:2] in (b"\2\0", b"\x08\0", b"\0\x08")


def files_in(files: list[Path]) -> list[Path]:
    """Return the DICOM files among a folder's, whatever their names, or those of a whole disc."""
    found = [file for file in files if file.suffix.lower() == ".dcm" or is_dicom(file)]
    if [file.name.upper() for file in found] != ["DICOMDIR"]:
        # A batch may write a scan's mask beside its slices.
        return [file for file in found if not _MASK.search(_head(file))] or found
    folder = found[0].parent
    below = (f for f in sorted(folder.rglob("*")) if f.parent != folder and f.is_file())
    return [file for file in below if not file.name.startswith(".") and is_dicom(file)]


def opened(path: Path, defer: int | None = 2048) -> Dataset:
    """Read a file, but for its long values, which are read when they are used."""
    data = pydicom.dcmread(path, defer_size=defer, force=True)
    if "TransferSyntaxUID" not in data.file_meta:
        implicit, little = data.original_encoding
        data.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian
            if implicit
            else (uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian)
        )
    return data


def _is_image(header: Dataset) -> bool:
    """Tell an image from a report or an outline, and refuse a slice that was cut short."""
    if any(name in header for name in PIXEL_TAGS) and header.get("Rows") and header.get("Columns"):
        return True
    kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID") or ""
    if not re.fullmatch(r"[\d.]{12,}", kind) or "Image" in uid.UID(kind).name:
        raise ValueError("it is damaged, and has no pixels")
    return False


def _is_extra(header: Dataset) -> bool:
    """Tell whether an image only goes with a scan: a dose, a mask, a scout or a screenshot."""
    captured = "Secondary Capture" in header.get("SOPClassUID", uid.UID("")).name
    return (
        header.get("Modality") in ("RTDOSE", "SEG")
        or "LOCALIZER" in (header.get("ImageType") or ())
        or (captured and "ImagePositionPatient" not in header)
    )


def _names_dicom(path: Path) -> bool:
    return has_magic(path) or b"1.2.840.10008" in _head(path)


def _content(path: Path) -> list[object]:
    """Return what two copies of a slice share, whichever programs saved them."""
    data = opened(path, None)
    return [data.get(name) for name in (*PIXEL_TAGS, "ImagePositionPatient", "InstanceNumber")]


def _described(name: str, images: dict[Path, Dataset]) -> str:
    header = next(iter(images.values()))
    words = header.get("Modality"), header.get("SeriesDescription"), f"{len(images)} files", name
    return f"{header.get('SeriesNumber') or name} ({', '.join(filter(None, words))})"


def _by_series(files: list[Path]) -> dict[str, dict[Path, Dataset]]:
    """Return the header of each image, under the UID of its series."""
    series: dict[str, dict[Path, Dataset]] = defaultdict(dict)
    copies: dict[object, Path] = {}
    for path in files:
        with errors_naming(path):
            try:
                if not _is_image(header := opened(path)):
                    continue
            except Exception:
                if len(files) == 1 or path.suffix.lower() == ".dcm" or _names_dicom(path):
                    raise
                continue  # its first two bytes looked like DICOM by chance
            first = copies.setdefault(header.get("SOPInstanceUID"), path)
            if first == path or _content(first) != _content(path):
                series[str(header.get("SeriesInstanceUID", ""))][path] = header
    return series


def scans_in(files: list[Path]) -> dict[str, list[Path]]:
    """Return the files of each series that is a scan, and not a scout or a mask, by its UID."""
    found = _by_series(files).items()
    scans = {name: [p for p, h in each.items() if not _is_extra(h)] for name, each in found}
    return {name: paths for name, paths in scans.items() if paths}


def chosen(files: list[Path], wanted: int | str | None) -> dict[Path, Dataset]:
    """Return the headers of the series with a number or UID, or of the only scan."""
    if not (series := _by_series(files)):
        raise ValueError(
            "it holds no DICOM image, but only such things as reports or outlines; a Structure "
            "Set is read with its scan, by read_labels or --prior"
        )
    scans = {n: {p: h for p, h in each.items() if not _is_extra(h)} for n, each in series.items()}
    if wanted is None:
        names = [name for name in series if scans[name]] or list(series)
    else:
        text = str(wanted).strip()
        number = int(text) if re.fullmatch(r"[+-]?\d+", text) else text
        numbers = {n: next(iter(each.values())).get("SeriesNumber") for n, each in series.items()}
        names = [name for name in series if text == name or number == numbers[name]]
    if len(names) != 1:
        listed = [_described(name, series[name]) for name in (names or series)]
        held = f"{len(names)} series" if names else f"no series {wanted}"
        raise ValueError(
            f"it holds {held}; choose one by its number or UID, with series= or --series: "
            f"{'; '.join(listed[:_LISTED])}{'; …' * (len(listed) > _LISTED)}"
        )
    return scans[names[0]] or series[names[0]]
