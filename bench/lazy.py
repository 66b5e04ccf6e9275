"""The memory and the time of one click in the napari plugin, on a lazy image of 50,000² pixels."""

import time
from collections.abc import Callable
from queue import Queue
from typing import Any

import dask.array
import numpy as np
import timing
from napari.components import ViewerModel
from numpy.typing import NDArray

from geoseg._napari.editor import Editor

SIDE, CENTRE, FACTORS = 50_000, (31_000, 17_000), (1, 4, 16, 64)


def level(factor: int, radius: int) -> Any:  # noqa: ANN401
    """Return a noisy disc, each of whose chunks is computed when it is read."""

    def chunk(block_info: dict[Any, Any]) -> NDArray[np.uint8]:
        (top, bottom), (left, right) = block_info[None]["array-location"]
        y, x = ((i + 0.5) * factor - 0.5 for i in np.ogrid[top:bottom, left:right])
        disc = np.hypot(y - CENTRE[0], x - CENTRE[1]) <= radius
        noise = np.random.default_rng([top, left]).integers(0, 40, disc.shape)
        return np.asarray(100 * disc + noise, np.uint8)

    chunks = dask.array.core.normalize_chunks(1024, (SIDE // factor,) * 2)
    return dask.array.map_blocks(chunk, chunks=chunks, dtype=np.uint8)


def measure(radius: int, in_view: int) -> None:
    """Print a row for the first click, which also makes the labels layer."""
    mail: Queue[Callable[[], None]] = Queue()
    editor = Editor(ViewerModel(), mail.put)
    image = editor.viewer.add_image([level(f, radius) for f in FACTORS], multiscale=True)
    # What napari does when the user zooms: with no window, nothing else would.
    image.corner_pixels = np.array([CENTRE, np.add(CENTRE, 100)]) // FACTORS[in_view]
    image.data_level = in_view
    editor.choose(image, None)

    def click() -> float:
        start = time.perf_counter()
        editor.add_prompt([CENTRE])
        while editor.running:
            mail.get()()
        return time.perf_counter() - start

    seconds, peak = timing.with_peak(click)
    (row,) = editor.labelling().rows(())
    area = (row.size or 0) / (np.pi * radius**2)
    timing.row(
        radius, f"1/{FACTORS[in_view]}", f"{area:.3f}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"
    )


def main() -> None:
    """Print the table."""
    print(timing.machine())
    columns = "Radius, pixels", "Level in view", "Area over the disc's", "Seconds", "Peak MB"
    timing.heading("A click on a lazy image", *columns)
    for radius, in_view in (100, 0), (700, 0), (1500, 0), (10_000, 3):
        measure(radius, in_view)


if __name__ == "__main__":
    main()
