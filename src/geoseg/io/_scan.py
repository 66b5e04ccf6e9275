"""What every reader returns, and choosing a slice or a volume from it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg.io._axes import Axis, spacing_of
from geoseg.io._image import Image, Source


class TimeNeededError(ValueError):
    """A file holds a series of volumes, and none was chosen."""


class Choice(NamedTuple):
    """Which image of a file is wanted."""

    series: int | str | None = None
    time: int | None = None
    channel_axis: int | None = None  # for a file that names none
    time_is_optional: bool = False  # as for a mask, which may serve every time point
    segment: int | str | None = None  # A reader of segments that may overlap gives only this one.


class Scan(NamedTuple):
    """All that a file holds."""

    axes: Sequence[Axis]
    # The array, or a loader that takes a slice of axis 0 and returns its pixels and their Source.
    pixels: NDArray[Any] | Callable[[slice], tuple[NDArray[Any], Source]]
    source: Source = Source()


def _with_channels(axes: list[Axis], wanted: int, placed: bool) -> None:
    """Call an axis colour, counting as in the array that `read` would give."""
    shown = [i for i, axis in enumerate(axes) if axis.length > 1 or axis.kind is None]
    if not -len(shown) <= wanted < len(shown):
        raise ValueError(f"the channel axis is {wanted}, but it is {len(shown)}-D")
    if placed and shown[wanted] != shown[0]:
        raise ValueError("only its first axis can be the channels, or its geometry would be lost")
    axes[shown[wanted]] = Axis("channel", axes[shown[wanted]].length)


def _time_axis(axes: list[Axis], choice: Choice) -> int | None:
    """Return the axis to choose from. A 2-D film has none, unless a frame of it is wanted."""
    others = [i for i, axis in enumerate(axes) if axis.kind != "channel"]
    found = [i for i in others if axes[i].kind == "time" and axes[i].length > 1]
    others = [i for i in others if axes[i].kind != "time" or i in found]
    wanted = choice.time is not None
    if not found and len(others) > (2 if wanted and not choice.time_is_optional else 3):
        found = [i for i in others[:-2] if axes[i].kind is None][:1]
    if len(found) > 1 or len(others) - len(found) > 3:
        shape = "×".join(str(axes[i].length) for i in others)
        raise ValueError(f"it has {len(others)} axes besides colour ({shape}); save fewer")
    count = axes[found[0]].length if found else 1
    if count > 1 and not wanted and len(others) > 3:
        colour = ", or name their axis with --channel-axis" if axes[found[0]].kind is None else ""
        raise TimeNeededError(
            f"it is a series of {count} volumes; choose one from 0 to {count - 1} with time= or "
            f"--time{colour}"
        )
    if (found or not choice.time_is_optional) and not 0 <= (choice.time or 0) < count:
        held = f"the times 0 to {count - 1}" if found else "no time axis"
        raise ValueError(f"the time is {choice.time}, but it has {held}")
    return found[0] if found and (wanted or count == 1) else None


def as_image(scan: Scan, choice: Choice) -> Image:
    """Take one time point, put the channels last, and drop the axes of length 1."""
    axes, (array, source) = list(scan.axes), scan[1:]
    if choice.channel_axis is not None and all(a.kind != "channel" or a.length < 2 for a in axes):
        _with_channels(axes, choice.channel_axis, source.frame is not None)
    time, start = _time_axis(axes, choice), choice.time or 0
    if callable(array):
        array, source = array(slice(None) if time is None else slice(start, start + 1))
        start = 0
    others = [i for i, axis in enumerate(axes) if axis.kind != "channel" and i != time]
    kept = [i for i in others if axes[i].length > 1 or axes[i].kind is None or i in others[-2:]]
    channels = [i for i, axis in enumerate(axes) if axis.kind == "channel"]
    count = math.prod(axes[i].length for i in channels)

    def arranged(values: NDArray[Any], count: int) -> NDArray[Any]:
        values = values.reshape([*values.shape, 1][: len(axes)])
        values = values if time is None else values.take([start], time)
        values = np.moveaxis(values, channels, range(-len(channels), 0))
        return values.reshape([axes[i].length for i in kept] + [count] * (count > 1))

    if len(kept) < 2:
        raise ValueError(f"it must be 2-D or 3-D, but it has the shape {array.shape}")
    source = source._replace(
        labels=None if source.labels is None else arranged(source.labels, 1),
        axes=tuple(axes[i] for i in kept),
        time=None if time is None else choice.time,
        times=1 if time is None else axes[time].length,
    )
    spacing, unit = spacing_of(source.axes)
    return Image(arranged(array, count), spacing, -1 if count > 1 else None, unit, _source=source)
