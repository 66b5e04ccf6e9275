"""Reading a DICOM Segmentation as labels. It may leave out the frames that are empty."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset

from geoseg.io import _placing, _segments
from geoseg.io._axes import check_size
from geoseg.io._image import Image, Source, source_of
from geoseg.io._image_files.dicom import stacking
from geoseg.io._image_files.dicom.pixels import stored_values
from geoseg.io._planes import Plane
from geoseg.io._scan import Scan
from geoseg.io._segments import Labels, Names

_ROUNDING = 0.011  # In mm. Positions are often written with two decimals.
_MOST_SKIPPED = 16  # With no stated step, the nearest two frames may be this many slices apart.


class _Segments:
    """The segments of a file, or the one that is wanted."""

    def __init__(self, planes: list[Plane], wanted: int | str | None) -> None:
        self._planes, header = planes, planes[0].header
        self._is_label_map = header.get("SegmentationType") == "LABELMAP"
        items = {int(each.SegmentNumber): each for each in header.SegmentSequence}
        if self._is_label_map:
            items.pop(header.get("PixelPaddingValue") or 0, None)
            if 0 in items and _segments.is_background(_name(items[0])):
                del items[0]
        # The label 0 is the background here, so a segment with that number needs another.
        self._labels = {n: _label(each, header) or max(items) + 1 for n, each in items.items()}
        names = {self._labels[n]: _name(each) for n, each in items.items()}
        self.names: Names = _segments.choose(names, wanted)
        self.dtype = np.min_scalar_type(max(self.names, default=0))

    def frames(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield the index and the labels of each frame that holds a wanted segment."""
        header, stored = self._planes[0].header, stored_values(self._planes[0].path)[..., 0]
        table = np.zeros(max(int(stored.max()), *self._labels, 0) + 1, self.dtype)
        for number, label in self._labels.items():
            table[number] = label if label in self.names else 0
        if self._is_label_map:
            background = {0, header.get("PixelPaddingValue")}
            if unknown := set(np.unique(stored).tolist()) - background - set(self._labels):
                raise ValueError(f"it has the value {min(unknown)}, but no such segment")
            yield from ((index, table[stored[index]]) for index in range(len(self._planes)))
            return
        fractional = header.get("SegmentationType") == "FRACTIONAL"
        for index, plane in enumerate(self._planes):
            number = plane.tags.get("ReferencedSegmentNumber")
            if number not in self._labels:
                raise ValueError(f"{plane.name} is of segment {number}, which it does not describe")
            if not table[number]:
                continue
            if fractional and not np.isin(stored[index], (0, header.MaximumFractionalValue)).all():
                raise ValueError("its segments are fractions; threshold them first")
            yield index, (stored[index] != 0) * table[number]

    def paint(self, into: NDArray[Any], frame: NDArray[Any]) -> None:
        """Add a frame to a slice of labels."""
        _segments.paint(into, frame != 0, frame[frame != 0], self.names)


def _name(segment: Dataset) -> str:
    return str(segment.get("SegmentLabel") or "").strip()


def _label(segment: Dataset, header: Dataset) -> int:
    """Return a segment's number. If we wrote it, its description or name has its first label."""
    if header.get("Manufacturer") == "geoseg":
        text = segment.get("SegmentDescription") or _name(segment)
        if found := re.fullmatch(r"Label (\d+)", text):
            return int(found[1])
    return int(segment.SegmentNumber)


def _source_frames(planes: list[Plane]) -> NDArray[np.intp]:
    """Return the frame of the scan, counted from 0, that each frame refers to."""
    sources = (plane.tags.get("SourceImageSequence") or [Dataset()] for plane in planes)
    return np.array([int(each[0].get("ReferencedFrameNumber") or 1) - 1 for each in sources])


