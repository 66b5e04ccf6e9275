"""DICOM Segmentations: reading one as labels, and writing one through highdicom."""

import copy
import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.tag import Tag
from pydicom.valuerep import format_number_as_ds

import geoseg
from geoseg.io._image import Image, Source, check_size, grid_of, source_of
from geoseg.io._image_files import segments
from geoseg.io._image_files.dicom.pixels import stored_values
from geoseg.io._image_files.dicom.planes import Plane
from geoseg.io._image_files.dicom.stacking import heights_of, placed
from geoseg.io._scan import Scan

_MOST_BITS = 2**28  # beyond which empty frames are left out
# A Segmentation copies these from its source. They may be empty, but anonymisers remove them.
_COPIED = [
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "AccessionNumber",
    "StudyID",
    "StudyDate",
    "StudyTime",
    "ReferringPhysicianName",
]


def _slices(planes: list[Plane]) -> tuple[NDArray[np.intp], float | None]:
    """Return each frame's slice, and the step. Slices with nothing in them may have no frame."""
    if planes[0].position is None:
        sources = (plane.tags.get("SourceImageSequence") or [Dataset()] for plane in planes)
        numbers = [int(each[0].get("ReferencedFrameNumber") or 1) for each in sources]
        indices = np.unique(numbers, return_inverse=True)[1]
        return indices, None if indices.any() else 1.0
    heights = heights_of(planes)
    gaps = np.diff(np.unique(heights.round(2)))
    lone = planes[0].numbers("SpacingBetweenSlices", 1)
    least = gaps.min() if len(gaps) else 1.0 if lone is None else abs(lone[0]) or 1.0
    for step in least / np.arange(1, 17):
        indices = np.rint(heights / step).astype(np.intp)
        step = heights.max() / indices.max() if indices.any() else step
        if abs(heights - step * indices).max() <= 0.1 * step:
            return indices, float(step)
    raise ValueError("its frames do not lie on evenly spaced slices")


def _label(segment: Dataset, header: Dataset) -> int:
    """Return a segment's number, or the label that its name keeps if we wrote it."""
    named = re.fullmatch(r"Label (\d+)", segment.get("SegmentLabel", ""))
    return int(
        named[1] if named and header.get("Manufacturer") == "geoseg" else segment.SegmentNumber
    )


def read(planes: list[Plane]) -> Scan:
    """Read the segments as one image of labels, from the lowest frame to the highest."""
    header, (indices, step) = planes[0].header, _slices(planes)
    axes, frame = placed(planes[indices.argmin()], int(indices.max()) + 1, step)
    check_size(*(axis.length for axis in axes))
    values = {each.SegmentNumber: _label(each, header) for each in header.SegmentSequence}
    kind, frames = header.get("SegmentationType"), stored_values(planes[0].path)[..., 0]
    if kind == "FRACTIONAL" and not np.isin(frames, (0, header.MaximumFractionalValue)).all():
        raise ValueError("its segments are fractions; threshold them first")
    top = frames.max() if kind == "LABELMAP" else max(values.values())
    labels = np.zeros([axis.length for axis in axes], np.min_scalar_type(top))
    for plane, index, pixels in zip(planes, indices, frames, strict=False):
        if labels[index][inside := pixels != 0].any():
            raise ValueError("its segments overlap; save only the one that you need")
        number = plane.tags.get("ReferencedSegmentNumber")
        labels[index][inside] = pixels[inside] if kind == "LABELMAP" else values[number]
    return Scan(axes, labels, Source(frame, planes=tuple(planes)))


def check_source(like: Image | None) -> tuple[Plane, ...]:
    """Return the frames that a segmentation of an image would refer to."""
    planes = source_of(like).planes if like else ()
    if not planes or planes[0].header.get("Modality") == "SEG":
        raise ValueError(
            "a DICOM Segmentation refers to its source slices, and the image is not a DICOM scan; "
            "use .seg.nrrd or .nii.gz"
        )
    return planes


