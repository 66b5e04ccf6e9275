"""Putting DICOM frames in order, and proving that they make a regular grid."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg.io._axes import Axis, Frame
from geoseg.io._image_files.dicom import phases
from geoseg.io._planes import Plane

SAME_PLACE = 1e-3  # mm
_FEWEST_SLICES = 3  # With fewer, it is not clear which picture is the odd one.
_ASKEW = np.cos(np.radians(10))
_RESAMPLE = "resample it to a regular grid, as dcm2niix or 3D Slicer can"


def without_planning_picture(planes: list[Plane]) -> list[Plane]:
    """Leave out the one picture, at an angle to the rest, that shows where a reformat was cut."""
    if len(planes) <= _FEWEST_SLICES:
        return planes
    normals = np.array([plane.orientation[:, 2] for plane in planes])
    # Of the first three, at least two are slices, and so their median is a slice's normal.
    askew = abs(normals @ np.median(normals[:3], axis=0)) < _ASKEW
    if askew.sum() != 1 or int(planes[askew.argmax()].header.get("NumberOfFrames") or 1) > 1:
        return planes
    return [plane for plane, is_askew in zip(planes, askew, strict=True) if not is_askew]


def check_alike(planes: list[Plane]) -> None:
    """Refuse frames that differ in size, spacing or orientation."""

    def described(plane: Plane) -> dict[str, ArrayLike]:
        size = plane.header.Rows, plane.header.Columns, plane.header.get("SamplesPerPixel", 1)
        return {"size": size, "pixel spacing": plane.spacing[0], "orientation": plane.orientation}

    first = described(planes[0])
    for plane in planes[1:]:
        for what, value in described(plane).items():
            if np.abs(np.subtract(value, first[what])).max() > 1e-3:
                raise ValueError(
                    f"the {what} of {plane.name} differs from that of {planes[0].name}"
                )


def _heights_of(planes: list[Plane]) -> NDArray[np.float64]:
    """Return each frame's distance along the normal from the lowest, above which it must lie."""
    check_alike(planes)
    places = np.array([plane.position for plane in planes]) @ planes[0].orientation
    places -= places[places[:, 2].argmin()]
    if (drift := np.hypot(*places[:, :2].T).max()) > 0.25 * min(planes[0].spacing[0]):
        if places[:, 2].max() < SAME_PLACE:
            raise ValueError("its frames lie side by side in one plane; give one by itself")
        angle = np.degrees(np.arctan2(drift, places[:, 2].max()))
        raise ValueError(f"it has a gantry tilt of {angle:.1f}°; {_RESAMPLE}")
    return np.asarray(places[:, 2])


def placed(first: Plane, count: int, step: float | None) -> tuple[list[Axis], Frame]:
    """Return the axes and the grid of slices along a plane's normal. The step may not be known."""
    (down, across), unit = first.spacing
    origin = first.numbers("ImagePositionPatient", 3) if first.position is None else first.position
    frame = Frame(
        (across, down, abs(step or across)),
        (0.0, 0.0, 0.0) if origin is None else tuple(origin.tolist()),
        tuple((first.orientation * (1, 1, np.sign(step or 1))).ravel().tolist()),
        (unit, unit, unit if step else None),
    )
    steps = (count, step and abs(step)), (first.header.Rows, down), (first.header.Columns, across)
    return [Axis("space", length, each, unit) for length, each in steps], frame


def stacked(planes: list[Plane]) -> tuple[list[list[Plane]], list[Axis], Frame]:
    """Return the slices of each time point, with the axes, of which time is first, and the grid."""
    between = planes[0].numbers("SpacingBetweenSlices", 1)
    lone_step = 1.0 if between is None else abs(float(between[0])) or 1.0
    if unplaced := [plane for plane in planes if plane.position is None]:
        if len({plane.path for plane in planes}) > 1:
            raise ValueError(f"{unplaced[0].path.name} has no position; give one file by itself")
        check_alike(planes)
        axes, frame = placed(planes[0], 1, lone_step if len(planes) == 1 else None)
        return [[plane] for plane in planes], [Axis("time", len(planes)), *axes[1:]], frame

    heights = _heights_of(planes)
    order = np.argsort(heights, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(heights[order]) > SAME_PLACE) + 1)
    columns = [[planes[i] for i in group] for group in groups]
    phases.sort_in_place(columns)
    heights, count = heights[[group[0] for group in groups]], len(groups)
    gaps, step = np.diff(heights), float(heights[-1]) / (count - 1) if count > 1 else lone_step
    # Positions are often rounded to a few decimals.
    if abs(heights - step * np.arange(count)).max() > 0.1 * step:
        below, above = (column[0].name for column in columns[gaps.argmax() :][:2])
        raise ValueError(
            f"a slice is missing, or the spacing is uneven: {below} and {above} are {gaps.max():g} "
            f"mm apart, and others {gaps.min():g} mm; add the slice, or {_RESAMPLE}"
        )
    # A file that spaces its own frames, such as a dose, keeps their order.
    lowest, highest = columns[0][0], columns[-1][0]
    if lowest.frame > highest.frame and "PerFrameFunctionalGroupsSequence" not in lowest.header:
        columns, step = columns[::-1], -step
    axes, frame = placed(columns[0][0], count, step)
    table = [list(volume) for volume in zip(*columns, strict=True)]
    return table, [Axis("time", len(table)), *axes], frame
