"""Segment the spleen in an MR slice that ships with pydicom, and draw the result."""

import argparse
import time
from pathlib import Path

import pydicom.examples
from matplotlib.figure import Figure

import geoseg

# This pixel lies in the spleen.
ROW, COLUMN = 160, 380


def main() -> None:
    """Write the picture to the path on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path, help="the picture to write")
    picture = parser.parse_args().picture

    image = pydicom.examples.overlay.pixel_array
    start = time.perf_counter()
    result = geoseg.segment(image, (ROW, COLUMN))
    print(f"{result} in {1000 * (time.perf_counter() - start):.0f} ms")

    figure = Figure(figsize=(12, 2.8), layout="constrained")
    marked, distance, outlined = panels = figure.subplots(1, 3)
    marked.imshow(image, cmap="gray")
    marked.plot(COLUMN, ROW, "o", color="lime", markeredgecolor="black")
    distance.imshow(result.distance, cmap="magma_r")
    outlined.imshow(image, cmap="gray")
    outlined.contour(result.mask, [0.5], colors="red", linewidths=1)
    for panel, title in zip(panels, ["One click", "Geodesic distance", "Outline"], strict=True):
        panel.set_title(title)
        panel.set_axis_off()
    figure.savefig(picture, dpi=100)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
