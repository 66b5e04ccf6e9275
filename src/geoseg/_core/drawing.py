"""A mask over its image."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks import markers as marker_inputs
from geoseg._core.checks.images import ImageLike, described
from geoseg._core.extras import needs
from geoseg._core.layout import Mask
from geoseg._core.patches import mask_at, middle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTLINES = "red", "cyan", "yellow", "orange", "dodgerblue", "white"
_AXES = "slice", "row", "column"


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
    layout = arrays.Image(image, spacing, channel_axis, window).layout
    if layout.shape != mask.shape:
        raise ValueError(f"image must have the mask's shape {mask.shape}, not {layout.shape}")
    pixels = np.asarray(image)
    pixels = pixels[..., None] if channel_axis is None else np.moveaxis(pixels, channel_axis, -1)
    steps = values.numbers("spacing", 1 if spacing is None else spacing, mask.ndim, 0, 1e30)
    marks = {}
    for colour, name, given in (
        ("lime", "markers", markers),
        ("magenta", "anti_markers", anti_markers),
    ):
        if len(found := marker_inputs.pixels(name, given, layout)):
            marks[colour] = mask_at(found, mask.shape)

    panels = _panels(axes, 1 if mask.ndim == 2 else 3)
    centre = middle(next(iter(marks.values()), mask != 0))
    labels = [True] if mask.dtype == bool else np.unique(mask[mask != 0])
    for across, panel in zip([None] if mask.ndim == 2 else range(3), panels, strict=True):
        plane: Any = () if across is None else (*[slice(None)] * across, centre[across])
        down, along = (axis for axis in range(mask.ndim) if axis != across)
        _show(panel, pixels[plane], window, steps[down] / steps[along])
        for label, colour in zip(labels, cycle(_OUTLINES)):
            _outline(panel, mask[plane] == label, colour)
        for colour, marked in marks.items():
            rows, columns = np.nonzero(marked[plane])
            panel.plot(columns, rows, "o", color=colour, markersize=5 if len(rows) < 20 else 1)
        panel.set(xlabel=_AXES[along - mask.ndim], ylabel=_AXES[down - mask.ndim])
        if across is not None:
            panel.set_title(f"{_AXES[across]} {centre[across]}")
    return panels


def _panels(axes: "Sequence[Axes] | Axes | None", count: int) -> "list[Axes]":
    if axes is None:
        with needs("plot", "Drawing"):
            from matplotlib import pyplot
        axes = pyplot.subplots(1, count, figsize=(5 * count, 5), layout="constrained")[1]
    panels = list(np.ravel(np.asarray(axes, object)))
    if len(panels) != count:
        raise ValueError(f"axes must be {count} of matplotlib's Axes, not {len(panels)}")
    return panels


def _show(panel: "Axes", plane: NDArray[Any], window: ArrayLike | None, aspect: float) -> None:
    plane = plane.astype(float)
    # A few hot pixels would leave the rest black.
    low, high = np.percentile(plane, (0.1, 99.9)) if window is None else values.window(window)
    if low == high:
        low, high = plane.min(), plane.max()
    shown = ((plane - low) / (high - low or 1)).clip(0, 1)
    shown = shown if shown.shape[-1] == 3 else shown.mean(axis=-1)
    panel.imshow(shown, cmap="gray", vmin=0, vmax=1, aspect=aspect, interpolation="nearest")


def _outline(panel: "Axes", mask: Mask, colour: str) -> None:
    """Outline a mask, which is padded so that the line closes along the frame."""
    if mask.any():
        limits = panel.axis()
        rows, columns = (np.arange(-1, n + 1) for n in mask.shape)
        panel.contour(columns, rows, np.pad(mask, 1), [0.5], colors=colour, linewidths=1)
        panel.axis(limits)
