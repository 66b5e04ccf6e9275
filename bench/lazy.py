"""The memory and the time of one click in the napari plugin, on a lazy image of 50,000² pixels."""

import time
from collections.abc import Callable
from queue import Queue
from typing import Any

import dask.array
import numpy as np
from napari.components import ViewerModel
from numpy.typing import NDArray
from timing import print_heading, print_machine, print_row, with_peak_memory

from geoseg._napari.editor import Editor

# The image's side and the disc's centre are in pixels of the finest level.
SIDE = 50_000
CENTRE = (31_000, 17_000)
CHUNK_SIDE = 1024
# Each level of the pyramid is coarser than the finest by one of these factors.
DOWNSAMPLING = (1, 4, 16, 64)


def lazy_disc(radius: int, factor: int) -> Any:  # noqa: ANN401
    """Return one level of the pyramid: a noisy disc, whose chunks are computed as they are read."""

    def compute_chunk(block_info: dict[Any, Any]) -> NDArray[np.uint8]:
        (top, bottom), (left, right) = block_info[None]["array-location"]
        # These are the positions of the pixels' centres on the finest level.
        y, x = ((index + 0.5) * factor - 0.5 for index in np.ogrid[top:bottom, left:right])
        disc = np.hypot(y - CENTRE[0], x - CENTRE[1]) <= radius
        noise = np.random.default_rng([top, left]).integers(0, 40, disc.shape)
        return np.asarray(100 * disc + noise, np.uint8)

    chunks = dask.array.core.normalize_chunks(CHUNK_SIDE, (SIDE // factor,) * 2)
    return dask.array.map_blocks(compute_chunk, chunks=chunks, dtype=np.uint8)


def measure_first_click(radius: int, level_in_view: int) -> None:
    """Print a row for the first click on a disc, which also makes the labels layer."""
    # This queue stands in for Qt's event loop, to which the worker thread posts its results.
    posted_calls: Queue[Callable[[], None]] = Queue()
    editor = Editor(ViewerModel(), posted_calls.put)
    pyramid = [lazy_disc(radius, factor) for factor in DOWNSAMPLING]
    layer = editor.viewer.add_image(pyramid, multiscale=True)
    # There is no canvas to zoom, so the visible region and pyramid level are set directly.
    factor = DOWNSAMPLING[level_in_view]
    layer.corner_pixels = np.array([CENTRE, np.add(CENTRE, 100)]) // factor
    layer.data_level = level_in_view
    editor.choose(layer, None)

    def click() -> float:
        start = time.perf_counter()
        editor.add_prompt([CENTRE])
        while editor.running:
            posted_call = posted_calls.get()
            posted_call()
        return time.perf_counter() - start

    seconds, peak_bytes = with_peak_memory(click)
    (label,) = editor.labelling().rows(())
    area_ratio = (label.size or 0) / (np.pi * radius**2)
    figures = f"{area_ratio:.3f}", f"{seconds:.1f}", f"{peak_bytes / 1e6:.0f}"
    print_row(radius, f"1/{factor}", *figures)


def main() -> None:
    """Print the table."""
    print_machine()
    columns = "Disc's radius, pixels", "Resolution in view", "Mask's area ÷ disc's", "Seconds"
    print_heading("A click on a lazy image", *columns, "Peak MB")
    for radius in 100, 700, 1500:
        measure_first_click(radius, level_in_view=0)
    measure_first_click(10_000, level_in_view=3)


if __name__ == "__main__":
    main()
