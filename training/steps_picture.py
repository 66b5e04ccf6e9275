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
from training.tasks import no_points

# These are positions among the inputs that `src/geoseg/_ext/auto/inputs.pxd` lists. The first is
# the contrast with the markers. The second is 2 (1 - d)², for a geodesic distance d from 0 to 1.
_CONTRAST_INPUT = 0
_LONG_DECAY_INPUT = 8

# The click is at this pixel, which is in the spleen.
_ROW, _COLUMN = 160, 380
# These are the length of the crop's side in the image's pixels, and in the network's cells.
_CROP_SIDE = 162
_CROP_CELLS = 64


def main() -> None:
    """Write a picture of one click in an MR slice."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the picture to write")
    output = parser.parse_args().output

    image = pydicom.examples.overlay.pixel_array
    scene = Scene(image[None, None].astype(np.float32), (1, 1, 1), objects=[], weights=[])
    markers = np.array([(0, _ROW, _COLUMN)], np.int64)
    crop = crop_at(scene, _CROP_CELLS, markers[0].astype(float), _CROP_SIDE)
    anti_markers = stroke = no_points()
    prior = box = None
    adding = True
    inputs = scene.pyramid.inputs(crop, markers, anti_markers, prior, box, stroke, adding, EXECUTOR)
    with (resources.files("geoseg.models._auto") / "slices.npz").open("rb") as file:
        logits, _ = PyNetwork(np.load(file)).run(inputs, EXECUTOR)
    distance = 1 - np.sqrt(inputs[0, ..., _LONG_DECAY_INPUT] / 2)
    probability = 1 / (1 + np.exp(-logits[0]))

    figure = Figure(figsize=(11, 2.3), layout="constrained")
    panels = figure.subplots(1, 5, width_ratios=[1.6, 1, 1, 1, 1])
    top, left = _ROW - _CROP_SIDE / 2, _COLUMN - _CROP_SIDE / 2
    panels[0].imshow(image, cmap="gray")
    panels[0].plot(_COLUMN, _ROW, "o", color="lime", markersize=4)
    panels[0].add_patch(Rectangle((left, top), _CROP_SIDE, _CROP_SIDE, fill=False, ec="lime"))
    panels[1].imshow(inputs[0, ..., _CONTRAST_INPUT], cmap="gray")
    panels[2].imshow(distance, cmap="viridis_r")
    panels[3].imshow(probability, cmap="magma")
    geoseg.segment(image, (_ROW, _COLUMN)).plot(image, axes=panels[4])
    panels[4].set(xlim=(left, left + _CROP_SIDE), ylim=(top + _CROP_SIDE, top))
    titles = "A click, and one crop", "Contrast", "Geodesic distance", "Probability", "The mask"
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, fontsize=10)
        panel.set_axis_off()
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
