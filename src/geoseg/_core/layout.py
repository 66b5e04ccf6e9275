"""How a caller's arrays map onto the grid that the kernels see."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

# A field has one real value at each pixel, such as a distance, an edge weight or a forcing.
Field: TypeAlias = NDArray[np.float32]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class Layout:
    """An image's shape and spacing, as the caller gave them and as the kernels need them.

    The kernels' grid always has three axes, and those of length 1 come first. So the shapes
    (40, 64) and (40, 1, 64) both become (1, 40, 64). Moving an axis of length 1 does not move a
    pixel in memory, so ``reshape`` converts either way, and flat indices are the same in both.

    Attributes
    ----------
    shape : tuple of int
        The caller's shape, without any channel axis.
    dims : tuple of int
        The three lengths of the kernels' grid.
    h : tuple of float
        The spacing along each axis of `dims`, divided by `unit`. Its smallest value is 1.
    unit : float
        The caller's smallest spacing, among the axes that are longer than 1.
    """

    shape: tuple[int, ...]
    dims: tuple[int, ...]
    h: tuple[float, ...]
    unit: float

    @classmethod
    def of(cls, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Self:
        """Return the layout for a shape and a spacing that have been checked."""
        lengths = [length for length in shape if length > 1]
        steps = [step for length, step in zip(shape, spacing, strict=True) if length > 1]
        unit = min(steps, default=1.0)
        missing_axes = 3 - len(lengths)
        dims = [1] * missing_axes + lengths
        h = [1.0] * missing_axes + [step / unit for step in steps]
        return cls(shape, tuple(dims), tuple(h), unit)

    @property
    def ndim(self) -> int:
        """The number of spatial dimensions: 3 for a volume, and 2 for a slice, line or pixel."""
        return 3 if self.dims[0] > 1 else 2
