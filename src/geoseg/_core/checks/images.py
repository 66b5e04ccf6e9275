"""Unwrapping an image that carries its own spacing and channels, from SimpleITK or `geoseg.io`."""

import sys
from functools import singledispatch
from typing import Any, NamedTuple, Protocol, TypeAlias

from numpy.typing import ArrayLike

from geoseg._core.checks import values


class _WithSpacing(Protocol):
    """The type of `geoseg.io.Image`, which is in a higher layer and cannot be imported here."""

    @property
    def spacing(self) -> tuple[float, ...]: ...


class _SimpleITKImage(Protocol):
    """The type of `SimpleITK.Image`, which may not be installed."""

    def GetSpacing(self) -> Any: ...  # noqa: ANN401


ImageLike: TypeAlias = ArrayLike | _WithSpacing | _SimpleITKImage


class Described(NamedTuple):
    """An image's pixels, and the arguments of `segment` that describe them, all unchecked."""

    array: Any
    spacing: ArrayLike | None = None
    channel_axis: int | None = None
    window: ArrayLike | None = None


@singledispatch
def own_description(image: object) -> Described:
    """Return an image's pixels, with any spacing, channel axis and window that it carries.

    A plain array carries none of those. `geoseg.io` registers its own class with this function.
    """
    # A caller who has a SimpleITK image has already imported SimpleITK, so it is not imported here.
    sitk = sys.modules.get("SimpleITK")
    if sitk is None or not isinstance(image, sitk.Image):
        return Described(image)
    channel_axis = -1 if image.GetNumberOfComponentsPerPixel() > 1 else None
    # SimpleITK gives the spacing with x first, but the array with x last.
    spacing = image.GetSpacing()[::-1]
    return Described(sitk.GetArrayFromImage(image), spacing, channel_axis)


def described(
    image: ImageLike,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
) -> Described:
    """Unwrap an image. An argument that the caller gives overrides the image's own value."""
    own = own_description(image)
    if spacing is None and isinstance(own.spacing, tuple):
        steps = list(own.spacing)
        # If `channel_axis` names an axis that the image counts as spatial, drop that axis's step.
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
