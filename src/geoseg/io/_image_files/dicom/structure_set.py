"""RT Structure Sets, which hold each segment as contours in patient coordinates."""

import io
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid

from geoseg._shapes import filled
from geoseg.io import _contours, _placing, _segments
from geoseg.io._image import Image, source_of
from geoseg.io._image_files.dicom import derived
from geoseg.io._image_files.dicom.derived import item
from geoseg.io._planes import Plane
from geoseg.io._segments import Labels, Names

_CLOSED = "CLOSED_PLANAR", "CLOSEDPLANAR_XOR"
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"  # By convention, a reference to a study has this class.
_LARGEST_NUMBER = 2**31 - 1  # An integer string, or IS, holds no more.
# Some programs draw through the centres of the outermost pixels, to within this share of a pixel.
_ON_CONTOUR = 1e-3
_DECIMALS = 6  # Of a millimetre.


def labels_on(data: Dataset, like: Image, wanted: int | str | None) -> Labels:
    """Fill the structures on a scan's pixels. Points and open lines enclose nothing."""
    if (to_scan := _placing.from_patient(like)) is None:
        raise ValueError("its contours are in patient coordinates, which the image does not have")
    if "StructureSetROISequence" not in data or "ROIContourSequence" not in data:
        raise ValueError("it is damaged, or holds no structures")
    drawn: dict[int, list[Dataset]] = defaultdict(list)
    for each in data.ROIContourSequence:
        drawn[int(each.ReferencedROINumber)] += each.get("ContourSequence") or []
    structures = {int(each.ROINumber): each for each in data.StructureSetROISequence}
    # The label 0 is the background here, so a structure with that number needs another.
    numbers = {
        number or max(structures) + 1: number
        for number in structures
        if not drawn[number] or any(each.ContourGeometricType in _CLOSED for each in drawn[number])
    }
    names = {label: str(structures[n].get("ROIName") or "").strip() for label, n in numbers.items()}
    names = _segments.choose(names, wanted)
    labels = np.zeros(_placing.three_axes(like.shape), np.min_scalar_type(max(names, default=0)))
    for label, name in names.items():
        _check_frame_of_reference(structures[numbers[label]], like)
        by_slice = defaultdict(list)
        for contour in drawn[numbers[label]]:
            if contour.ContourGeometricType in _CLOSED:
                axis, index, points = _on_slice(contour, to_scan, labels.shape, name)
                by_slice[axis, index].append(points)
        for (axis, index), contours in by_slice.items():
            plane = np.moveaxis(labels, axis, 0)[index]
            _segments.paint(plane, filled(contours, plane.shape, _ON_CONTOUR), label, names)
    return Labels(labels.reshape(like.shape), names)


def _check_frame_of_reference(structure: Dataset, like: Image) -> None:
    planes, ours = source_of(like).planes, structure.get("ReferencedFrameOfReferenceUID")
    theirs = planes[0].header.get("FrameOfReferenceUID") if planes else None
    if ours and theirs and ours != theirs:
        raise ValueError("it was drawn on a scan with another frame of reference")


def _on_slice(
    contour: Dataset, to_scan: NDArray[np.float64], shape: tuple[int, ...], name: str
) -> tuple[int, int, NDArray[np.float64]]:
    """Return the axis and the index of a contour's slice, and its points within that slice."""
    given = np.array(contour.get("ContourData") or [], float).ravel()
    count = contour.get("NumberOfContourPoints") or len(given) // 3
    if not count or len(given) != 3 * count or not np.isfinite(given).all():
        raise ValueError(f"it is damaged: a contour of {name} lacks some of its points")
    points = (given.reshape(-1, 3) @ to_scan[:3, :3].T + to_scan[:3, 3])[:, ::-1]
    for axis in range(3):
        index = round(float(points[0, axis]))
        if abs(points[:, axis] - index).max() <= _placing.SLICE_TOLERANCE:
            if not 0 <= index < shape[axis]:
                raise ValueError(f"a contour of {name} lies beyond the image's slices")
            return axis, index, np.delete(points, axis, axis=1)
    raise ValueError(f"a contour of {name} does not lie on one of the image's slices")


