"""Writing a DICOM Segmentation, through highdicom."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.tag import Tag

import geoseg
from geoseg.io import _segments
from geoseg.io._image import Image, grid_of
from geoseg.io._image_files.dicom import derived
from geoseg.io._image_files.dicom.derived import decimals, item
from geoseg.io._planes import Plane
from geoseg.io._segments import Names

_MOST_BITS = 2**28  # In a larger file, the empty frames are left out.


def _stand_in(planes: tuple[Plane, ...], like: Image) -> Dataset:
    """Describe the frames as one plain image, since highdicom refuses many a real header."""
    first, frame = planes[0], grid_of(like)
    source = derived.patient_and_study(first.header)
    source.update(first.header[0x00282110:0x00282115])  # These say whether it was ever lossy.
    source.SOPClassUID, source.NumberOfFrames = uid.EnhancedCTImageStorage, len(planes)
    source.Rows, source.Columns = like.shape[-2:]
    for name in "ImagePositionPatient", "ImageOrientationPatient", "DimensionIndexSequence":
        source.pop(name, None)
    thickness = first.numbers("SliceThickness", 1)
    measures = item(
        PixelSpacing=decimals(first.spacing[0]),
        SliceThickness=decimals(frame.spacing[2:] if thickness is None else thickness),
        SpacingBetweenSlices=decimals(frame.spacing[2:]),
    )
    orientation = item(ImageOrientationPatient=decimals(first.orientation.T[:2].ravel()))
    source.SharedFunctionalGroupsSequence = item(
        PixelMeasuresSequence=measures, PlaneOrientationSequence=orientation
    )
    positions = [
        frame.affine()[:3] @ (0, 0, n, 1) if p.position is None else p.position
        for n, p in enumerate(planes)
    ]
    source.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=item(ImagePositionPatient=decimals(at)))[0] for at in positions
    ]
    return source


def _refer(result: Dataset, planes: tuple[Plane, ...]) -> None:
    """Make each reference to the stand-in one to the real file and frame."""
    frames = result.PerFrameFunctionalGroupsSequence
    sources = [groups.DerivationImageSequence[0].SourceImageSequence[0] for groups in frames]
    for source in {id(each): each for each in sources}.values():  # the segments share them
        plane = planes[source.get("ReferencedFrameNumber", 1) - 1]
        source.pop("ReferencedFrameNumber", None)
        source.update(derived.reference(plane, with_frame=True))
    files = {plane.path: plane for plane in planes}.values()
    references = [derived.reference(plane, with_frame=False) for plane in files]
    result.SourceImageSequence = references
    result.ReferencedSeriesSequence[0].ReferencedInstanceSequence = references


def _unplace(result: Dataset, source: Dataset) -> None:
    """Take back the geometry that highdicom needs, for frames that have none but their numbers."""
    for name in "FrameOfReferenceUID", "PositionReferenceIndicator":
        result.pop(name, None)
    for name in "PixelMeasuresSequence", "PlaneOrientationSequence":
        result.SharedFunctionalGroupsSequence[0].pop(name, None)
    result.PatientOrientation = source.get("PatientOrientation", "")
    result.pop("DimensionOrganizationType", None)
    del result.DimensionIndexSequence[1:]
    index = result.DimensionIndexSequence[0]
    index.DimensionIndexPointer = Tag("ReferencedSegmentNumber")
    index.FunctionalGroupPointer = Tag("SegmentIdentificationSequence")
    index.DimensionDescriptionLabel = "Segment Number"
    for groups in result.PerFrameFunctionalGroupsSequence:
        del groups.PlanePositionSequence
        (segment,) = groups.get("SegmentIdentificationSequence", item(ReferencedSegmentNumber=1))
        groups.FrameContentSequence[0].DimensionIndexValues = segment.ReferencedSegmentNumber


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store binary segments. They must count from 1, so their descriptions keep the labels."""
    import highdicom  # it takes a while to load
    from pydicom.sr.codedict import codes

    derived.check_names(names)
    planes, names = derived.source_planes(like), _segments.segments_to_write(labels, names)
    values = list(names)
    if len(values) > 65535:
        raise ValueError("a DICOM Segmentation holds at most 65535 labels; use .nii.gz or .nrrd")
    numbers = np.searchsorted([0, *values], labels).astype(np.min_scalar_type(len(values)))
    family = codes.cid7162.EdgeDetection
    algorithm = highdicom.AlgorithmIdentificationSequence("geoseg", family, geoseg.__version__)
    descriptions = [
        highdicom.seg.SegmentDescription(
            number,
            names[value],
            codes.SCT.Tissue,
            codes.SCT.Tissue,
            "SEMIAUTOMATIC",
            algorithm,
            display_color=highdicom.color.CIELabColor.from_rgb(
                *(round(255 * c) for c in _segments.colour_of(value))
            ),
        )
        for number, value in enumerate(values, 1)
    ]
    for description, value in zip(descriptions, values, strict=True):
        description.SegmentDescription = _segments.default_name(value)
    source = _stand_in(planes, like)
    result = highdicom.seg.Segmentation(
        [source],
        numbers.reshape(-1, *labels.shape[-2:]),
        "BINARY",
        descriptions,
        **derived.new_series(source),
        omit_empty_frames=planes[0].position is not None and labels.size * len(values) > _MOST_BITS,
    )
    _refer(result, planes)
    if planes[0].position is None:
        _unplace(result, planes[0].header)
    result.PatientName = str(planes[0].header.get("PatientName", ""))
    result.save_as(file := io.BytesIO())
    return file.getvalue()
