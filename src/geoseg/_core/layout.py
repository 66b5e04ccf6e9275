"""How a caller's arrays map onto the grid that the kernels see."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Field: TypeAlias = NDArray[np.float32]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class Layout:
    """A shape and spacing, as the caller gave them and as the kernels need them.

    The kernels' grid has three axes, those of length 1 first. Moving such an axis does not move a
    pixel, so a reshape converts either way.
    """

    shape: tuple[int, ...]  # the caller's, without channels
    dims: tuple[int, ...]  # the kernels'
    h: tuple[float, ...]  # the spacing along `dims`, in units
    unit: float  # the smallest spacing

    @classmethod
    def of(cls, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Self:
        """Lay out a checked shape and spacing."""
        axes = [(n, step) for n, step in zip(shape, spacing, strict=True) if n > 1]
        unit = min((step for _, step in axes), default=1.0)
        axes = [(1, unit)] * (3 - len(axes)) + axes
        return cls(shape, tuple(n for n, _ in axes), tuple(step / unit for _, step in axes), unit)

    @property
    def axes(self) -> int:
        """3 for a volume, and 2 for anything thinner."""
        return 3 if self.dims[0] > 1 else 2
