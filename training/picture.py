"""Draw some training scenes, for docs/one-click.md: ``python -m training.picture FILE``."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoseg._core.patches import Patch
from training import user
from training.scenes import Scene, random_scene
from training.shapes import whole_box


def _draw_scene(panel: Axes, scene: Scene, truth: Patch) -> None:
    """Show the plane of a scene in which an object is largest, and outline the object."""
    mask = truth.on(whole_box(scene.shape))
    plane = mask.sum(axis=(1, 2)).argmax()
    channels = scene.image[:, plane]
    low, high = np.quantile(channels, [0.01, 0.99])
    channels = ((channels - low) / (high - low + 1e-6)).clip(0, 1)
    if len(channels) >= 3:
        panel.imshow(np.moveaxis(channels[:3], 0, -1))
    else:
        panel.imshow(channels[0], cmap="gray")
    panel.contour(mask[plane], [0.5], colors="orange", linewidths=0.8)
    panel.set_axis_off()


def main() -> None:
    """Write a picture with two rows of slices, and one row of planes through volumes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the picture to write")
    output = parser.parse_args().output

    random = np.random.default_rng(0)
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    for panels, axes in zip(figure.subplots(3, 7), (2, 2, 3), strict=True):
        for panel in panels:
            scene = random_scene(random, axes)
            task = user.new_task(random, scene, one_click_probability=1)
            _draw_scene(panel, scene, task.truth)
    figure.savefig(output, dpi=80)


if __name__ == "__main__":
    main()