def _stand_in(planes: tuple[Plane, ...], like: Image) -> Dataset:
    """Describe the frames as one plain image, since highdicom refuses many a real header."""
    first, frame, source = planes[0], grid_of(like), Dataset()
    for group in 0x0008, 0x0010, 0x0012, 0x0020:
        source.update(copy.deepcopy(first.header.group_dataset(group)))
    source.update(first.header[0x00282110:0x00282115])  # whether it was ever lossy
    for name in _COPIED:
        source.setdefault(name, "")
    source.PatientName = ""  # highdicom would warn of most names, so it is copied later
    source.SOPClassUID, source.NumberOfFrames = uid.EnhancedCTImageStorage, len(planes)
    source.Rows, source.Columns = like.shape[-2:]
    for name in "ImagePositionPatient", "ImageOrientationPatient", "DimensionIndexSequence":
        source.pop(name, None)
    if not source.get("FrameOfReferenceUID"):
        source.FrameOfReferenceUID = uid.generate_uid(entropy_srcs=[source.SeriesInstanceUID])
    thickness = first.numbers("SliceThickness", 1)
    measures = _item(
        PixelSpacing=_decimals(first.spacing[0]),
        SliceThickness=_decimals(frame.spacing[2:] if thickness is None else thickness),
        SpacingBetweenSlices=_decimals(frame.spacing[2:]),
    )
    orientation = _item(ImageOrientationPatient=_decimals(first.orientation.T[:2].ravel()))
    source.SharedFunctionalGroupsSequence = _item(
        PixelMeasuresSequence=measures, PlaneOrientationSequence=orientation
    )
    positions = [
        frame.affine()[:3] @ (0, 0, n, 1) if p.position is None else p.position
        for n, p in enumerate(planes)
    ]
    source.PerFrameFunctionalGroupsSequence = [
        _item(PlanePositionSequence=_item(ImagePositionPatient=_decimals(at)))[0]
        for at in positions
    ]
    return source


def _item(**tags: object) -> list[Dataset]:
    item = Dataset()
    for name, value in tags.items():
        setattr(item, name, value)
    return [item]


def _decimals(values: Any) -> list[str]:  # noqa: ANN401
    return [format_number_as_ds(float(value)) for value in values]


def _refer(result: Dataset, planes: tuple[Plane, ...]) -> None:
    """Make each reference to the stand-in one to the real file and frame."""

    def reference(plane: Plane) -> Dataset:
        ids = plane.header.SOPClassUID, plane.header.SOPInstanceUID
        return _item(ReferencedSOPClassUID=ids[0], ReferencedSOPInstanceUID=ids[1])[0]

    frames = result.PerFrameFunctionalGroupsSequence
    sources = [groups.DerivationImageSequence[0].SourceImageSequence[0] for groups in frames]
    for source in {id(each): each for each in sources}.values():  # the segments share them
        plane = planes[source.get("ReferencedFrameNumber", 1) - 1]
        source.pop("ReferencedFrameNumber", None)
        source.update(reference(plane))
        if "NumberOfFrames" in plane.header:
            source.ReferencedFrameNumber = plane.frame + 1
    files = {plane.path: plane for plane in planes}.values()
    result.SourceImageSequence = list(map(reference, files))
    result.ReferencedSeriesSequence[0].ReferencedInstanceSequence = list(map(reference, files))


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
        (segment,) = groups.get("SegmentIdentificationSequence", _item(ReferencedSegmentNumber=1))
        groups.FrameContentSequence[0].DimensionIndexValues = segment.ReferencedSegmentNumber


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store a binary segment for each label. They count from 1, and their names keep the labels."""
    import highdicom  # it takes a while to load
    from pydicom.sr.codedict import codes

    planes, values = check_source(like), segments.values_in(labels)
    for name in "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID", "SOPClassUID":
        if not all(plane.header.get(name) for plane in planes):
            raise ValueError(f"the scan has no {name} to refer to; use .seg.nrrd or .nii.gz")
    if len(values) > 65535:
        raise ValueError("a DICOM Segmentation holds at most 65535 labels; use .nii.gz or .nrrd")
    numbers = np.searchsorted([0, *values], labels).astype(np.min_scalar_type(len(values)))
    family = codes.cid7162.EdgeDetection
    algorithm = highdicom.AlgorithmIdentificationSequence("geoseg", family, geoseg.__version__)
    descriptions = [
        highdicom.seg.SegmentDescription(
            number,
            segments.name_of(value),
            codes.SCT.Tissue,
            codes.SCT.Tissue,
            "SEMIAUTOMATIC",
            algorithm,
            display_color=highdicom.color.CIELabColor.from_rgb(
                *(round(255 * c) for c in segments.colour_of(value))
            ),
        )
        for number, value in enumerate(values, 1)
    ]
    result = highdicom.seg.Segmentation(
        [_stand_in(planes, like)],
        numbers.reshape(-1, *labels.shape[-2:]),
        "BINARY",
        descriptions,
        series_instance_uid=highdicom.UID(),
        series_number=1000 + int(planes[0].header.get("SeriesNumber") or 0) % 10**6,
        sop_instance_uid=highdicom.UID(),
        instance_number=1,
        manufacturer="geoseg",
        manufacturer_model_name="geoseg",
        software_versions=geoseg.__version__,
        device_serial_number="0",
        series_description="geoseg",
        specific_character_set="ISO_IR 192",
        omit_empty_frames=planes[0].position is not None and labels.size * len(values) > _MOST_BITS,
    )
    _refer(result, planes)
    if planes[0].position is None:
        _unplace(result, planes[0].header)
    result.PatientName = str(planes[0].header.get("PatientName", ""))
    result.save_as(file := io.BytesIO())
    return file.getvalue()
