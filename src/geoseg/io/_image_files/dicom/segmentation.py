"""Reading a DICOM Segmentation as labels.

In a BINARY or FRACTIONAL file, each frame holds one segment on one slice. In a LABELMAP, each frame
holds all the segments on its slice. A file may leave out its empty frames.
"""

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
from geoseg.io._planes import Plane, frame_count
from geoseg.io._scan import Scan
from geoseg.io._segments import Labels, Names

# Positions are often written with two decimals, so a distance may be off by this many mm.
_ROUNDING = 0.011
# If the file states the step between slices, the measured step and each frame's position may be off
# by this fraction of the stated step.
_STATED_STEP_TOLERANCE = 0.1
# If the file states no step, its two nearest frames may be up to this many slices apart.
_MOST_SKIPPED = 16


class _Segments:
    """The segments of a file, or only the one that is wanted."""

    def __init__(self, planes: list[Plane], wanted: int | str | None) -> None:
        header = planes[0].header
        self._planes, self._header = planes, header
        self._is_label_map = header.get("SegmentationType") == "LABELMAP"
        items = {int(item.SegmentNumber): item for item in header.SegmentSequence}
        # A label map may describe its background as a segment.
        if self._is_label_map:
            items.pop(header.get("PixelPaddingValue") or 0, None)
            if 0 in items and _segments.is_background(_name(items[0])):
                del items[0]
        # Our label 0 is the background, so a segment with the number 0 gets the next free label.
        self._label_by_number = {
            number: _label(item, header) or max(items) + 1 for number, item in items.items()
        }
        names = {self._label_by_number[number]: _name(item) for number, item in items.items()}
        self.names: Names = _segments.choose(names, wanted)
        self.dtype = np.min_scalar_type(max(self.names, default=0))

    def frames(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield the index and the labels of each frame that may hold a wanted segment."""
        header, stored = self._header, stored_values(self._planes[0].path)[..., 0]
        # This table gives the label for each segment number, or 0 if the segment is not wanted.
        lookup = np.zeros(max(int(stored.max()), *self._label_by_number, 0) + 1, self.dtype)
        for number, label in self._label_by_number.items():
            lookup[number] = label if label in self.names else 0

        if self._is_label_map:
            known = {0, header.get("PixelPaddingValue"), *self._label_by_number}
            if unknown := set(np.unique(stored).tolist()) - known:
                raise ValueError(f"it has the value {min(unknown)}, but no such segment")
            for index in range(len(self._planes)):
                yield index, lookup[stored[index]]
            return

        fractional = header.get("SegmentationType") == "FRACTIONAL"
        for index, plane in enumerate(self._planes):
            number = plane.tags.get("ReferencedSegmentNumber")
            if number not in self._label_by_number:
                raise ValueError(f"{plane.name} is of segment {number}, which it does not describe")
            if not lookup[number]:
                continue
            if fractional and not np.isin(stored[index], (0, header.MaximumFractionalValue)).all():
                raise ValueError("its segments are fractions; threshold them first")
            yield index, (stored[index] != 0) * lookup[number]

    def paint(self, target: NDArray[Any], frame: NDArray[Any]) -> None:
        """Add a frame's labels to a slice of labels, in place."""
        _segments.paint(target, frame != 0, frame[frame != 0], self.names)


def _name(segment: Dataset) -> str:
    return str(segment.get("SegmentLabel") or "").strip()


def _label(segment: Dataset, header: Dataset) -> int:
    """Return a segment's label, which is usually its segment number.

    In a file that geoseg wrote, the segment's description records the original label instead.
    """
    if header.get("Manufacturer") == "geoseg":
        text = segment.get("SegmentDescription") or _name(segment)
        if found := re.fullmatch(r"Label (\d+)", text):
            return int(found[1])
    return int(segment.SegmentNumber)


def _source_frames(planes: list[Plane]) -> NDArray[np.intp]:
    """For each frame of the segmentation, return the index of the scan's frame that it labels."""
    sources = (plane.tags.get("SourceImageSequence") or [Dataset()] for plane in planes)
    return np.array([int(each[0].get("ReferencedFrameNumber") or 1) - 1 for each in sources])


def _slice_indices(planes: list[Plane]) -> tuple[NDArray[np.intp], float | None]:
    """Return each frame's slice, counted from the lowest, and the step between slices if known."""
    if planes[0].position is None:
        source_frames = _source_frames(planes)
        indices = source_frames - source_frames.min()
        return indices, None if indices.any() else 1.0
    from highdicom.spatial import get_volume_positions  # This is slow to import.

    stacking.check_same_geometry(planes)
    positions, orientation = np.array([plane.position for plane in planes]), planes[0].orientation
    heights = np.sort(positions @ orientation[:, 2])
    span, gaps = heights[-1] - heights[0], np.diff(heights)
    stated_step = stacking.stated_step(planes[0])
    is_one_slice = span <= _ROUNDING and np.ptp(positions, axis=0).max() <= _ROUNDING
    if is_one_slice:
        return np.zeros(len(planes), np.intp), stated_step or 1.0

    # Try the stated step, and then the smallest gap divided by 1, 2, 3 and so on. Each guess is a
    # step and its tolerance in mm.
    guesses = [(stated_step, _STATED_STEP_TOLERANCE * stated_step)]
    smallest_gap = gaps[gaps > _ROUNDING].min(initial=span)
    guesses += [(smallest_gap / slices, _ROUNDING) for slices in range(1, _MOST_SKIPPED + 1)]
    for guess, tolerance in guesses:
        step_count = round(span / guess) if guess else 0
        if step_count == 0:
            continue
        # The whole span gives a more exact step than one rounded gap does.
        step = span / step_count
        if abs(step - guess) > tolerance:
            continue
        _, found = get_volume_positions(
            positions.tolist(),
            orientation.T[:2].ravel().tolist(),
            atol=tolerance,
            allow_missing_positions=True,
            allow_duplicate_positions=True,
            spacing_hint=step,
            index_convention="RD",
        )
        if found is not None:
            return np.array(found), float(step)
    raise ValueError("its frames do not lie on evenly spaced slices; read it with its scan")


def read(planes: list[Plane], wanted: int | str | None) -> Scan:
    """Read the segments on a grid of their own, from the lowest frame to the highest."""
    segments = _Segments(planes, wanted)
    slice_indices, step = _slice_indices(planes)
    lowest = planes[slice_indices.argmin()]
    axes, grid = stacking.grid_from(lowest, int(slice_indices.max()) + 1, step)
    shape = [axis.length for axis in axes]
    check_size(*shape)
    labels = np.zeros(shape, segments.dtype)
    for index, pixels in segments.frames():
        segments.paint(labels[slice_indices[index]], pixels)
    return Scan(axes, labels, Source(grid, names=segments.names, planes=tuple(planes)))


def labels_on(planes: list[Plane], like: Image, wanted: int | str | None) -> Labels | None:
    """Return the segments as labels on the grid of the scan `like`.

    Frames are matched to the scan by their positions in the patient. Frames with no position are
    matched by frame number, if the scan is one file. Return None if neither way is possible.
    """
    segments, patient_to_scan = _Segments(planes, wanted), _placing.from_patient(like)
    labels = np.zeros(_placing.three_axes(like.shape), segments.dtype)
    scan_is_one_file = len({plane.path for plane in source_of(like).planes}) == 1
    if all(plane.position is not None for plane in planes) and patient_to_scan is not None:
        for index, pixels in segments.frames():
            placed = _place_by_position(planes[index], pixels, patient_to_scan, like.shape)
            _segments.paint(labels, placed.where, placed.values, segments.names)
    elif planes[0].position is None and scan_is_one_file:
        slice_indices = _slices_by_frame_number(planes, like)
        for index, pixels in segments.frames():
            if (slice_index := slice_indices[index]) is not None:
                segments.paint(labels[slice_index], pixels)
    else:
        return None
    return Labels(labels.reshape(like.shape), segments.names)


def _place_by_position(
    plane: Plane, pixels: NDArray[Any], patient_to_scan: NDArray[Any], shape: tuple[int, ...]
) -> _placing.Placed:
    """Find the scan's pixels under one frame's labels. Refuse a frame that is between slices."""
    _, grid = stacking.grid_from(plane, count=1, step=1.0)
    to_scan = patient_to_scan @ grid.affine()
    placed = _placing.place_on_scan(pixels, to_scan, shape)
    # This is the frame's coordinate along whichever of the scan's axes is its normal.
    height = to_scan[abs(to_scan[:3, 2]).argmax(), 3]
    if placed is None or abs(height - round(height)) > _placing.SLICE_TOLERANCE:
        raise ValueError(_placing.OFF_GRID)
    return placed


def _slices_by_frame_number(planes: list[Plane], like: Image) -> list[int | None]:
    """For each frame of the segmentation, return the slice of the cine `like` that it labels.

    An entry is None if that frame of the cine was not read into `like`.
    """
    scan_planes, header = source_of(like).planes, planes[0].header
    source_frames = _source_frames(planes)
    has_same_size = (header.Rows, header.Columns) == like.shape[-2:]
    if not has_same_size or source_frames.max() >= frame_count(scan_planes[0].header):
        raise ValueError(f"its frames are not those of the image, of the shape {like.shape}")
    slice_by_frame = {plane.frame: index for index, plane in enumerate(scan_planes)}
    return [slice_by_frame.get(frame) for frame in source_frames.tolist()]
