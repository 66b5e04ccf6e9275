"""An image with its place in the world."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks.images import Described, own_description
from geoseg.io._axes import Axis, Frame, ratio
from geoseg.io._planes import Plane


class ImageJView(NamedTuple):
    """ImageJ's calibration of a file, where it differs from our spacing."""

    steps: tuple[float, float] | None = None  # Along y and x.
    origin: tuple[float, float] = (0, 0)  # In pixels.
    inverts_y: bool = False
    # For each of ImageJ's slices, the index of ours. None is the same order, and () is unknown.
    slices: tuple[int, ...] | None = None


class Resolution(NamedTuple):
    """A TIFF's own tags, which are all that ITK reads of its spacing."""

    x: tuple[int, int]  # Pixels for each unit, as a fraction.
    y: tuple[int, int]
    unit: int | None  # The value of the tag ResolutionUnit.


class Padding(NamedTuple):
    """The range of a padded image's values, without its padding and with it."""

    window: tuple[float, float]
    whole_range: tuple[float, float]


class Source(NamedTuple):
    """What a file says of its image, beyond the pixels."""

    frame: Frame | None = None
    # The labels to use if the file is read as a mask, where they differ from its pixels.
    labels: NDArray[Any] | None = None
    names: dict[int, str] | None = None  # The name of each label, if the file is a segmentation.
    maybe_inverted: bool = False  # As a mask, either of its two values may be the object.
    turned: bool = False  # It is read upright, and not as it is stored.
    padding: Padding | None = None
    imagej: ImageJView = ImageJView()
    resolution: Resolution | None = None
    planes: tuple[Plane, ...] = ()  # The DICOM frames that it is made of.
    axes: tuple[Axis, ...] = ()  # The axes of its masks.
    time: int | None = None  # The time point that was chosen.
    times: int = 1  # The number of time points in the file.
    files: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """What `read` returns, and what `write` copies the geometry of.

    `geoseg.segment` takes it in place of an array, and then uses its spacing and channels.

    Attributes
    ----------
    array : ndarray
        The real values, as (row, column) or (slice, row, column), with any channels last.
    spacing : tuple of float
        The distance between pixels along each of those axes, as far as the file says.
    channel_axis : int or None
        -1 for a colour image.
    unit : str or None
        The unit of `spacing`, such as ``"mm"`` or ``"µm"``, if every step is a known length.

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
    _source: Source = field(default=Source(), kw_only=True)

    def __post_init__(self) -> None:
        arrays.real_array("image", self.array)
        arrays.layout("image", self.shape, self.spacing)
        given = 1 if self.spacing is None else self.spacing
        spacing = values.numbers("spacing", given, len(self.shape), 0, math.inf)
        object.__setattr__(self, "spacing", spacing)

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


@own_description.register
def _description(image: Image) -> Described:
    return Described(image.array, image.spacing, image.channel_axis, window_of(image))


def window_of(image: Image) -> tuple[float, float] | None:
    """Return the range of intensity without any padding, unless the values have been changed."""
    padding = image._source.padding
    if padding and padding.whole_range == (image.array.min(), image.array.max()):
        return padding.window
    return None


def source_of(image: Image) -> Source:
    """Return what an image's file said of it."""
    return image._source


def axes_of(image: Image) -> list[Axis]:
    """Return the axes of an image's masks. With no unit in common, each keeps its file's own."""
    if image.unit is None and any(axis.unit for axis in image._source.axes):
        return list(image._source.axes)
    steps = zip(image.shape, image.spacing, strict=True)
    return [Axis("space", length, step, image.unit) for length, step in steps]


def grid_of(image: Image) -> Frame:
    """Return the grid that an image's masks lie on: its file's, or else one from its spacing."""
    frame, n = image._source.frame, len(image.shape)
    if frame is None:
        units = [axis.unit if axis.step else None for axis in axes_of(image)]
        affine = np.diag([*image.spacing[::-1], 1.0, 1.0][:4])
        return Frame.of(affine, [image.unit] * n if image.unit else units[::-1])
    if len(frame.origin) < n:  # a film of 2-D pictures
        frame = Frame.of(frame.affine(), [*frame.units, None])
    if len(set(frame.units)) > 1:
        return frame
    # The caller may have replaced the spacing.
    scale = ratio(image.unit, frame.units[0]) or 1
    steps = *(scale * float(step) for step in image.spacing[::-1]), *frame.spacing[n:]
    return replace(frame, spacing=steps)
