"""Segment the spleen in an MR slice that ships with pydicom, and draw the result."""

import argparse
import time
from pathlib import Path

import pydicom
from matplotlib.figure import Figure
from pydicom.data import get_testdata_file

import geoseg

CLICK = (160, 380)


def main() -> None:
    """Write the picture to the path on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    picture = parser.parse_args().picture

    image = pydicom.dcmread(
        str(get_testdata_file("examples_overlay.dcm", download=False))
    ).pixel_array
    start = time.perf_counter()
    result = geoseg.segment(image, CLICK)
    print(f"{result} in {1000 * (time.perf_counter() - start):.0f} ms")

    figure = Figure(figsize=(12, 2.8), layout="constrained")
    marked, distance, outlined = panels = figure.subplots(1, 3)
    marked.imshow(image, cmap="gray")
    marked.plot(*CLICK[::-1], "o", color="lime", markeredgecolor="black")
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
