"""What a scan's axes are, in any format: their kinds, steps and units, and where they lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks.arrays import MAX_PIXELS
from geoseg.io._errors import one_line

MILLIMETRES = {
    **{"fm": 1e-12, "pm": 1e-9, "Å": 1e-7, "nm": 1e-6, "µm": 1e-3, "mm": 1.0, "cm": 10.0},
    **{"dm": 100.0, "m": 1e3, "km": 1e6, "inch": 25.4},
}
LONG_NAMES = {
    **{"fm": "femtometer", "pm": "picometer", "Å": "angstrom", "nm": "nanometer"},
    **{"µm": "micrometer", "mm": "millimeter", "cm": "centimeter", "dm": "decimeter"},
    **{"m": "meter", "km": "kilometer", "inch": "inch"},
}
_SPELLINGS = {
    **{name.lower(): name for name in MILLIMETRES},
    **{long: name for name, long in LONG_NAMES.items()},
    **{long.replace("meter", "metre"): name for name, long in LONG_NAMES.items()},
    **dict.fromkeys(["um", "μm", "micron", "\\u00b5m"], "µm"),
    **{"ångström": "Å", "in": "inch", "inche": "inch"},
    **dict.fromkeys(["", "pixel", "px", "voxel", "reference frame"]),
    **dict.fromkeys(["ms", "msec", "sec", "second", "min", "minute", "h", "hour", "frame"]),
}


def unit_named(name: object) -> str | None:
    """Return our spelling of a unit of length, or None for pixels and for times."""
    text = str(name or "").strip()
    for spelling in text.lower(), text.lower().removesuffix("s"):
        if spelling in _SPELLINGS:
            return _SPELLINGS[spelling]
    return one_line(text)


def ratio(unit: str | None, other: str | None) -> float | None:
    """Return one unit over another, if they can be compared."""
    if unit in MILLIMETRES and other in MILLIMETRES:
        return MILLIMETRES[unit] / MILLIMETRES[other]
    return 1.0 if unit == other else None


class Axis(NamedTuple):
    """One axis of a scan. Each None is something that its file does not say."""

    kind: Literal["space", "time", "channel"] | None
    length: int
    step: float | None = None
    unit: str | None = None


def spacing_of(axes: Sequence[Axis]) -> tuple[tuple[float, ...], str | None]:
    """Return the steps in the last axis' unit. If one is unknown, it is the last, with no unit."""
    last = axes[-1]
    steps = [last.step and a.step and a.step * (ratio(a.unit, last.unit) or 0) for a in axes]
    return tuple(step or last.step or 1.0 for step in steps), last.unit if all(steps) else None


@dataclass(frozen=True, eq=False)
class Frame:
    """A grid in patient coordinates, x first, as ITK has it. A lone slice may have three axes."""

    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    direction: tuple[float, ...]
    units: tuple[str | None, ...]  # of each coordinate, which ITK and its viewers ignore
    nifti: dict[str, Any] | None = None  # the header's own fields, to be copied exactly

    @classmethod
    def of(cls, affine: NDArray[Any], units: Sequence[str | None]) -> Self:
        """Return the grid of a 4×4 matrix, with one axis for each unit."""
        n = len(units)
        spacing = np.linalg.norm(affine[:n, :n], axis=0)
        parts = spacing, affine[:n, 3], (affine[:n, :n] / spacing).ravel()
        steps, origin, direction = (tuple(part.tolist()) for part in parts)
        return cls(steps, origin, direction, tuple(units))

    def affine(self) -> NDArray[np.float64]:
        """Return the 4×4 matrix from (column, row, slice) to LPS."""
        n, result = len(self.origin), np.eye(4)
        result[:n, :n] = np.reshape(self.direction, (n, n)) * self.spacing
        result[:n, 3] = self.origin
        return result

    def in_unit(self, unit: str | None) -> "Frame":
        """Convert every coordinate whose unit can be compared with this one."""
        ratios = [ratio(own, unit) for own in self.units]
        if all(each in (1, None) for each in ratios):
            return self
        affine = self.affine()
        affine[: len(ratios)] *= [[each or 1] for each in ratios]
        units = [unit if each else own for each, own in zip(ratios, self.units, strict=True)]
        return replace(Frame.of(affine, units), nifti=self.nifti)


def check_size(*lengths: int) -> None:
    """Refuse what a header claims, before anything is allocated for it."""
    if (count := math.prod(map(int, lengths))) > MAX_PIXELS:
        raise ValueError(f"its header claims {count:,} values, over the limit of 2**31 - 1")
