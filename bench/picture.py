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


def panels() -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return each panel's title, image and prompt."""
    abdomen = inputs.scan().image
    spine = pydicom.dcmread(str(get_testdata_file("CT_small.dcm", download=False))).pixel_array
    rows, columns = np.indices((200, 300))
    vessel = abs(rows - 100 - 50 * np.sin(columns / 40)) < 3
    noise = np.random.default_rng(0).normal(0, 0.15, vessel.shape)
    return {
        "A click in the spleen": (abdomen, {"markers": (160, 380)}),
        "A click in a coin": (data.coins(), {"markers": (125, 155)}),
        "A box round a coin": (data.coins(), {"box": [(160, 315), (220, 380)]}),
        "A click in a vertebra": (spine, {"markers": (22, 60)}),
        "A click at the liver's edge": (abdomen, {"markers": (120, 75)}),
        "A click in a thin vessel": (vessel + noise, {"markers": (100, 126)}),
    }


def main() -> None:
    """Write the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    for axes, (title, (image, prompt)) in zip(
        figure.subplots(2, 3).flat, panels().items(), strict=True
    ):
        result = geoseg.segment(image, **prompt)
        result.plot(image, prompt.get("markers"), axes=axes)
        if "box" in prompt:
            (top, left), (bottom, right) = prompt["box"]
            axes.add_patch(
                Rectangle((left, top), right - left, bottom - top, fill=False, ec="lime")
            )
        axes.set_title(f"{title}: confidence {result.confidence:.2f}", fontsize=9)
        axes.set_axis_off()
    figure.savefig(parser.parse_args().output, dpi=90)


if __name__ == "__main__":
    main()
