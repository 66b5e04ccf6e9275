"""A Markdown page of figures and tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from experiments.cases import Array, Case


class Report:
    """Writes `index.md` and its pictures, as the results come in."""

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
        """Save and show a figure."""
        figure.savefig(self.path.with_name(f"{name}.png"), dpi=100)
        self._add(f"![{name}]({name}.png)")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table, with three decimals in each float."""
        lines = [header, ["---"] * len(header), *rows]
        cells = ([f"{x:.3f}" if isinstance(x, float) else str(x) for x in row] for row in lines)
        self._add("\n".join(f"| {' | '.join(row)} |" for row in cells))


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    """Return a figure, and its axes as a 2-D array."""
    figure = Figure(figsize=(2.4 * columns, 2.5 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def show(axes: Axes, image: Array, title: str, colours: str = "gray") -> None:
    """Draw an image or a map."""
    axes.imshow(image, cmap=colours)
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.set_axis_off()


def show_markers(axes: Axes, case: Case, anti: bool = False, title: str = "") -> None:
    """Draw a case's markers in green, and perhaps its anti-markers in pink."""
    show(axes, case.image, title or case.name)
    for mask, colour in (case.markers, "lime"), (case.anti_markers if anti else None, "magenta"):
        if mask is not None and mask.sum() < 10:
            axes.plot(*np.nonzero(mask)[::-1], "o", color=colour, markersize=4)
        elif mask is not None:
            axes.imshow(np.ma.masked_equal(mask, 0), cmap=ListedColormap([colour]), alpha=0.6)


def show_mask(axes: Axes, case: Case, mask: Array, title: str) -> None:
    """Draw an outline in red, over a faint fill."""
    show(axes, case.image, title)
    axes.imshow(np.ma.masked_equal(mask, 0), cmap=ListedColormap(["red"]), alpha=0.15)
    if mask.any() and not mask.all():
        axes.contour(mask, [0.5], colors="red", linewidths=1)
