"""Putting DICOM slices in order, and proving that they make a regular grid."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import ArrayLike, NDArray

from geoseg.io._image import Frame


def stacked(names: list[str], origins: ArrayLike, grid: Frame) -> tuple[NDArray[np.intp], Frame]:
    """Return the order of some slices, and the volume's grid. `grid` is that of any one."""
    origins = np.asarray(origins, float)
    places = origins @ np.reshape(grid.direction, (3, 3))
    order = np.argsort(places[:, 2], kind="stable")
    places = places[order] - places[order[0]]
    gaps, step = np.diff(places[:, 2]), float(places[-1, 2]) / (len(names) - 1)

    def pair(at: np.intp) -> str:
        return f"{names[order[at]]} and {names[order[at + 1]]}"

    if gaps.min() < 1e-4:
        raise ValueError(f"{pair(gaps.argmin())} are at one position; keep one phase or echo")
    # Positions are often rounded to a few decimals.
    if abs(places[:, 2] - step * np.arange(len(names))).max() > 0.1 * step:
        raise ValueError(
            f"a slice is missing, or the spacing is uneven: {pair(gaps.argmax())} are "
            f"{gaps.max():g} mm apart, and others {gaps.min():g} mm"
        )
    if (drift := np.hypot(*places[:, :2].T).max()) > 0.25 * min(grid.spacing[:2]):
        angle = np.degrees(np.arctan2(drift, places[-1, 2]))
        raise ValueError(f"it has a gantry tilt of {angle:.1f}°; resample it to a square grid")
    origin = tuple(origins[order[0]].tolist())
    return order, replace(grid, spacing=(*grid.spacing[:2], step), origin=origin)


def by_frames(path: Path, array: NDArray[Any], grid: Frame) -> tuple[NDArray[Any], Frame] | None:
    """Place and rescale each frame of an enhanced file. ITK treats all as it does the first."""
    header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    frames = header.get("PerFrameFunctionalGroupsSequence") or []
    shared = list(header.get("SharedFunctionalGroupsSequence") or [])

    def each(group: str, name: str) -> NDArray[np.float64] | None:
        items = [
            next((g.get(group)[0] for g in [f, *shared] if g.get(group)), None) for f in frames
        ]
        found = [None if item is None else item.get(name) for item in items]
        return None if not found or None in found else np.array(found, float)

    origins = each("PlanePositionSequence", "ImagePositionPatient")
    orientations = each("PlaneOrientationSequence", "ImageOrientationPatient")
    steps = each("PixelMeasuresSequence", "PixelSpacing")
    if origins is None or orientations is None or steps is None or len(frames) != len(array):
        return None
    if max(np.ptp(orientations, axis=0).max(), np.ptp(steps, axis=0).max()) > 1e-3:
        raise ValueError("its frames differ in orientation or pixel spacing")
    slopes = each("PixelValueTransformationSequence", "RescaleSlope")
    offsets = each("PixelValueTransformationSequence", "RescaleIntercept")
    if slopes is not None and offsets is not None and np.ptp([slopes, offsets], axis=1).any():
        array = ((array.T - offsets[0]) / slopes[0] * slopes + offsets).T
    across, down = orientations[0].reshape(2, 3)
    direction = np.transpose([across, down, np.cross(across, down)]).ravel().tolist()
    grid = Frame((*steps[0, ::-1].tolist(), 1.0), grid.origin, tuple(direction))
    order, grid = stacked([f"frame {n + 1}" for n in range(len(frames))], origins, grid)
    return array[order], grid
