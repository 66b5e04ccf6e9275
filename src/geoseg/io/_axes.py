"""The geometry of a scan in any format: units of length, axes, and the grid in the patient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks.arrays import MAX_PIXELS
from geoseg.io._errors import one_line

# The size of each unit of length in millimetres. The keys are our spellings of the units.
MILLIMETRES = {
    "fm": 1e-12,
    "pm": 1e-9,
    "Å": 1e-7,
    "nm": 1e-6,
    "µm": 1e-3,
    "mm": 1.0,
    "cm": 10.0,
    "dm": 100.0,
    "m": 1e3,
    "km": 1e6,
    "inch": 25.4,
}
# The name of each unit in OME-Zarr.
LONG_NAMES = {
    "fm": "femtometer",
    "pm": "picometer",
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "dm": "decimeter",
    "m": "meter",
    "km": "kilometer",
    "inch": "inch",
}
# This maps a file's spelling of a unit, in lower case and without a plural s, to our spelling.
_SPELLINGS = {
    **{name.lower(): name for name in MILLIMETRES},
    **{long: name for name, long in LONG_NAMES.items()},
    **{long.replace("meter", "metre"): name for name, long in LONG_NAMES.items()},
    # The key "μm" has the Greek letter mu, whereas our "µm" has the micro sign.
    **dict.fromkeys(["um", "μm", "micron", "\\u00b5m"], "µm"),
    "ångström": "Å",
    "in": "inch",
    "inche": "inch",  # This is "inches" without its s.
    # Pixels and times are not lengths, so they map to None.
    **dict.fromkeys(["", "pixel", "px", "voxel", "reference frame"]),
    **dict.fromkeys(["ms", "msec", "sec", "second", "min", "minute", "h", "hour", "frame"]),
}

# Patient coordinates grow towards the left, posterior and superior (LPS) in DICOM, ITK and geoseg,
# but towards the right, anterior and superior (RAS) in NIfTI and MGH. This converts either way.
SWAP_RAS_AND_LPS = np.diag([-1, -1, 1, 1])


def unit_named(name: object) -> str | None:
    """Return our spelling of a unit of length, or None for pixels and for times.

    An unknown unit is kept, with any control characters escaped.
    """
    text = str(name or "").strip()
    for spelling in text.lower(), text.lower().removesuffix("s"):
        if spelling in _SPELLINGS:
            return _SPELLINGS[spelling]
    return one_line(text)


def conversion_factor(unit: str | None, target: str | None) -> float | None:
    """Return the factor that converts a length from `unit` to `target`, or None if none does."""
    if unit in MILLIMETRES and target in MILLIMETRES:
        return MILLIMETRES[unit] / MILLIMETRES[target]
    return 1.0 if unit == target else None


AxisKind: TypeAlias = Literal["space", "time", "channel"]


class Axis(NamedTuple):
    """One axis of a scan.

    Attributes
    ----------
    kind : {"space", "time", "channel"} or None
        What the axis measures, if the file says. "time" also covers phases, echoes and diffusion
        directions.
    length : int
        The number of samples along the axis.
    step : float or None
        The distance between two samples, if the file gives it.
    unit : str or None
        The unit of `step`, if the file gives it.
    """

    kind: AxisKind | None
    length: int
    step: float | None = None
    unit: str | None = None


def spacing_of(axes: Sequence[Axis]) -> tuple[tuple[float, ...], str | None]:
    """Return the step along each axis, in the unit of the last axis, and that unit.

    An axis whose step is unknown or cannot be converted gets the last axis' step. If the last axis'
    step is unknown, every axis gets 1. In both cases the unit is None.
    """
    last = axes[-1]
    if not last.step:
        return (1.0,) * len(axes), None
    steps, unit = [], last.unit
    for axis in axes:
        factor = conversion_factor(axis.unit, last.unit)
        if axis.step and factor:
            steps.append(axis.step * factor)
        else:
            steps.append(last.step)
            unit = None
    return tuple(steps), unit


@dataclass(frozen=True, eq=False)
class PatientGrid:
    """A grid of pixels in patient coordinates (LPS), as ITK describes one.

    Its axes are in ITK's order, (column, row, slice), which is the reverse of an array's. The grid
    of a single slice may have three axes, to say where in the patient that slice lies.

    Attributes
    ----------
    spacing : tuple of float
        The distance between pixels along each axis.
    origin : tuple of float
        The position of the first pixel's centre.
    direction : tuple of float
        A square matrix, flattened row by row, whose columns are the directions of the axes.
    units : tuple of str or None
        The unit of each patient coordinate. ITK and the viewers built on it ignore these.
    nifti : dict or None
        For a NIfTI scan, the header fields that give its geometry. A NIfTI mask copies them
        exactly.
    """

    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    direction: tuple[float, ...]
    units: tuple[str | None, ...]
    nifti: dict[str, Any] | None = None

    @classmethod
    def of(cls, affine: NDArray[Any], units: Sequence[str | None]) -> Self:
        """Return the grid that a 4×4 affine matrix describes, with one axis for each unit."""
        ndim = len(units)
        linear = affine[:ndim, :ndim]
        spacing = np.linalg.norm(linear, axis=0)
        return cls(
            spacing=tuple(spacing.tolist()),
            origin=tuple(affine[:ndim, 3].tolist()),
            direction=tuple((linear / spacing).ravel().tolist()),
            units=tuple(units),
        )

    def affine(self) -> NDArray[np.float64]:
        """Return the 4×4 matrix from (column, row, slice) to LPS."""
        ndim = len(self.origin)
        affine = np.eye(4)
        affine[:ndim, :ndim] = np.reshape(self.direction, (ndim, ndim)) * self.spacing
        affine[:ndim, 3] = self.origin
        return affine

    def in_unit(self, unit: str | None) -> "PatientGrid":
        """Return the grid in another unit. A coordinate that cannot be converted is unchanged."""
        factors = [conversion_factor(own, unit) for own in self.units]
        if all(factor in (1, None) for factor in factors):
            return self
        affine, units = self.affine(), list(self.units)
        for coordinate, factor in enumerate(factors):
            if factor is not None:
                affine[coordinate] *= factor
                units[coordinate] = unit
        return replace(PatientGrid.of(affine, units), nifti=self.nifti)


def check_size(*lengths: int) -> None:
    """Refuse a shape with too many values. A reader calls this before it allocates the pixels."""
    if (count := math.prod(map(int, lengths))) > MAX_PIXELS:
        raise ValueError(f"its header claims {count:,} values, over the limit of 2**31 - 1")
