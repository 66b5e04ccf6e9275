"""The public `Image`, and the record of what its file says beyond the pixels."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks.images import Described, own_description
from geoseg.io._axes import Axis, PatientGrid, conversion_factor
from geoseg.io._planes import Plane


class ImageJCalibration(NamedTuple):
    """How ImageJ measures a file, which may differ from our spacing and our order of slices.

    It is needed to convert the coordinates in ImageJ's tables back to pixels.

    Attributes
    ----------
    steps : tuple of float or None
        ImageJ's pixel height and width. None means that they are the image's spacing.
    origin : tuple of float
        The (y, x) that ImageJ measures from, in pixels.
    inverts_y : bool
        Whether ImageJ's y grows upwards.
    slices : tuple of int or None
        For each of ImageJ's slices, the index of our slice. None means that the order is the same,
        and an empty tuple that it is unknown.
    """

    steps: tuple[float, float] | None = None
    origin: tuple[float, float] = (0, 0)
    inverts_y: bool = False
    slices: tuple[int, ...] | None = None


class Resolution(NamedTuple):
    """A TIFF's resolution tags, which are the only spacing that ITK reads from a TIFF."""

    # XResolution and YResolution are in pixels per unit, each as (numerator, denominator).
    x: tuple[int, int]
    y: tuple[int, int]
    # This is the value of the tag ResolutionUnit, or None if the tag is missing.
    unit: int | None


class Padding(NamedTuple):
    """The ranges of intensity of a DICOM image in which some pixels are only padding."""

    # This is the range of the pixels that are not padding.
    window: tuple[float, float]
    # This is the range of all pixels as they were read. If the array's range is now different, a
    # caller has changed the pixels, and `window` no longer applies.
    whole_range: tuple[float, float]


class Source(NamedTuple):
    """What a file says about its image, beyond the pixels.

    A reader sets the fields that its format has. Then `_scan.as_image` adds `axes`, `time` and
    `times`, and `_image_files.read_chosen` adds `files`.

    Attributes
    ----------
    grid : PatientGrid or None
        The grid in patient coordinates, if the format has one.
    labels : ndarray or None
        The labels to use when the file is read as a mask, if they differ from its pixels, as they
        do with a palette or an alpha channel.
    names : dict or None
        The name of each label, if the file is a segmentation.
    maybe_inverted : bool
        Whether the file stores white as 0, so that either value of a mask may be the object.
    turned : bool
        Whether an EXIF orientation turned or flipped the picture as it was read.
    padding : Padding or None
        The ranges of intensity, if some DICOM pixels are only padding.
    imagej : ImageJCalibration
        How ImageJ measures the file.
    resolution : Resolution or None
        A TIFF's resolution tags, which a TIFF mask copies.
    planes : tuple of Plane
        The DICOM frames that the image is made of, which a DICOM mask refers to.
    axes : tuple of Axis
        The image's axes without its channels, and so the axes of a mask.
    time : int or None
        The index of the time point that was chosen, if one was.
    times : int
        The number of time points that `time` was chosen from.
    files : tuple of Path
        The files that the image was read from, which `write` refuses to replace.
    """

    grid: PatientGrid | None = None
    labels: NDArray[Any] | None = None
    names: dict[int, str] | None = None
    maybe_inverted: bool = False
    turned: bool = False
    padding: Padding | None = None
    imagej: ImageJCalibration = ImageJCalibration()
    resolution: Resolution | None = None
    planes: tuple[Plane, ...] = ()
    axes: tuple[Axis, ...] = ()
    time: int | None = None
    times: int = 1
    files: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Image:
    """A slice or a volume, with its spacing and its place in the patient.

    `read` returns an Image. Pass it to `write` as `like`, to save a mask with the same geometry.
    `geoseg.segment` takes an Image in place of an array, and then uses its spacing and channels.

    Attributes
    ----------
    array : ndarray
        The pixels, after any rescaling that the file asks for, as (row, column) or
        (slice, row, column), with any channels last.
    spacing : tuple of float
        The distance between pixels along each of those axes, as far as the file says.
    channel_axis : int or None
        The axis of the channels. `read` gives -1 if there are several, and otherwise None.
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
    """Let every function that takes an image find an Image's array, spacing and channels."""
    return Described(image.array, image.spacing, image.channel_axis, window_of(image))


def window_of(image: Image) -> tuple[float, float] | None:
    """Return the range of intensity of the pixels that are not DICOM padding.

    Return None if there is no padding, or if the range has changed since the file was read.
    """
    padding = image._source.padding
    if padding and padding.whole_range == (image.array.min(), image.array.max()):
        return padding.window
    return None


def source_of(image: Image) -> Source:
    """Return what an image's file says about it, beyond the pixels."""
    return image._source


def axes_of(image: Image) -> list[Axis]:
    """Return the axes of an image's masks.

    In a cine, for example, only some axes have a unit, so `image.unit` is None. The axes are then
    taken from the file, each with its own unit.
    """
    if image.unit is None and any(axis.unit for axis in image._source.axes):
        return list(image._source.axes)
    steps = zip(image.shape, image.spacing, strict=True)
    return [Axis("space", length, step, image.unit) for length, step in steps]


def grid_of(image: Image) -> PatientGrid:
    """Return the grid that an image's masks lie on: its file's, or else one from its spacing."""
    grid, ndim = image._source.grid, len(image.shape)
    if grid is None:
        affine = np.diag([*image.spacing[::-1], 1.0, 1.0][:4])
        if image.unit:
            return PatientGrid.of(affine, [image.unit] * ndim)
        units = [axis.unit if axis.step else None for axis in axes_of(image)]
        return PatientGrid.of(affine, units[::-1])
    if len(grid.origin) < ndim:
        # A 2-D cine that is read as a stack needs a third axis, which has no unit.
        grid = PatientGrid.of(grid.affine(), [*grid.units, None])
    if len(set(grid.units)) > 1:
        return grid
    # Use the image's spacing, since the caller may have replaced the file's.
    factor = conversion_factor(image.unit, grid.units[0]) or 1
    steps = [factor * float(step) for step in image.spacing[::-1]]
    return replace(grid, spacing=(*steps, *grid.spacing[ndim:]))
