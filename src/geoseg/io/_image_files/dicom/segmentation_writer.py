"""Writing a DICOM Segmentation, through highdicom.

highdicom refuses many real headers as its source images. So it is given a placeholder, which is one
multi-frame image with the scan's geometry, and the result's references are then corrected.
"""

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
from geoseg.io._image_files.dicom.derived import decimals, sequence_of
from geoseg.io._planes import Plane
from geoseg.io._segments import Names

# If the frames would take more bits than this, the empty ones are left out. This applies only to a
# scan whose slices have positions, so a cine keeps all its frames.
_MOST_BITS = 2**28
# A segment's number has 16 bits.
_MOST_SEGMENTS = 65535
# These tags say whether the scan was ever compressed with loss, by how much and by what method.
_LOSSY_TAGS = slice(Tag("LossyImageCompression"), Tag("LossyImageCompressionMethod") + 1)


def _placeholder(planes: tuple[Plane, ...], like: Image) -> Dataset:
    """Return the header of one enhanced CT image that has a frame for each of a scan's slices."""
    first, grid = planes[0], grid_of(like)
    source = derived.patient_and_study(first.header)
    source.update(first.header[_LOSSY_TAGS])
    source.SOPClassUID, source.NumberOfFrames = uid.EnhancedCTImageStorage, len(planes)
    source.Rows, source.Columns = like.shape[-2:]
    for name in "ImagePositionPatient", "ImageOrientationPatient", "DimensionIndexSequence":
        source.pop(name, None)
    thickness = first.numbers("SliceThickness", 1)
    measures = sequence_of(
        PixelSpacing=decimals(first.spacing[0]),
        SliceThickness=decimals(grid.spacing[2:] if thickness is None else thickness),
        SpacingBetweenSlices=decimals(grid.spacing[2:]),
    )
    orientation = sequence_of(ImageOrientationPatient=decimals(first.orientation.T[:2].ravel()))
    source.SharedFunctionalGroupsSequence = sequence_of(
        PixelMeasuresSequence=measures, PlaneOrientationSequence=orientation
    )
    per_frame = []
    for index, plane in enumerate(planes):
        # highdicom needs positions, so a cine gets made-up ones. `_remove_geometry` removes them.
        at = grid.affine()[:3] @ (0, 0, index, 1) if plane.position is None else plane.position
        position = sequence_of(ImagePositionPatient=decimals(at))
        per_frame += sequence_of(PlanePositionSequence=position)
    source.PerFrameFunctionalGroupsSequence = per_frame
    return source


def _correct_references(result: Dataset, planes: tuple[Plane, ...]) -> None:
    """Replace each reference to the placeholder with one to the real file and frame."""
    frames = result.PerFrameFunctionalGroupsSequence
    sources = [groups.DerivationImageSequence[0].SourceImageSequence[0] for groups in frames]
    # The frames of different segments share one reference, which must be changed only once.
    for source in {id(each): each for each in sources}.values():
        plane = planes[source.get("ReferencedFrameNumber", 1) - 1]
        source.pop("ReferencedFrameNumber", None)
        source.update(derived.reference(plane, with_frame=True))
    references = derived.file_references(planes)
    result.SourceImageSequence = references
    result.ReferencedSeriesSequence[0].ReferencedInstanceSequence = references


def _remove_geometry(result: Dataset, source: Dataset) -> None:
    """Remove the made-up geometry of frames that have none, and index them by segment alone."""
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
        segment = groups.get("SegmentIdentificationSequence")
        number = segment[0].ReferencedSegmentNumber if segment else 1
        groups.FrameContentSequence[0].DimensionIndexValues = number


def _describe_segments(names: Names) -> list[Any]:
    """Return highdicom's description of each segment.

    DICOM numbers segments 1, 2, 3 and so on. So each description records the segment's own label,
    which our reader restores.
    """
    import highdicom
    from pydicom.sr.codedict import codes

    family = codes.cid7162.EdgeDetection
    algorithm = highdicom.AlgorithmIdentificationSequence("geoseg", family, geoseg.__version__)
    descriptions = []
    for number, (label, name) in enumerate(names.items(), start=1):
        rgb = (round(255 * part) for part in _segments.colour_of(label))
        description = highdicom.seg.SegmentDescription(
            segment_number=number,
            segment_label=name,
            segmented_property_category=codes.SCT.Tissue,
            segmented_property_type=codes.SCT.Tissue,
            algorithm_type="SEMIAUTOMATIC",
            algorithm_identification=algorithm,
            display_color=highdicom.color.CIELabColor.from_rgb(*rgb),
        )
        description.SegmentDescription = _segments.default_name(label)
        descriptions.append(description)
    return descriptions


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Store one binary segment for each label."""
    import highdicom  # This is slow to import.

    derived.check_names(names)
    planes, names = derived.source_planes(like), _segments.segments_to_write(labels, names)
    if len(names) > _MOST_SEGMENTS:
        raise ValueError(
            f"a DICOM Segmentation holds at most {_MOST_SEGMENTS} labels; use .nii.gz or .nrrd"
        )
    # A segment's number is its label's rank among the labels.
    numbers = np.searchsorted([0, *names], labels).astype(np.min_scalar_type(len(names)))
    has_positions = planes[0].position is not None
    source = _placeholder(planes, like)
    result = highdicom.seg.Segmentation(
        source_images=[source],
        pixel_array=numbers.reshape(-1, *labels.shape[-2:]),
        segmentation_type="BINARY",
        segment_descriptions=_describe_segments(names),
        omit_empty_frames=has_positions and labels.size * len(names) > _MOST_BITS,
        **derived.new_series(source),
    )
    _correct_references(result, planes)
    if not has_positions:
        _remove_geometry(result, planes[0].header)
    result.PatientName = str(planes[0].header.get("PatientName", ""))
    file = io.BytesIO()
    result.save_as(file)
    return file.getvalue()
