"""A Markdown page of figures and tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from experiments.cases import Array, Case

# Fewer markers than this are drawn as dots, since single pixels would be too small to see.
_FEWEST_SHADED_MARKERS = 10


class Report:
    """The page `index.md` and its pictures, which are written as each result arrives."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / "index.md"
        self.path.write_text("# The paper's experiments\n", encoding="utf-8")

    def _add(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(f"\n{text}\n")

    def section(self, title: str, text: str) -> None:
        """Start an experiment."""
        self._add(f"## {title}\n\n{text}")

    def figure(self, name: str, figure: Figure) -> None:
        """Save a figure, and add it to the page."""
        figure.savefig(self.path.with_name(f"{name}.png"), dpi=100)
        self._add(f"![{name}]({name}.png)")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table, with three decimals in each float."""
        lines = [header, ["---"] * len(header), *rows]
        cells = ([f"{x:.3f}" if isinstance(x, float) else str(x) for x in row] for row in lines)
        self._add("\n".join(f"| {' | '.join(row)} |" for row in cells))


def new_figure(rows: int, columns: int) -> tuple[Figure, Any]:
    """Return a figure, and its panels as a 2-D array."""
    figure = Figure(figsize=(2.4 * columns, 2.5 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _show_image(panel: Axes, image: Array, title: str, colour_map: str = "gray") -> None:
    panel.imshow(image, cmap=colour_map)
    panel.set_title(title, fontsize=10, parse_math=False)
    panel.set_axis_off()


def _shade(panel: Axes, mask: Array, colour: str, opacity: float) -> None:
    panel.imshow(np.ma.masked_equal(mask, 0), cmap=ListedColormap([colour]), alpha=opacity)


def _show_marked_pixels(panel: Axes, mask: Array, colour: str) -> None:
    if mask.sum() < _FEWEST_SHADED_MARKERS:
        rows, columns = np.nonzero(mask)
        panel.plot(columns, rows, "o", color=colour, markersize=4)
    else:
        _shade(panel, mask, colour, opacity=0.6)


def show_distance(panel: Axes, distance: Array, title: str = "Distance") -> None:
    """Draw a distance from the markers, light where it is small."""
    _show_image(panel, distance, title, "magma_r")


def show_markers(
    panel: Axes, case: Case, *, use_anti_markers: bool = False, title: str = ""
) -> None:
    """Draw a case's image, with its markers in green and, if used, its anti-markers in magenta."""
    _show_image(panel, case.image, title or case.name)
    _show_marked_pixels(panel, case.markers, "lime")
    if use_anti_markers and case.anti_markers is not None:
        _show_marked_pixels(panel, case.anti_markers, "magenta")


def show_mask(panel: Axes, case: Case, mask: Array, title: str) -> None:
    """Draw a case's image, with a mask outlined and faintly filled in red."""
    _show_image(panel, case.image, title)
    _shade(panel, mask, "red", opacity=0.15)
    has_outline = mask.any() and not mask.all()
    if has_outline:
        panel.contour(mask, [0.5], colors="red", linewidths=1)