def check_scan(like: Image) -> None:
    """Refuse a scan whose slices have no place in the patient."""
    planes = derived.source_planes(like)
    if any(plane.position is None or plane.spacing[1] is None for plane in planes):
        raise ValueError("a Structure Set needs a scan with positions and a spacing; use .dcm")


def _contours_of(mask: NDArray[np.bool_], planes: tuple[Plane, ...]) -> list[Dataset]:
    result = []
    for index in np.flatnonzero(mask.any(axis=(1, 2))):
        plane = planes[index]
        # These are the vectors from one row to the next, and from one column to the next.
        steps = plane.orientation.T[[1, 0]] * np.reshape(plane.spacing[0], (2, 1))
        for points in _contours.outlines(mask[index]):
            result += item(
                ContourImageSequence=[derived.reference(plane, with_frame=True)],
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=len(points),
                ContourData=(plane.position + points @ steps).round(_DECIMALS).ravel().tolist(),
            )
    return result


def _references(source: Dataset, planes: tuple[Plane, ...]) -> list[Dataset]:
    """Return the chain from the frame of reference to the study, the series and its files."""
    files = {plane.path: plane for plane in planes}.values()
    series = item(
        SeriesInstanceUID=source.SeriesInstanceUID,
        ContourImageSequence=[derived.reference(plane, with_frame=False) for plane in files],
    )
    study = item(
        ReferencedSOPClassUID=_STUDY_CLASS,
        ReferencedSOPInstanceUID=source.StudyInstanceUID,
        RTReferencedSeriesSequence=series,
    )
    return item(FrameOfReferenceUID=source.FrameOfReferenceUID, RTReferencedStudySequence=study)


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store a structure for each label, with the label as its number."""
    import highdicom  # It takes a while to load.

    derived.check_names(names)
    planes, names = derived.source_planes(like), _segments.segments_to_write(labels, names)
    if max(names) > _LARGEST_NUMBER:
        raise ValueError("a Structure Set holds labels below 2**31; use .nii.gz or .nrrd")
    source = derived.patient_and_study(planes[0].header)
    result = highdicom.SOPClass(
        study_instance_uid=source.StudyInstanceUID,
        sop_class_uid=uid.RTStructureSetStorage,
        modality="RTSTRUCT",
        # With explicit VR, a contour could not be longer than 64 kB.
        transfer_syntax_uid=uid.ImplicitVRLittleEndian,
        **derived.new_series(source),
    )
    result.copy_patient_and_study_information(source)
    result.PatientName = str(planes[0].header.get("PatientName", ""))
    result.OperatorsName = result.PositionReferenceIndicator = ""
    result.FrameOfReferenceUID = source.FrameOfReferenceUID
    result.ReferencedFrameOfReferenceSequence = _references(source, planes)
    result.StructureSetLabel = "geoseg"
    result.StructureSetDate = result.InstanceCreationDate
    result.StructureSetTime = result.InstanceCreationTime
    structures, contours, observations = [], [], []
    labels = labels.reshape(_placing.three_axes(labels.shape))
    for label, name in names.items():
        structures += item(
            ROINumber=label,
            ReferencedFrameOfReferenceUID=source.FrameOfReferenceUID,
            ROIName=name,
            ROIGenerationAlgorithm="SEMIAUTOMATIC",
        )
        colour = [round(255 * part) for part in _segments.colour_of(label)]
        contours += item(ReferencedROINumber=label, ROIDisplayColor=colour)
        if drawn := _contours_of(labels == label, planes):
            contours[-1].ContourSequence = drawn
        observations += item(
            ObservationNumber=label,
            ReferencedROINumber=label,
            RTROIInterpretedType="",
            ROIInterpreter="",
        )
    result.StructureSetROISequence = structures
    result.ROIContourSequence = contours
    result.RTROIObservationsSequence = observations
    result.save_as(file := io.BytesIO())
    return file.getvalue()