def _slices(planes: list[Plane]) -> tuple[NDArray[np.intp], float | None]:
    """Return each frame's slice, counted from the lowest, and the step between slices."""
    if planes[0].position is None:
        indices = _source_frames(planes) - _source_frames(planes).min()
        return indices, None if indices.any() else 1.0
    from highdicom.spatial import get_volume_positions  # It takes a while to load.

    stacking.check_alike(planes)
    positions, axes = np.array([plane.position for plane in planes]), planes[0].orientation
    heights = np.sort(positions @ axes[:, 2])
    span, gaps = heights[-1] - heights[0], np.diff(heights)
    stated = planes[0].numbers("SpacingBetweenSlices", 1)
    step = 0.0 if stated is None else abs(float(stated[0]))
    if span <= _ROUNDING and np.ptp(positions, axis=0).max() <= _ROUNDING:
        return np.zeros(len(planes), np.intp), step or 1.0
    # Try the stated step, and then those that fit the positions to within their rounding.
    tried = [(step, 0.1 * step)] if step else []
    least = gaps[gaps > _ROUNDING].min(initial=span)
    tried += [(least / n, _ROUNDING) for n in range(1, _MOST_SKIPPED + 1)]
    for step, tolerance in tried:
        if step and (count := round(span / step)) and abs(span / count - step) <= tolerance:
            _, found = get_volume_positions(
                positions.tolist(),
                axes.T[:2].ravel().tolist(),
                atol=tolerance,
                allow_missing_positions=True,
                allow_duplicate_positions=True,
                spacing_hint=span / count,
                index_convention="RD",
            )
            if found is not None:
                return np.array(found), float(span / count)
    raise ValueError("its frames do not lie on evenly spaced slices; read it with its scan")


def read(planes: list[Plane], wanted: int | str | None) -> Scan:
    """Read the segments on a grid of their own, from the lowest frame to the highest."""
    segments, (indices, step) = _Segments(planes, wanted), _slices(planes)
    axes, frame = stacking.placed(planes[indices.argmin()], int(indices.max()) + 1, step)
    check_size(*(axis.length for axis in axes))
    labels = np.zeros([axis.length for axis in axes], segments.dtype)
    for index, pixels in segments.frames():
        segments.paint(labels[indices[index]], pixels)
    return Scan(axes, labels, Source(frame, names=segments.names, planes=tuple(planes)))


def labels_on(planes: list[Plane], like: Image, wanted: int | str | None) -> Labels | None:
    """Put each frame where its own position or frame number says, if the scan has those."""
    segments, to_scan = _Segments(planes, wanted), _placing.from_patient(like)
    labels = np.zeros(_placing.three_axes(like.shape), segments.dtype)
    theirs = source_of(like).planes
    if all(plane.position is not None for plane in planes) and to_scan is not None:
        for index, pixels in segments.frames():
            to_image = to_scan @ stacking.placed(planes[index], 1, 1.0)[1].affine()
            found, normal = (
                _placing.place_on_scan(pixels, to_image, like.shape),
                abs(to_image[:3, 2]),
            )
            height = to_image[normal.argmax(), 3]
            if found is None or abs(height - round(height)) > _placing.SLICE_TOLERANCE:
                raise ValueError(_placing.OFF_GRID)
            _segments.paint(labels, found.where, found.values, segments.names)
    elif planes[0].position is None and len({plane.path for plane in theirs}) == 1:
        slices = {plane.frame: index for index, plane in enumerate(theirs)}
        referred, header = _source_frames(planes), planes[0].header
        count = int(theirs[0].header.get("NumberOfFrames") or 1)
        if (header.Rows, header.Columns) != like.shape[-2:] or referred.max() >= count:
            raise ValueError(f"its frames are not those of the image, of the shape {like.shape}")
        for index, pixels in segments.frames():
            if referred[index] in slices:
                segments.paint(labels[slices[referred[index]]], pixels)
    else:
        return None
    return Labels(labels.reshape(like.shape), segments.names)
