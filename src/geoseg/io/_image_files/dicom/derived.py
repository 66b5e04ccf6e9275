"""The tags that a new DICOM mask derives from the scan that it is drawn on.

A DICOM mask is either a Segmentation (SEG) or an RT Structure Set.
"""

import copy
from collections.abc import Iterable
from typing import Any

from pydicom import DataElement, Dataset, config, uid, valuerep

import geoseg
from geoseg.io._image import Image, source_of
from geoseg.io._planes import Plane, frame_count
from geoseg.io._segments import Names

# These groups of tags describe the study, the patient, a clinical trial and the frame of reference.
_COPIED_GROUPS = 0x0008, 0x0010, 0x0012, 0x0020
# A DICOM mask must have these tags, though they may be empty. Anonymisers often remove them.
_REQUIRED_TAGS = (
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "AccessionNumber",
    "StudyID",
    "StudyDate",
    "StudyTime",
    "ReferringPhysicianName",
)
# A value representation, or VR, is a tag's type. DA is a date, TM a time and DT a date with a time.
_DATE_PARSERS: dict[str, Any] = {"DA": valuerep.DA, "TM": valuerep.TM, "DT": valuerep.DT}
# `_is_valid` checks those three VRs, and also ages (AS), codes (CS), decimals (DS) and
# integers (IS).
_CHECKED_VRS = *_DATE_PARSERS, "AS", "CS", "DS", "IS"
# A segment's name has the VR "long string", which holds this many bytes.
_LONGEST_NAME = 64
# This is added to a scan's series number to give the mask's, so that viewers list masks after
# scans.
_SERIES_NUMBER_OFFSET = 1000
# The scan's series number is first taken modulo this, so that the sum fits in a DICOM integer.
_SERIES_NUMBER_LIMIT = 10**6
_UTF_8 = "ISO_IR 192"


def source_planes(like: Image) -> tuple[Plane, ...]:
    """Return a scan's DICOM frames. Refuse the scan if a DICOM mask could not refer to them."""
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
    """Refuse a name that is too long for DICOM, or has a backslash, DICOM's value separator."""
    for name in names.values():
        if "\\" in name or len(name.encode()) > _LONGEST_NAME:
            raise ValueError(
                f"DICOM cannot hold the name {name!r}; it takes up to {_LONGEST_NAME} bytes, with "
                "no backslash"
            )


def sequence_of(**tags: object) -> list[Dataset]:
    """Return a DICOM sequence whose one item has these tags."""
    result = Dataset()
    for name, value in tags.items():
        setattr(result, name, value)
    return [result]


def decimals(values: Iterable[Any]) -> list[str]:
    """Return numbers as decimal strings, which have at most 16 characters."""
    return [valuerep.format_number_as_ds(float(value)) for value in values]


def reference(plane: Plane, *, with_frame: bool) -> Dataset:
    """Return a reference to the file that holds a frame.

    If `with_frame` is true and the file has several frames, the result also has the frame's number.
    """
    header = plane.header
    (result,) = sequence_of(
        ReferencedSOPClassUID=header.SOPClassUID, ReferencedSOPInstanceUID=header.SOPInstanceUID
    )
    if with_frame and frame_count(header) > 1:
        result.ReferencedFrameNumber = plane.frame + 1
    return result


def file_references(planes: Iterable[Plane]) -> list[Dataset]:
    """Return one reference to each file that some frames come from."""
    one_per_file = {plane.path: plane for plane in planes}.values()
    return [reference(plane, with_frame=False) for plane in one_per_file]


def _is_valid(element: DataElement) -> bool:
    """Return True if a tag's value is valid. If it is not, return False or raise an exception.

    Only dates, times, ages, numbers and codes are checked.
    """
    if element.keyword == "PatientSex":
        return element.value in ("M", "F", "O")
    if element.is_empty or element.VR not in _CHECKED_VRS:
        return True
    for value in element.value if element.VM > 1 else [element.value]:
        valuerep.validate_value(element.VR, str(value), config.RAISE)
        # A date can have the right form and still not exist.
        if element.VR in _DATE_PARSERS:
            _DATE_PARSERS[element.VR](str(value))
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
            for item in data[tag].value:
                _drop_invalid(item)


def patient_and_study(header: Dataset) -> Dataset:
    """Return a copy of a scan's tags in `_COPIED_GROUPS`, for a mask to inherit.

    Tags with invalid values, which anonymisers can leave, are dropped. Any required tag that is
    then missing is added.
    """
    result = Dataset()
    for group in _COPIED_GROUPS:
        result.update(copy.deepcopy(header.group_dataset(group)))
    _drop_invalid(result)
    for name in _REQUIRED_TAGS:
        result.setdefault(name, "")
    # highdicom warns about a patient's name that has no ^ between its parts. So the name is left
    # empty here, and each writer fills it in after highdicom has built the data set.
    result.PatientName = ""
    # A missing UID is generated from the series' UID, so that all masks of one scan share it.
    if not result.get("FrameOfReferenceUID"):
        result.FrameOfReferenceUID = uid.generate_uid(entropy_srcs=[result.SeriesInstanceUID])
    return result


def new_series(source: Dataset) -> dict[str, Any]:
    """Return highdicom's arguments for the one instance of a new series."""
    scan_number = int(source.get("SeriesNumber") or 0) % _SERIES_NUMBER_LIMIT
    return {
        "series_instance_uid": uid.generate_uid(),
        "series_number": _SERIES_NUMBER_OFFSET + scan_number,
        "sop_instance_uid": uid.generate_uid(),
        "instance_number": 1,
        "manufacturer": "geoseg",
        "manufacturer_model_name": "geoseg",
        "software_versions": geoseg.__version__,
        "device_serial_number": "0",
        "series_description": "geoseg",
        "specific_character_set": _UTF_8,
    }
