"""Putting DICOM frames in order, and proving that they make a regular grid."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg.io._axes import Axis, Frame
from geoseg.io._image_files.dicom.planes import Plane

SAME_PLACE = 1e-3  # mm
_RESAMPLE = "resample it to a regular grid, as dcm2niix or 3D Slicer can"


def _check_alike(planes: list[Plane]) -> None:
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


def heights_of(planes: list[Plane]) -> NDArray[np.float64]:
    """Return each frame's distance along the normal from the lowest, above which it must lie."""
    _check_alike(planes)
    places = np.array([plane.position for plane in planes]) @ planes[0].orientation
    places -= places[places[:, 2].argmin()]
    if (drift := np.hypot(*places[:, :2].T).max()) > 0.25 * min(planes[0].spacing[0]):
        if places[:, 2].max() < SAME_PLACE:
            raise ValueError("its frames lie side by side in one plane; give one by itself")
        angle = np.degrees(np.arctan2(drift, places[:, 2].max()))
        raise ValueError(f"it has a gantry tilt of {angle:.1f}°; {_RESAMPLE}")
    return np.asarray(places[:, 2])


def placed(lowest: Plane, count: int, step: float | None) -> tuple[list[Axis], Frame]:
    """Return the axes and the grid of slices above a plane. A `step` of None is not known."""
    (down, across), unit = lowest.spacing
    origin = (
        lowest.numbers("ImagePositionPatient", 3) if lowest.position is None else lowest.position
    )
    frame = Frame(
        (across, down, step or across),
        (0.0, 0.0, 0.0) if origin is None else tuple(origin.tolist()),
        tuple(lowest.orientation.ravel().tolist()),
        (unit, unit, unit if step else None),
    )
    rows, columns = (
        Axis("space", lowest.header.Rows, down, unit),
        Axis("space", lowest.header.Columns, across, unit),
    )
    return [Axis("space", count, step, "mm"), rows, columns], frame


def stacked(planes: list[Plane]) -> tuple[list[list[Plane]], list[Axis], Frame]:
    """Return the slices of each time point, with the axes, of which time is first, and the grid."""
    between = planes[0].numbers("SpacingBetweenSlices", 1)
    lone_step = 1.0 if between is None else abs(float(between[0])) or 1.0
    if unplaced := [plane for plane in planes if plane.position is None]:
        if len({plane.path for plane in planes}) > 1:
            raise ValueError(f"{unplaced[0].path.name} has no position; give one file by itself")
        _check_alike(planes)
        axes, frame = placed(planes[0], 1, lone_step if len(planes) == 1 else None)
        return [[plane] for plane in planes], [Axis("time", len(planes)), *axes[1:]], frame

    heights = heights_of(planes)
    order = np.argsort(heights, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(heights[order]) > SAME_PLACE) + 1)
    columns = [[planes[i] for i in group] for group in groups]
    fullest = max(columns, key=len)
    for column in columns if len(fullest) > 1 else ():
        column.sort(key=lambda plane: plane.moment)
        if len(column) < len(fullest):
            raise ValueError(
                f"{fullest[0].name} and {fullest[1].name} are at one position, but "
                f"{column[0].name} has fewer phases or echoes; remove the extra images, or add the "
                "missing ones"
            )
        if len({tuple(plane.moment) for plane in column}) < len(column):
            raise ValueError(
                f"{column[0].name} and {column[1].name} are at one position, and no tag orders "
                "them; keep one phase or echo"
            )
    heights, count = heights[[group[0] for group in groups]], len(groups)
    gaps, step = np.diff(heights), float(heights[-1]) / (count - 1) if count > 1 else lone_step
    # Positions are often rounded to a few decimals.
    if abs(heights - step * np.arange(count)).max() > 0.1 * step:
        below, above = (column[0].name for column in columns[gaps.argmax() :][:2])
        raise ValueError(
            f"a slice is missing, or the spacing is uneven: {below} and {above} are {gaps.max():g} "
            f"mm apart, and others {gaps.min():g} mm; add the slice, or {_RESAMPLE}"
        )
    axes, frame = placed(columns[0][0], count, step)
    table = [list(volume) for volume in zip(*columns, strict=True)]
    return table, [Axis("time", len(table)), *axes], frame
