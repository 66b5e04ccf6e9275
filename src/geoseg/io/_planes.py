"""The frames of a DICOM file, each with its own tags, position, orientation and spacing.

A classic file holds one frame, and describes it in the header. An enhanced file holds many, and
describes them in functional groups, which are either shared or per frame. A `Plane` hides this
difference.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.tag import Tag

from geoseg.io._axes import check_size

PIXEL_TAGS = "PixelData", "FloatPixelData", "DoubleFloatPixelData"

_POSITION_GROUPS = "PlanePositionSequence", "PlanePositionVolumeSequence"
# The first of these tags that has two positive values gives the spacing, in mm.
_SPACING_TAGS = (
    "PixelSpacing",
    "ImagerPixelSpacing",
    "NominalScannedPixelSpacing",
    "ImagePlanePixelSpacing",
)
# An ultrasound region has this code for its physical units if they are centimetres.
_REGION_IN_CM = 3
_MM_PER_CM = 10
# Compressed pixel data has this in place of its length.
_UNDEFINED_LENGTH = 0xFFFFFFFF
# A compressed frame takes at least this many bytes, for its item's tag and length.
_ITEM_BYTES = 8


class Tags(NamedTuple):
    """The tags that apply to one frame."""

    # A tag is looked up in these data sets in turn, so the most specific comes first.
    items: list[Dataset]

    def get(self, name: str) -> Any:  # noqa: ANN401
        """Return a tag's value from the first data set that has the tag, or None."""
        tag = Tag(name)
        return next((item[tag].value for item in self.items if tag in item), None)


class Plane(NamedTuple):
    """One frame of a DICOM file.

    Attributes
    ----------
    path : Path
        The file.
    header : Dataset
        The file's data set, whose pixels may not have been loaded.
    frame : int
        The frame's index in the file, from 0.
    tags : Tags
        The frame's functional groups, followed by the header.
    position : ndarray or None
        The centre of the frame's first pixel in mm, if the file gives this frame's position.
    """

    path: Path
    header: Dataset
    frame: int
    tags: Tags
    position: NDArray[np.float64] | None

    @property
    def name(self) -> str:
        """The frame's name in an error message."""
        if frame_count(self.header) > 1:
            return f"frame {self.frame + 1} of {self.path.name}"
        return self.path.name

    def numbers(self, name: str, count: int) -> NDArray[np.float64] | None:
        """Return a tag's values if they are exactly `count` finite numbers, or else None."""
        return _as_numbers(self.tags.get(name), count)

    @property
    def orientation(self) -> NDArray[np.float64]:
        """A 3×3 matrix whose columns point along a row, down a column and along the normal."""
        return _orientation(self.tags)

    @property
    def spacing(self) -> tuple[tuple[float, ...], str | None]:
        """The steps between rows and between columns, and their unit, which is mm or None."""
        for name in _SPACING_TAGS:
            steps = self.numbers(name, 2)
            if steps is not None and steps.min() > 0:
                return tuple(steps.tolist()), "mm"
        if region_steps := _ultrasound_spacing(self.header):
            return region_steps, "mm"
        aspect = self.numbers("PixelAspectRatio", 2)
        if aspect is None or not aspect.all():
            return (1.0, 1.0), None
        return (float(aspect[0] / aspect[1]), 1.0), None


def frame_count(header: Dataset) -> int:
    """Return the number of frames that a file says it has."""
    return int(header.get("NumberOfFrames") or 1)


def _ultrasound_spacing(header: Dataset) -> tuple[float, float] | None:
    """Return the steps between rows and columns in mm, if all calibrated regions agree on them."""
    spacings = set()
    for region in header.get("SequenceOfUltrasoundRegions") or ():
        units = region.get("PhysicalUnitsXDirection"), region.get("PhysicalUnitsYDirection")
        if units != (_REGION_IN_CM, _REGION_IN_CM):
            continue
        # A region that is wider than the image was calibrated before the image was downscaled.
        if region.get("RegionLocationMaxX1", 0) > header.Columns:
            continue
        spacings.add(
            (_MM_PER_CM * abs(region.PhysicalDeltaY), _MM_PER_CM * abs(region.PhysicalDeltaX))
        )
    if len(spacings) != 1:
        return None
    (steps,) = spacings
    return steps if min(steps) > 0 else None


def _as_numbers(value: object, count: int) -> NDArray[np.float64] | None:
    try:
        numbers = np.array(value, float).ravel()
    except (TypeError, ValueError):
        return None
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else None


def _orientation(tags: Tags) -> NDArray[np.float64]:
    """Return `Plane.orientation`, which is the identity if the tag is missing or degenerate."""
    given = tags.get("ImageOrientationPatient") or tags.get("ImageOrientationVolume")
    cosines = _as_numbers(given, 6)
    if cosines is None:
        return np.eye(3)
    along_row, down_column = cosines[:3], cosines[3:]
    normal = np.cross(along_row, down_column)
    if not normal.any():
        return np.eye(3)
    axes = np.array([along_row, down_column, normal])
    return np.asarray(axes.T / np.linalg.norm(axes, axis=1))


