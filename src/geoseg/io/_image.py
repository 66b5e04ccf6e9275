"""An image with its place in the world."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks import arrays

MILLIMETRES = {"nm": 1e-6, "µm": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3}


@dataclass(frozen=True, eq=False)
class Frame:
    """A grid in patient coordinates, x first, as ITK has it. A lone slice may have three axes."""

    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    direction: tuple[float, ...]
    nifti: tuple[Any, ...] | None = None  # the header's own fields, to be copied exactly

    def affine(self) -> NDArray[np.float64]:
        """Return the 4×4 matrix from (column, row, slice) to LPS."""
        n, result = len(self.origin), np.eye(4)
        result[:n, :n] = np.reshape(self.direction, (n, n)) * self.spacing
        result[:n, 3] = self.origin
        return result


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """What `read` returns, and what `write` copies the geometry of.

    Attributes
    ----------
    array : ndarray
        The real values, as (row, column) or (slice, row, column), with any channels last.
    spacing : tuple of float
        The distance between pixels along each of those axes, and 1 where the file does not say.
    channel_axis : int or None
        -1 for a colour image.
    unit : str or None
        The unit of `spacing`, such as ``"mm"`` or ``"µm"``, if it is known.

    Examples
    --------
    >>> import numpy as np, geoseg.io
    >>> geoseg.io.Image(np.zeros((4, 5, 6), np.int16), spacing=(3, 0.5, 0.5), unit="mm")
    <Image: 4×5×6 int16, spacing 3×0.5×0.5 mm>
    """

    array: NDArray[Any]
    spacing: tuple[float, ...]
    channel_axis: int | None = None
    unit: str | None = None
    _frame: Frame | None = field(default=None, kw_only=True)
    _indices: NDArray[Any] | None = field(default=None, kw_only=True)  # into a palette
    _files: tuple[Path, ...] = field(default=(), kw_only=True)  # that it was read from

    def __post_init__(self) -> None:
        arrays.real_array("image", self.array)
        arrays.layout("image", self.shape, self.spacing)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a mask of this image: the array's, without its channels."""
        shape = list(self.array.shape)
        if self.channel_axis is not None:
            del shape[self.channel_axis]
        return tuple(shape)

    def __repr__(self) -> str:
        steps = "×".join(f"{step:g}" for step in self.spacing)
        shape = "×".join(map(str, self.array.shape))
        return f"<Image: {shape} {self.array.dtype}, spacing {steps} {self.unit or 'pixels'}>"


def frame_of(image: Image) -> Frame | None:
    """Return an image's grid in patient coordinates, if its file had one."""
    return image._frame


def indices_of(image: Image) -> NDArray[Any] | None:
    """Return the indices into the palette of a picture that has one."""
    return image._indices


def files_of(image: Image) -> tuple[Path, ...]:
    """Return the files that an image was read from."""
    return image._files


def check_size(*lengths: int) -> None:
    """Refuse what a header claims, before anything is allocated for it."""
    if (count := math.prod(map(int, lengths))) > arrays.MAX_PIXELS:
        raise ValueError(f"its header claims {count:,} values, over the limit of 2**31 - 1")


def unit_named(name: object) -> str | None:
    """Return our spelling of a unit of length, or None for pixels."""
    text = str(name or "").strip()
    if text.lower() in ("um", "μm", "micron", "microns", "micrometer", "\\u00b5m"):
        return "µm"
    return None if text.lower() in ("", "pixel", "pixels", "px") else text
