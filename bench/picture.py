"""Draw the default model's successes and failures, for docs/one-click.md."""

import argparse
from pathlib import Path
from typing import Any

import inputs
import numpy as np
import pydicom
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from pydicom.data import get_testdata_file
from skimage import data

import geoseg


def examples() -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return each panel's image and prompt, by its title."""
    abdomen = inputs.mr_slice().image
    spine = pydicom.dcmread(str(get_testdata_file("CT_small.dcm", download=False))).pixel_array
    rows, columns = np.indices((200, 300))
    vessel = abs(rows - 100 - 50 * np.sin(columns / 40)) < 3
    noise = np.random.default_rng(0).normal(0, 0.15, vessel.shape)
    return {
        "A click in the spleen": (abdomen, {"markers": (160, 380)}),
        "A click in a coin": (data.coins(), {"markers": (125, 155)}),
        "A box around a coin": (data.coins(), {"box": [(160, 315), (220, 380)]}),
        "A click in a vertebra": (spine, {"markers": (22, 60)}),
        "A click at the liver's edge": (abdomen, {"markers": (120, 75)}),
        "A click in a thin vessel": (vessel + noise, {"markers": (100, 126)}),
    }


def main() -> None:
    """Write the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the picture to write")
    output = parser.parse_args().output

    figure = Figure(figsize=(10, 5.4), layout="constrained")
    panels = figure.subplots(2, 3).flat
    for panel, (title, (image, prompt)) in zip(panels, examples().items(), strict=True):
        result = geoseg.segment(image, **prompt)
        result.plot(image, prompt.get("markers"), axes=panel)
        if "box" in prompt:
            (top, left), (bottom, right) = prompt["box"]
            outline = Rectangle((left, top), right - left, bottom - top, fill=False, ec="lime")
            panel.add_patch(outline)
        panel.set_title(f"{title}: confidence {result.confidence:.2f}", fontsize=9)
        panel.set_axis_off()
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