def _tags_with_groups(header: Dataset, groups: Sequence[Dataset]) -> Tags:
    """Return the tags of some functional groups and a header. Later groups take precedence."""
    items = []
    for group in reversed(groups):
        for element in group:
            if element.VR == "SQ" and element.value and not element.tag.is_private:
                items.append(element.value[0])
    return Tags([*items, header])


def _offsets_along_normal(header: Dataset, count: int) -> NDArray[np.float64] | None:
    """Return each frame's offset from the header's position, in a file with no per-frame groups.

    Return None if the frames are not slices a known distance apart.
    """
    for name in "GridFrameOffsetVector", "SliceLocationVector":
        if (offsets := _as_numbers(header.get(name), count)) is not None:
            return np.asarray(offsets - offsets[0])
    step = _as_numbers(header.get("SpacingBetweenSlices"), 1)
    if step is None or not step[0]:
        return None
    slice_numbers = _as_numbers(header.get("SliceVector"), count)
    if slice_numbers is not None:
        return step * (slice_numbers - 1)
    if "FrameIncrementPointer" in header:  # The frames advance in something else, such as time.
        return None
    return step * np.arange(count)


def _room_for_frames(path: Path, header: Dataset) -> int:
    """Return the most frames that a file's pixel data could hold, without reading the pixels."""
    name = next(name for name in PIXEL_TAGS if name in header)
    element: Any = header.get_item(name, keep_deferred=True)
    pixel_bytes = element.length if element.is_raw else len(element.value)
    file_bytes, syntax = path.stat().st_size, header.file_meta.TransferSyntaxUID
    if pixel_bytes == _UNDEFINED_LENGTH or syntax not in uid.UncompressedTransferSyntaxes:
        return file_bytes // _ITEM_BYTES
    # Like the number of frames, the stated length of the pixel data may be false. So it is limited
    # to the file's size, unless the file is deflated and can therefore hold more.
    if syntax != uid.DeflatedExplicitVRLittleEndian:
        pixel_bytes = min(pixel_bytes, file_bytes)
    bits_per_frame = header.Rows * header.Columns * (header.get("BitsAllocated") or 1)
    return int(8 * pixel_bytes // bits_per_frame)


def _checked_frame_count(path: Path, header: Dataset) -> int:
    """Return a file's number of frames. Refuse a false count, and frames that are not slices."""
    given = str(header.get("NumberOfFrames") or 1)
    if not given.isdigit():
        raise ValueError(f"its NumberOfFrames is {given[:20]!r}, which is not a count")
    count = int(given)
    check_size(count, header.Rows, header.Columns)
    if count > 1 and count > _room_for_frames(path, header):
        raise ValueError(f"it is damaged: it claims {count:,} frames, but has pixels for fewer")
    if "MOSAIC" in (header.get("ImageType") or ()):
        raise ValueError("it is a Siemens mosaic of many slices; convert it with dcm2niix")
    if count > 1 and "TotalPixelMatrixColumns" in header:
        raise ValueError("its frames are the tiles of a whole slide; export a region as TIFF")
    return count


def planes_of(path: Path, header: Dataset) -> list[Plane]:
    """Return a file's frames, in the order in which it stores them."""
    count = _checked_frame_count(path, header)
    shared = list(header.get("SharedFunctionalGroupsSequence") or ())
    per_frame = list(header.get("PerFrameFunctionalGroupsSequence") or ())
    if 0 < len(per_frame) < count:
        raise ValueError(f"it has {count} frames, but describes {len(per_frame)}")

    common_tags = _tags_with_groups(header, shared)
    # Without functional groups, nuclear medicine keeps its position and orientation in the first of
    # these sequences, and any image may keep its mapping of values in the second.
    for name in "DetectorInformationSequence", "RealWorldValueMappingSequence":
        if sequence := header.get(name):
            common_tags.items.append(sequence[0])
    offsets = None
    if count > 1 and not per_frame:
        offsets = _offsets_along_normal(header, count)

    planes = []
    for index in range(count):
        tags = _tags_with_groups(header, [*shared, per_frame[index]]) if per_frame else common_tags
        # Some ultrasound volumes give positions only in their own coordinates, not the patient's.
        given = tags.get("ImagePositionPatient") or tags.get("ImagePositionVolume")
        position = _as_numbers(given, 3)
        if offsets is not None:
            start = np.zeros(3) if position is None else position
            position = start + offsets[index] * _orientation(tags)[:, 2]
        planes.append(Plane(path, header, index, tags, position))

    has_own_positions = any(name in group for group in per_frame for name in _POSITION_GROUPS)
    if count == 1 or offsets is not None or has_own_positions:
        return planes
    # One position for all the frames does not say where each of them lies.
    return [plane._replace(position=None) for plane in planes]
