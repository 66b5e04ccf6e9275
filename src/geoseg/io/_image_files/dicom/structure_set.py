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
from geoseg.io._image_files.dicom.derived import sequence_of
from geoseg.io._planes import Plane
from geoseg.io._segments import Labels, Names

_CLOSED_TYPES = "CLOSED_PLANAR", "CLOSEDPLANAR_XOR"
# By convention, a reference to a study has this SOP class.
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
# A structure's number is stored as a DICOM integer string (IS), whose largest value is this.
_LARGEST_NUMBER = 2**31 - 1
# Some programs draw a contour through the centres of the object's outermost pixels. So a pixel also
# counts as inside if its centre lies on the contour, to within this fraction of a pixel.
_ON_CONTOUR = 1e-3
# Points are written in mm, with this many decimals.
_DECIMALS = 6


def labels_on(data: Dataset, like: Image, wanted: int | str | None) -> Labels:
    """Rasterise the structures' closed contours into a label image on the grid of the scan `like`.

    `wanted` is the label or the name of one structure, or None for all of them. Points and open
    lines are ignored, since they enclose nothing.
    """
    if (to_scan := _placing.from_patient(like)) is None:
        raise ValueError("its contours are in patient coordinates, which the image does not have")
    if "StructureSetROISequence" not in data or "ROIContourSequence" not in data:
        raise ValueError("it is damaged, or holds no structures")
    contours: dict[int, list[Dataset]] = defaultdict(list)
    for item in data.ROIContourSequence:
        contours[int(item.ReferencedROINumber)] += item.get("ContourSequence") or []
    structures = {int(item.ROINumber): item for item in data.StructureSetROISequence}

    number_by_label, names = {}, {}
    for number, structure in structures.items():
        # A structure with no contours is an empty segment, but one of points or lines is left out.
        if contours[number] and not any(map(_is_closed, contours[number])):
            continue
        # The label 0 means background, so structure 0 gets a label one above the highest number.
        label = number or max(structures) + 1
        number_by_label[label] = number
        names[label] = str(structure.get("ROIName") or "").strip()
    names = _segments.choose(names, wanted)

    labels = np.zeros(_placing.three_axes(like.shape), np.min_scalar_type(max(names, default=0)))
    for label, name in names.items():
        number = number_by_label[label]
        _check_frame_of_reference(structures[number], like)
        # A slice's contours are filled together, so that one inside another makes a hole.
        by_slice = defaultdict(list)
        for contour in filter(_is_closed, contours[number]):
            axis, index, points = _on_slice(contour, to_scan, labels.shape, name)
            by_slice[axis, index].append(points)
        for (axis, index), polygons in by_slice.items():
            target = np.moveaxis(labels, axis, 0)[index]
            _segments.paint(target, filled(polygons, target.shape, _ON_CONTOUR), label, names)
    return Labels(labels.reshape(like.shape), names)


def _is_closed(contour: Dataset) -> bool:
    return contour.ContourGeometricType in _CLOSED_TYPES


def _check_frame_of_reference(structure: Dataset, like: Image) -> None:
    """Refuse a structure whose patient coordinates are known not to be the scan's."""
    planes = source_of(like).planes
    structure_uid = structure.get("ReferencedFrameOfReferenceUID")
    scan_uid = planes[0].header.get("FrameOfReferenceUID") if planes else None
    if structure_uid and scan_uid and structure_uid != scan_uid:
        raise ValueError("it was drawn on a scan with another frame of reference")


def _on_slice(
    contour: Dataset, to_scan: NDArray[np.float64], shape: tuple[int, ...], name: str
) -> tuple[int, int, NDArray[np.float64]]:
    """Return the axis and the index of a contour's slice, and its points within that slice."""
    given = np.array(contour.get("ContourData") or [], float).ravel()
    count = contour.get("NumberOfContourPoints") or len(given) // 3
    if not count or len(given) != 3 * count or not np.isfinite(given).all():
        raise ValueError(f"it is damaged: a contour of {name} lacks some of its points")
    # Convert the points to (slice, row, column). The contour's plane may be normal to any axis.
    points = (given.reshape(-1, 3) @ to_scan[:3, :3].T + to_scan[:3, 3])[:, ::-1]
    for axis in range(3):
        index = round(float(points[0, axis]))
        if abs(points[:, axis] - index).max() <= _placing.SLICE_TOLERANCE:
            if not 0 <= index < shape[axis]:
                raise ValueError(f"a contour of {name} lies beyond the image's slices")
            return axis, index, np.delete(points, axis, axis=1)
    raise ValueError(f"a contour of {name} does not lie on one of the image's slices")


def check_scan(like: Image) -> None:
    """Refuse a scan unless each slice has a position in patient coordinates and a spacing in mm."""
    planes = derived.source_planes(like)
    if any(plane.position is None or plane.spacing[1] is None for plane in planes):
        raise ValueError("a Structure Set needs a scan with positions and a spacing; use .dcm")


def _contours_of(mask: NDArray[np.bool_], planes: tuple[Plane, ...]) -> list[Dataset]:
    """Return the items of a ContourSequence that outline a 3-D mask, slice by slice."""
    result = []
    for index in np.flatnonzero(mask.any(axis=(1, 2))):
        plane = planes[index]
        # These are the vectors from one row to the next, and from one column to the next.
        steps = plane.orientation.T[[1, 0]] * np.reshape(plane.spacing[0], (2, 1))
        for points in _contours.outlines(mask[index]):
            result += sequence_of(
                ContourImageSequence=[derived.reference(plane, with_frame=True)],
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=len(points),
                ContourData=(plane.position + points @ steps).round(_DECIMALS).ravel().tolist(),
            )
    return result


def _references(source: Dataset, planes: tuple[Plane, ...]) -> list[Dataset]:
    """Return the chain from the frame of reference to the study, the series and its files."""
    series = sequence_of(
        SeriesInstanceUID=source.SeriesInstanceUID,
        ContourImageSequence=derived.file_references(planes),
    )
    study = sequence_of(
        ReferencedSOPClassUID=_STUDY_CLASS,
        ReferencedSOPInstanceUID=source.StudyInstanceUID,
        RTReferencedSeriesSequence=series,
    )
    return sequence_of(
        FrameOfReferenceUID=source.FrameOfReferenceUID, RTReferencedStudySequence=study
    )


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Store a structure for each label, with the label as its number."""
    import highdicom  # This is slow to import.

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

    # Each structure has an item in three sequences, for its name, its contours and its type.
    structures, contours, observations = [], [], []
    labels = labels.reshape(_placing.three_axes(labels.shape))
    for label, name in names.items():
        structures += sequence_of(
            ROINumber=label,
            ReferencedFrameOfReferenceUID=source.FrameOfReferenceUID,
            ROIName=name,
            ROIGenerationAlgorithm="SEMIAUTOMATIC",
        )
        colour = [round(255 * part) for part in _segments.colour_of(label)]
        contours += sequence_of(ReferencedROINumber=label, ROIDisplayColor=colour)
        if drawn := _contours_of(labels == label, planes):
            contours[-1].ContourSequence = drawn
        observations += sequence_of(
            ObservationNumber=label,
            ReferencedROINumber=label,
            RTROIInterpretedType="",
            ROIInterpreter="",
        )
    result.StructureSetROISequence = structures
    result.ROIContourSequence = contours
    result.RTROIObservationsSequence = observations
    file = io.BytesIO()
    result.save_as(file)
    return file.getvalue()
