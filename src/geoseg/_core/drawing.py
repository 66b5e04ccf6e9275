"""Drawing the outline of a mask over its image, with matplotlib."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks import markers as marker_checks
from geoseg._core.checks.images import ImageLike, described
from geoseg._core.extras import needs
from geoseg._core.layout import Mask
from geoseg._core.patches import mask_at, middle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTLINE_COLOURS = "red", "cyan", "yellow", "orange", "dodgerblue", "white"
_MARKER_COLOUR = "lime"
_ANTI_MARKER_COLOUR = "magenta"
_AXIS_NAMES = "slice", "row", "column"
_PANEL_INCHES = 5

# With no window, these percentiles are shown as black and white. If the whole range were shown, a
# few very bright pixels would leave the rest of the image black.
_SHOWN_PERCENTILES = 0.1, 99.9

# If a panel has at least this many pixels to dot in one colour, they are probably strokes. Their
# dots are then drawn smaller, so that they hide less of the image.
_MANY_MARKED_PIXELS = 20


def draw(
    mask: NDArray[Any],
    image: ImageLike,
    *,
    spacing: ArrayLike | None,
    channel_axis: int | None,
    window: ArrayLike | None,
    markers: ArrayLike | None,
    anti_markers: ArrayLike | None,
    axes: "Sequence[Axes] | Axes | None",
) -> "list[Axes]":
    """Draw a slice, or three planes of a volume. `Segmentation.plot` describes the arguments.

    The mask may also be a label image, whose labels then get a colour each.
    """
    image, spacing, channel_axis, window = described(image, spacing, channel_axis, window)
    checked = arrays.CheckedImage(image, spacing, channel_axis, window)
    layout = checked.layout
    if layout.shape != mask.shape:
        raise ValueError(f"image must have the mask's shape {mask.shape}, not {layout.shape}")
    steps = arrays.spacing_per_axis(spacing, mask.ndim)

    # This maps the colour of the dots to the mask of the pixels that get them.
    dots: dict[str, Mask] = {}
    for colour, name, given in (
        (_MARKER_COLOUR, "markers", markers),
        (_ANTI_MARKER_COLOUR, "anti_markers", anti_markers),
    ):
        indices = marker_checks.flat_indices(name, given, layout)
        if len(indices):
            dots[colour] = mask_at(indices, mask.shape)

    # Each panel of a volume cuts one axis. The cuts pass through a marker if there is one, or else
    # through an anti-marker, or else through the mask. A slice has one panel, and is not cut.
    cut_axes = [None] if mask.ndim == 2 else [0, 1, 2]
    centre = middle(dots.get(_MARKER_COLOUR, dots.get(_ANTI_MARKER_COLOUR, mask != 0)))
    panels = _checked_panels(axes, len(cut_axes))
    labels = [True] if mask.dtype == bool else np.unique(mask[mask != 0])
    axis_names = _AXIS_NAMES[-mask.ndim :]

    for cut_axis, panel in zip(cut_axes, panels, strict=True):
        index: list[int | slice] = [slice(None)] * mask.ndim
        if cut_axis is not None:
            index[cut_axis] = centre[cut_axis]
            panel.set_title(f"{axis_names[cut_axis]} {centre[cut_axis]}")
        plane = tuple(index)
        vertical, horizontal = (axis for axis in range(mask.ndim) if axis != cut_axis)

        aspect = steps[vertical] / steps[horizontal]
        _draw_image(panel, checked.channels_last[plane], window, aspect)
        for label, colour in zip(labels, cycle(_OUTLINE_COLOURS)):
            _draw_outline(panel, mask[plane] == label, colour)
        for colour, marked in dots.items():
            _draw_dots(panel, marked[plane], colour)
        panel.set(xlabel=axis_names[horizontal], ylabel=axis_names[vertical])
    return panels


def _checked_panels(axes: "Sequence[Axes] | Axes | None", count: int) -> "list[Axes]":
    """Return the caller's axes as a list of `count` panels, or the panels of a new figure."""
    if axes is None:
        with needs("plot", "Drawing"):
            from matplotlib import pyplot
        size = _PANEL_INCHES * count, _PANEL_INCHES
        _, axes = pyplot.subplots(1, count, figsize=size, layout="constrained")
    panels = list(np.ravel(np.asarray(axes, object)))
    if len(panels) != count:
        raise ValueError(f"axes must be {count} of matplotlib's Axes, not {len(panels)}")
    return panels


def _draw_image(
    panel: "Axes", plane: NDArray[Any], window: ArrayLike | None, aspect: float
) -> None:
    """Show a plane whose last axis is its channels: three as RGB, and any other number as grey."""
    plane = plane.astype(float)
    if window is None:
        low, high = np.percentile(plane, _SHOWN_PERCENTILES)
    else:
        low, high = values.window(window)
    if low == high:
        low, high = plane.min(), plane.max()
    span = high - low if high > low else 1
    shown = ((plane - low) / span).clip(0, 1)
    if shown.shape[-1] != 3:
        shown = shown.mean(axis=-1)
    panel.imshow(shown, cmap="gray", vmin=0, vmax=1, aspect=aspect, interpolation="nearest")


def _draw_outline(panel: "Axes", mask: Mask, colour: str) -> None:
    """Draw the boundary of a 2-D mask."""
    if not mask.any():
        return
    # Padding closes the line where the mask touches the image's border. It would also widen the
    # view, so the limits are restored afterwards.
    limits = panel.axis()
    rows, columns = (np.arange(-1, length + 1) for length in mask.shape)
    panel.contour(columns, rows, np.pad(mask, 1), [0.5], colors=colour, linewidths=1)
    panel.axis(limits)


def _draw_dots(panel: "Axes", marked: Mask, colour: str) -> None:
    """Draw a dot on each pixel of a 2-D mask."""
    rows, columns = np.nonzero(marked)
    size = 5 if len(rows) < _MANY_MARKED_PIXELS else 1
    panel.plot(columns, rows, "o", color=colour, markersize=size)
