"""Draw the model's steps, for docs/one-click.md: ``python -m training.steps_picture FILE``."""

import argparse
from importlib import resources
from pathlib import Path

import numpy as np
import pydicom.examples
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import geoseg
from geoseg._ext.auto.bindings import PyNetwork
from training.crops import crop_at
from training.fields import EXECUTOR
from training.scenes import Scene

_FIRST_COMPONENT, _FAR_SEEDS = 0, 8  # The positions of two inputs, as in `_ext/auto/inputs.pxd`.
_CLICK, _CROP_SIDE = (160, 380), 162


def main() -> None:
    """Write a picture of one click in the spleen of an MR slice."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    image = pydicom.examples.overlay.pixel_array
    scene = Scene(image[None, None].astype(np.float32), (1, 1, 1), [], [])
    markers, no_points = np.array([(0, *_CLICK)], np.int64), np.empty((0, 3), np.int64)
    crop = crop_at(scene, 64, markers[0].astype(float), _CROP_SIDE)
    inputs = scene.pyramid.inputs(crop, markers, no_points, None, None, no_points, True, EXECUTOR)
    with (resources.files("geoseg.models._auto") / "slices.npz").open("rb") as file:
        logits, _ = PyNetwork(np.load(file)).run(inputs, EXECUTOR)

    figure = Figure(figsize=(11, 2.3), layout="constrained")
    panels = figure.subplots(1, 5, width_ratios=[1.6, 1, 1, 1, 1])
    top, left = np.subtract(_CLICK, _CROP_SIDE / 2)
    panels[0].imshow(image, cmap="gray")
    panels[0].plot(*_CLICK[::-1], "o", color="lime", markersize=4)
    panels[0].add_patch(Rectangle((left, top), _CROP_SIDE, _CROP_SIDE, fill=False, ec="lime"))
    panels[1].imshow(inputs[0, ..., _FIRST_COMPONENT], cmap="gray")
    panels[2].imshow(1 - np.sqrt(inputs[0, ..., _FAR_SEEDS] / 2), cmap="viridis_r")
    panels[3].imshow(1 / (1 + np.exp(-logits[0])), cmap="magma")
    geoseg.segment(image, _CLICK).plot(image, axes=panels[4])
    panels[4].set(xlim=(left, left + _CROP_SIDE), ylim=(top + _CROP_SIDE, top))
    titles = "A click, and one crop", "Contrast", "Geodesic distance", "Probability", "The mask"
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, fontsize=10)
        panel.set_axis_off()
    figure.savefig(parser.parse_args().output, dpi=90)


if __name__ == "__main__":
    main()
