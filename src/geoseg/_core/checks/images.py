"""Images that carry their own spacing and channels, such as SimpleITK's and `geoseg.io`'s."""

import sys
from functools import singledispatch
from typing import Any, NamedTuple, Protocol, TypeAlias

from numpy.typing import ArrayLike

from geoseg._core.checks import values


class _WithSpacing(Protocol):
    @property
    def spacing(self) -> tuple[float, ...]: ...


class _SimpleITKImage(Protocol):
    def GetSpacing(self) -> Any: ...  # noqa: ANN401


ImageLike: TypeAlias = ArrayLike | _WithSpacing | _SimpleITKImage


class Described(NamedTuple):
    """Pixels, and the arguments of `segment` that describe them. None of it has been checked."""

    array: Any
    spacing: ArrayLike | None = None
    channel_axis: int | None = None
    window: ArrayLike | None = None


@singledispatch
def own_description(image: object) -> Described:
    """Return what an image says of itself. `geoseg.io` registers its own class here."""
    # Whoever has a SimpleITK image has imported SimpleITK, so we never need to.
    sitk = sys.modules.get("SimpleITK")
    if sitk is None or not isinstance(image, sitk.Image):
        return Described(image)
    channel_axis = -1 if image.GetNumberOfComponentsPerPixel() > 1 else None
    return Described(sitk.GetArrayFromImage(image), image.GetSpacing()[::-1], channel_axis)


def described(
    image: ImageLike,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
) -> Described:
    """Unwrap an image of any number of axes. Whatever the caller gives wins over its own."""
    own = own_description(image)
    if spacing is None and isinstance(own.spacing, tuple):
        steps = list(own.spacing)
        # If the caller says that one of its axes is the channels, that axis has no step.
        if channel_axis is not None and own.channel_axis is None:
            axis = values.count("channel_axis", channel_axis, low=-len(steps))
            if axis < len(steps):
                del steps[axis]
        spacing = steps
    return Described(
        own.array,
        spacing,
        own.channel_axis if channel_axis is None else channel_axis,
        own.window if window is None else window,
    )
