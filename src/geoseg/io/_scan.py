"""The `Scan` that every format's reader returns, and its conversion to a 2-D or 3-D `Image`.

A reader only describes the axes of its file. Choosing a time point and arranging the axes happen
here, so they follow the same rules in every format.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg.io._axes import Axis, spacing_of
from geoseg.io._image import Image, Source


class TimeNeededError(ValueError):
    """A file holds a series of volumes, and none was chosen."""


class Choice(NamedTuple):
    """Which image of a file the caller wants.

    Attributes
    ----------
    series : int or str or None
        The number or UID of a DICOM series, or the index or name of a TIFF's scene.
    time : int or None
        The index of a time point.
    channel_axis : int or None
        The axis to take as channels, if the file does not have several channels of its own.
    time_is_optional : bool
        Whether to ignore `time` if the file has no time axis. This lets a mask with no time axis
        be used with any time point of a series.
    segment : int or str or None
        The label or name of the one segment to read, in a format whose segments may overlap.
    """

    series: int | str | None = None
    time: int | None = None
    channel_axis: int | None = None
    time_is_optional: bool = False
    segment: int | str | None = None


# A loader takes a range of time points, and returns their pixels and a Source that describes them.
Loader: TypeAlias = Callable[[slice], tuple[NDArray[Any], Source]]


class Scan(NamedTuple):
    """The contents of a file, before a time point is chosen.

    Attributes
    ----------
    axes : sequence of Axis
        One for each axis of the pixels. The spatial axes are in the order (slice, row, column).
        Time and channels may be anywhere among them.
    pixels : ndarray or Loader
        The whole array, or a loader, which avoids reading time points that are not wanted. With a
        loader, time must be the first axis.
    source : Source
        What else the file says. The Source that a loader returns replaces this one.
    """

    axes: Sequence[Axis]
    pixels: NDArray[Any] | Loader
    source: Source = Source()


def _mark_channel_axis(axes: list[Axis], channel_axis: int, has_geometry: bool) -> None:
    """Change the kind of the axis that the caller named to "channel", in place."""
    # `channel_axis` refers to the array that `read` returns. That array lacks the file's axes of
    # length 1, except those of unknown kind.
    visible = [i for i, axis in enumerate(axes) if axis.length > 1 or axis.kind is None]
    if not -len(visible) <= channel_axis < len(visible):
        raise ValueError(f"the channel axis is {channel_axis}, but it is {len(visible)}-D")
    index = visible[channel_axis]
    if has_geometry and index != visible[0]:
        raise ValueError("only its first axis can be the channels, or its geometry would be lost")
    axes[index] = Axis("channel", axes[index].length)


def _time_axis(axes: list[Axis], choice: Choice) -> int | None:
    """Return the index of the axis from which one time point is taken, or None to keep all axes.

    A series of volumes needs a chosen time. A 2-D cine with no chosen time is kept as a stack.
    """
    time_axes = [i for i, axis in enumerate(axes) if axis.kind == "time" and axis.length > 1]
    # These are all the axes but the channels and any time axis of length 1.
    main_axes = [i for i, axis in enumerate(axes) if axis.kind in ("space", None) or i in time_axes]
    is_chosen = choice.time is not None

    # If the file names no time axis, its first axis of unknown kind is taken as time in two cases:
    # the file has more than three main axes, or it has three and the caller requires a time point.
    most_axes = 2 if is_chosen and not choice.time_is_optional else 3
    if not time_axes and len(main_axes) > most_axes:
        unknown = [i for i in main_axes[:-2] if axes[i].kind is None]
        time_axes = unknown[:1]
    if len(time_axes) > 1 or len(main_axes) - len(time_axes) > 3:
        shape = "×".join(str(axes[i].length) for i in main_axes)
        raise ValueError(f"it has {len(main_axes)} axes besides colour ({shape}); save fewer")

    if not time_axes:
        if choice.time not in (None, 0) and not choice.time_is_optional:
            raise ValueError(f"the time is {choice.time}, but it has no time axis")
        return None

    (index,) = time_axes
    count = axes[index].length
    if count > 1 and not is_chosen and len(main_axes) > 3:
        message = (
            f"it is a series of {count} volumes; choose one from 0 to {count - 1} with time= or "
            "--time"
        )
        if axes[index].kind is None:
            message += ", or name their axis with --channel-axis"
        raise TimeNeededError(message)
    if not 0 <= (choice.time or 0) < count:
        raise ValueError(f"the time is {choice.time}, but it has the times 0 to {count - 1}")
    return index if is_chosen or count == 1 else None


def as_image(scan: Scan, choice: Choice) -> Image:
    """Take one time point of a scan, put its channels last, and drop its axes of length 1."""
    axes, pixels, source = list(scan.axes), scan.pixels, scan.source
    has_channels = any(axis.kind == "channel" and axis.length > 1 for axis in axes)
    if choice.channel_axis is not None and not has_channels:
        _mark_channel_axis(axes, choice.channel_axis, has_geometry=source.grid is not None)

    time_axis, time = _time_axis(axes, choice), choice.time or 0
    if callable(pixels):
        pixels, source = pixels(slice(None) if time_axis is None else slice(time, time + 1))
        time = 0  # The chosen time point is the only one that was loaded.

    channel_axes = [i for i, axis in enumerate(axes) if axis.kind == "channel"]
    channel_count = math.prod(axes[i].length for i in channel_axes)
    other_axes = [i for i in range(len(axes)) if i not in channel_axes and i != time_axis]
    # The rows and columns stay at any length, and so does an axis of unknown kind, as in a .npy.
    kept_axes = [
        i for i in other_axes if axes[i].length > 1 or axes[i].kind is None or i in other_axes[-2:]
    ]
    if len(kept_axes) < 2:
        raise ValueError(f"it must be 2-D or 3-D, but it has the shape {pixels.shape}")
    shape = [axes[i].length for i in kept_axes]

    def arrange(values: NDArray[Any], channels: int) -> NDArray[Any]:
        if values.ndim < len(axes):  # `Source.labels` may lack the last axis, that of the channels.
            values = values[..., None]
        if time_axis is not None:
            values = values.take([time], time_axis)
        values = np.moveaxis(values, channel_axes, range(-len(channel_axes), 0))
        return values.reshape([*shape, channels] if channels > 1 else shape)

    source = source._replace(
        labels=None if source.labels is None else arrange(source.labels, channels=1),
        axes=tuple(axes[i] for i in kept_axes),
        time=None if time_axis is None else choice.time,
        times=1 if time_axis is None else axes[time_axis].length,
    )
    spacing, unit = spacing_of(source.axes)
    channel_axis = -1 if channel_count > 1 else None
    return Image(arrange(pixels, channel_count), spacing, channel_axis, unit, _source=source)
