"""Where each frame of a DICOM file lies, in space and in time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.tag import Tag

from geoseg.io._axes import check_size

PIXELS = "PixelData", "FloatPixelData", "DoubleFloatPixelData"

_POSITIONS = "PlanePositionSequence", "PlanePositionVolumeSequence"
_UNDEFINED_LENGTH = 0xFFFFFFFF
_ITEM_BYTES = 8  # Each compressed frame starts with a tag and a length.
_SPACINGS = "PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"


class Tags(NamedTuple):
    """Data sets in which to look for a tag, in their order."""

    items: list[Dataset]

    def get(self, name: str) -> Any:  # noqa: ANN401
        """Return the first value that a tag has, or None."""
        tag = Tag(name)
        return next((item[tag].value for item in self.items if tag in item), None)


class Plane(NamedTuple):
    """One frame of a file."""

    path: Path
    header: Dataset
    frame: int  # from 0
    tags: Tags  # those of the frame's functional groups, and then the header's
    position: NDArray[np.float64] | None

    @property
    def name(self) -> str:
        """What a message calls it."""
        frames = int(self.header.get("NumberOfFrames") or 1)
        return f"frame {self.frame + 1} of {self.path.name}" if frames > 1 else self.path.name

    def numbers(self, name: str, count: int) -> NDArray[np.float64] | None:
        """Return a tag's values, if it has so many."""
        return _numbers(self.tags.get(name), count)

    @property
    def orientation(self) -> NDArray[np.float64]:
        """The directions of a row, of a column and of their normal, as columns."""
        return _orientation(self.tags)

    @property
    def spacing(self) -> tuple[tuple[float, ...], str | None]:
        """The steps between rows and between columns, and their unit."""
        for name in *_SPACINGS, "ImagePlanePixelSpacing":
            if (steps := self.numbers(name, 2)) is not None and steps.min() > 0:
                return tuple(steps.tolist()), "mm"
        regions = {
            (10 * abs(region.PhysicalDeltaY), 10 * abs(region.PhysicalDeltaX))
            for region in self.header.get("SequenceOfUltrasoundRegions") or ()
            if region.get("PhysicalUnitsXDirection") == region.get("PhysicalUnitsYDirection") == 3
            # Ignore a region that is wider than the image, since it predates a downscale.
            and region.get("RegionLocationMaxX1", 0) <= self.header.Columns
        }
        if len(regions) == 1 and min(*regions) > 0:  # the unit 3 is the centimetre
            return regions.pop(), "mm"
        shape = self.numbers("PixelAspectRatio", 2)
        return (1.0 if shape is None or not shape.all() else float(shape[0] / shape[1]), 1.0), None


def _numbers(value: object, count: int) -> NDArray[np.float64] | None:
    try:
        found = np.array(value, float).ravel()
    except (TypeError, ValueError):
        return None
    return found if len(found) == count and np.isfinite(found).all() else None


def _orientation(tags: Tags) -> NDArray[np.float64]:
    given = _numbers(tags.get("ImageOrientationPatient") or tags.get("ImageOrientationVolume"), 6)
    if given is None or not np.cross(given[:3], given[3:]).any():
        return np.eye(3)
    axes = np.array([given[:3], given[3:], np.cross(given[:3], given[3:])])
    return np.asarray(axes.T / np.linalg.norm(axes, axis=1))


def _with_groups(header: Dataset, groups: Sequence[Dataset]) -> Tags:
    """Lay the first item of each of some groups' sequences over a header."""
    sequences = (e for group in reversed(groups) for e in group if e.VR == "SQ" and e.value)
    return Tags([*(each.value[0] for each in sequences if not each.tag.is_private), header])


def _offsets(header: Dataset, count: int) -> NDArray[np.float64] | None:
    """Return how far each frame lies along the normal, in a file with no functional groups."""
    for name in "GridFrameOffsetVector", "SliceLocationVector":
        if (offsets := _numbers(header.get(name), count)) is not None:
            return np.asarray(offsets - offsets[0])
    step, slices = (
        _numbers(header.get("SpacingBetweenSlices"), 1),
        _numbers(header.get("SliceVector"), count),
    )
    if step is None or not step[0] or (slices is None and "FrameIncrementPointer" in header):
        return None
    return step * (np.arange(count) if slices is None else slices - 1)


def _most_frames(path: Path, header: Dataset) -> int:
    """Return how many frames a file has room for, without reading them."""
    name = next(name for name in PIXELS if name in header)
    element: Any = header.get_item(name, keep_deferred=True)
    length = element.length if element.is_raw else len(element.value)
    size = path.stat().st_size
    if (
        length == _UNDEFINED_LENGTH
        or header.file_meta.TransferSyntaxUID not in uid.UncompressedTransferSyntaxes
    ):
        return size // _ITEM_BYTES
    if header.file_meta.TransferSyntaxUID != uid.DeflatedExplicitVRLittleEndian:
        length = min(length, size)
    return int(8 * length // (header.Rows * header.Columns * (header.get("BitsAllocated") or 1)))


def planes_of(path: Path, header: Dataset) -> list[Plane]:
    """Return a file's frames."""
    if not (given := str(header.get("NumberOfFrames") or 1)).isdigit():
        raise ValueError(f"its NumberOfFrames is {given[:20]!r}, which is not a count")
    count = int(given)
    check_size(count, header.Rows, header.Columns)
    if count > 1 and count > _most_frames(path, header):
        raise ValueError(f"it is damaged: it claims {count:,} frames, but has pixels for fewer")
    if "MOSAIC" in (header.get("ImageType") or ()):
        raise ValueError("it is a Siemens mosaic of many slices; convert it with dcm2niix")
    if count > 1 and "TotalPixelMatrixColumns" in header:
        raise ValueError("its frames are the tiles of a whole slide; export a region as TIFF")
    shared = list(header.get("SharedFunctionalGroupsSequence") or ())
    own = list(header.get("PerFrameFunctionalGroupsSequence") or ())
    if 0 < len(own) < count:
        raise ValueError(f"it has {count} frames, but describes {len(own)}")
    common = _with_groups(header, shared)
    # Nuclear medicine places its frames in the first of these sequences.
    for name in "DetectorInformationSequence", "RealWorldValueMappingSequence":
        common.items.extend((header.get(name) or ())[:1])
    offsets, planes = None if own or count == 1 else _offsets(header, count), []
    for index in range(count):
        tags = _with_groups(header, [*shared, own[index]]) if own else common
        # An ultrasound volume may be placed only in its own coordinates, and not the patient's.
        position = _numbers(tags.get("ImagePositionPatient") or tags.get("ImagePositionVolume"), 3)
        if offsets is not None:
            normal = _orientation(tags)[:, 2]
            position = (0 if position is None else position) + offsets[index] * normal
        planes.append(Plane(path, header, index, tags, position))
    # One position for all the frames says nothing of how they lie.
    each_has_one = any(name in group for group in own for name in _POSITIONS)
    placed = count == 1 or offsets is not None or each_has_one
    return planes if placed else [plane._replace(position=None) for plane in planes]
