"""What a Segmentation and a Structure Set both take from the scan that they are drawn on."""

import copy
from collections.abc import Iterable
from typing import Any

from pydicom import DataElement, Dataset, config, uid, valuerep

import geoseg
from geoseg.io._image import Image, source_of
from geoseg.io._planes import Plane
from geoseg.io._segments import Names

# These must be present, though they may be empty. Anonymisers remove them.
_REQUIRED = [
    *("PatientID", "PatientBirthDate", "PatientSex", "AccessionNumber", "StudyID", "StudyDate"),
    *("StudyTime", "ReferringPhysicianName"),
]
_PARSERS: dict[str, Any] = {"DA": valuerep.DA, "TM": valuerep.TM, "DT": valuerep.DT}
_LONGEST_NAME = 64  # A name is a long string, or LO, which holds this many bytes.


def source_planes(like: Image) -> tuple[Plane, ...]:
    """Return the frames that a mask of an image would refer to."""
    planes = source_of(like).planes
    if not planes or planes[0].header.get("Modality") == "SEG":
        raise ValueError(
            "a DICOM mask refers to its source slices, and the image is not a DICOM scan; use "
            ".seg.nrrd or .nii.gz"
        )
    for name in "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID", "SOPClassUID":
        if not all(plane.header.get(name) for plane in planes):
            raise ValueError(f"the scan has no {name} to refer to; use .seg.nrrd or .nii.gz")
    return planes


def check_names(names: Names) -> None:
    """Refuse a name that DICOM would cut short, or split in two."""
    for name in names.values():
        if "\\" in name or len(name.encode()) > _LONGEST_NAME:
            raise ValueError(
                f"DICOM cannot hold the name {name!r}; it takes up to {_LONGEST_NAME} bytes, with "
                "no backslash"
            )


def item(**tags: object) -> list[Dataset]:
    """Return a sequence of one item."""
    result = Dataset()
    for name, value in tags.items():
        setattr(result, name, value)
    return [result]


def decimals(values: Iterable[Any]) -> list[str]:
    """Return numbers as decimal strings, which have at most 16 characters."""
    return [valuerep.format_number_as_ds(float(value)) for value in values]


def reference(plane: Plane, *, with_frame: bool) -> Dataset:
    """Refer to a frame's file, and to the frame itself if its class of file has frames."""
    header = plane.header
    (result,) = item(
        ReferencedSOPClassUID=header.SOPClassUID, ReferencedSOPInstanceUID=header.SOPInstanceUID
    )
    if with_frame and int(header.get("NumberOfFrames") or 1) > 1:
        result.ReferencedFrameNumber = plane.frame + 1
    return result


def _is_valid(element: DataElement) -> bool:
    """Check a date, a time, a number or a code. Names and identifiers are always kept."""
    if element.keyword == "PatientSex":
        return element.value in ("M", "F", "O")
    if element.is_empty or element.VR not in (*_PARSERS, "AS", "CS", "DS", "IS"):
        return True
    for value in element.value if element.VM > 1 else [element.value]:
        valuerep.validate_value(element.VR, str(value), config.RAISE)
        _PARSERS.get(element.VR, str)(str(value))
    return True


def _drop_invalid(data: Dataset) -> None:
    for tag in list(data.keys()):
        try:
            valid = _is_valid(data[tag])
        except (ValueError, TypeError, OverflowError):
            valid = False
        if not valid:
            del data[tag]
        elif data[tag].VR == "SQ":
            for each in data[tag].value:
                _drop_invalid(each)


def patient_and_study(header: Dataset) -> Dataset:
    """Copy a scan's tags, without the invalid values that anonymisers leave."""
    result = Dataset()
    for group in 0x0008, 0x0010, 0x0012, 0x0020:
        result.update(copy.deepcopy(header.group_dataset(group)))
    _drop_invalid(result)
    for name in _REQUIRED:
        result.setdefault(name, "")
    result.PatientName = ""  # highdicom would warn of most names, so a writer copies it last.
    if not result.get("FrameOfReferenceUID"):
        result.FrameOfReferenceUID = uid.generate_uid(entropy_srcs=[result.SeriesInstanceUID])
    return result


def new_series(source: Dataset) -> dict[str, Any]:
    """Return highdicom's arguments for the one instance of a new series."""
    return {
        "series_instance_uid": uid.generate_uid(),
        "series_number": 1000 + int(source.get("SeriesNumber") or 0) % 10**6,
        "sop_instance_uid": uid.generate_uid(),
        "instance_number": 1,
        "manufacturer": "geoseg",
        "manufacturer_model_name": "geoseg",
        "software_versions": geoseg.__version__,
        "device_serial_number": "0",
        "series_description": "geoseg",
        "specific_character_set": "ISO_IR 192",
    }
