"""Sorting DICOM frames into volumes, and checking that they make a regular grid.

A frame is one 2-D picture in a DICOM file, and is held in a `Plane`. Its height is its distance
along the normal of the slices.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg.io._axes import Axis, PatientGrid
from geoseg.io._image_files.dicom import phases
from geoseg.io._planes import Plane, frame_count

# Frames whose heights differ by at most this many mm are at the same position.
_SAME_HEIGHT = 1e-3
# The frames' spacings and direction cosines may differ by this much, as rounding makes them do.
_GEOMETRY_TOLERANCE = 1e-3
# A frame may be shifted sideways by this fraction of a pixel. A larger shift is a gantry tilt.
_SHIFT_TOLERANCE = 0.25
# A slice may be off its even spacing by this fraction of a step, since positions are often rounded.
_HEIGHT_TOLERANCE = 0.1
# A series that was reformatted from another may include a planning picture, which shows where the
# new slices lie. It is recognised by being at more than 10° to the slices.
_PLANNING_COSINE = np.cos(np.radians(10))
# With fewer slices than this, it is not clear which frame is the planning picture.
_FEWEST_SLICES = 3
_RESAMPLE = "resample it to a regular grid, as dcm2niix or 3D Slicer can"


class Stack(NamedTuple):
    """The frames of a series, in order."""

    # For each time point, these are its slices.
    volumes: list[list[Plane]]
    # Time is the first axis, even if there is only one time point.
    axes: list[Axis]
    # This is the grid of one volume, in patient coordinates.
    grid: PatientGrid


def without_planning_picture(planes: list[Plane]) -> list[Plane]:
    """Leave out a planning picture: a single-frame file that alone is at an angle to the rest."""
    if len(planes) <= _FEWEST_SLICES:
        return planes
    normals = np.array([plane.orientation[:, 2] for plane in planes])
    # There is at most one planning picture, so the median of any three normals is a slice's normal.
    at_angle = np.flatnonzero(abs(normals @ np.median(normals[:3], axis=0)) < _PLANNING_COSINE)
    if len(at_angle) != 1 or frame_count(planes[at_angle[0]].header) > 1:
        return planes
    return [plane for index, plane in enumerate(planes) if index != at_angle[0]]


def check_same_geometry(planes: list[Plane]) -> None:
    """Refuse frames that differ in size, spacing or orientation."""

    def geometry(plane: Plane) -> dict[str, ArrayLike]:
        size = plane.header.Rows, plane.header.Columns, plane.header.get("SamplesPerPixel", 1)
        steps, _ = plane.spacing
        return {"size": size, "pixel spacing": steps, "orientation": plane.orientation}

    first = geometry(planes[0])
    for plane in planes[1:]:
        for what, value in geometry(plane).items():
            if np.abs(np.subtract(value, first[what])).max() > _GEOMETRY_TOLERANCE:
                raise ValueError(
                    f"the {what} of {plane.name} differs from that of {planes[0].name}"
                )


def _heights_of(planes: list[Plane]) -> NDArray[np.float64]:
    """Return each frame's height above the lowest. Refuse a frame that is shifted sideways."""
    # These are the positions along a row, down a column and along the normal.
    offsets = np.array([plane.position for plane in planes]) @ planes[0].orientation
    offsets -= offsets[offsets[:, 2].argmin()]
    heights, shift = offsets[:, 2], np.hypot(offsets[:, 0], offsets[:, 1]).max()
    steps, _ = planes[0].spacing
    if shift > _SHIFT_TOLERANCE * min(steps):
        if heights.max() < _SAME_HEIGHT:
            raise ValueError("its frames lie side by side in one plane; give one by itself")
        angle = np.degrees(np.arctan2(shift, heights.max()))
        raise ValueError(f"it has a gantry tilt of {angle:.1f}°; {_RESAMPLE}")
    return np.asarray(heights)


def grid_from(first: Plane, count: int, step: float | None) -> tuple[list[Axis], PatientGrid]:
    """Return the spatial axes and the `PatientGrid` of `count` slices that start at `first`.

    `step` is negative if the slices run against the plane's normal, and None if it is unknown.
    """
    (row_step, column_step), unit = first.spacing
    origin = first.numbers("ImagePositionPatient", 3) if first.position is None else first.position
    direction = first.orientation * (1, 1, np.sign(step or 1))
    grid = PatientGrid(
        spacing=(column_step, row_step, abs(step or column_step)),
        origin=(0.0, 0.0, 0.0) if origin is None else tuple(origin.tolist()),
        direction=tuple(direction.ravel().tolist()),
        units=(unit, unit, unit if step else None),
    )
    axes = [
        Axis("space", count, None if step is None else abs(step), unit),
        Axis("space", first.header.Rows, row_step, unit),
        Axis("space", first.header.Columns, column_step, unit),
    ]
    return axes, grid


def stated_step(plane: Plane) -> float:
    """Return the distance between slices that a frame's tags give, or 0 if they give none."""
    stated = plane.numbers("SpacingBetweenSlices", 1)
    return 0.0 if stated is None else abs(float(stated[0]))


def _stack_cine(planes: list[Plane]) -> Stack:
    """Take the frames of one file, which have no positions, as the time points of one slice."""
    step = (stated_step(planes[0]) or 1.0) if len(planes) == 1 else None
    (_, rows, columns), grid = grid_from(planes[0], 1, step)
    return Stack([[plane] for plane in planes], [Axis("time", len(planes)), rows, columns], grid)


def _even_step(heights: NDArray[np.float64], by_position: list[list[Plane]]) -> float:
    """Return the step between some heights that rise from 0. Refuse uneven ones."""
    step = float(heights[-1]) / (len(heights) - 1)
    if abs(heights - step * np.arange(len(heights))).max() > _HEIGHT_TOLERANCE * step:
        gaps = np.diff(heights)
        below, above = by_position[gaps.argmax()][0], by_position[gaps.argmax() + 1][0]
        raise ValueError(
            f"a slice is missing, or the spacing is uneven: {below.name} and {above.name} are "
            f"{gaps.max():g} mm apart, and others {gaps.min():g} mm; add the slice, or {_RESAMPLE}"
        )
    return step


def stack(planes: list[Plane]) -> Stack:
    """Sort frames into slices by their heights, and those at one height into time points."""
    unplaced = [plane for plane in planes if plane.position is None]
    if unplaced and len({plane.path for plane in planes}) > 1:
        raise ValueError(f"{unplaced[0].path.name} has no position; give one file by itself")
    check_same_geometry(planes)
    if unplaced:
        return _stack_cine(planes)

    heights = _heights_of(planes)
    order = np.argsort(heights, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_HEIGHT) + 1)
    by_position = [[planes[index] for index in group] for group in groups]
    phases.sort_in_place(by_position)
    if len(groups) > 1:
        step = _even_step(heights[[group[0] for group in groups]], by_position)
    else:
        step = stated_step(planes[0]) or 1.0

    # A multi-frame file with no per-frame functional groups, such as an RT Dose, keeps its frames
    # in their stored order. If that order runs from the highest to the lowest, undo the sort.
    lowest, highest = by_position[0][0], by_position[-1][0]
    if lowest.frame > highest.frame and "PerFrameFunctionalGroupsSequence" not in lowest.header:
        by_position, step = by_position[::-1], -step
    axes, grid = grid_from(by_position[0][0], len(by_position), step)
    volumes = [list(volume) for volume in zip(*by_position, strict=True)]
    return Stack(volumes, [Axis("time", len(volumes)), *axes], grid)
