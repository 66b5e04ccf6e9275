"""Draw some training scenes, for docs/one-click.md: ``python -m training.picture FILE``."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from training import user
from training.scenes import random_scene


def main() -> None:
    """Write a picture with two rows of slices, and one row of planes through volumes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    random, figure = np.random.default_rng(0), Figure(figsize=(10, 4.5), layout="constrained")
    for row, axes in zip(figure.subplots(3, 7), (2, 2, 3), strict=True):
        for panel in row:
            scene = random_scene(random, axes)
            truth = user.new_task(random, scene, first_click_share=1).truth
            mask = truth.on(tuple(slice(0, n) for n in scene.shape))
            plane = mask.sum(axis=(1, 2)).argmax()
            image = scene.image[:, plane]
            low, high = np.quantile(image, [0.01, 0.99])
            image = ((image - low) / (high - low + 1e-6)).clip(0, 1)
            panel.imshow(np.moveaxis(image[:3], 0, -1) if len(image) > 2 else image[0], cmap="gray")
            panel.contour(mask[plane], [0.5], colors="orange", linewidths=0.8)
            panel.set_axis_off()
    figure.savefig(parser.parse_args().output, dpi=80)


if __name__ == "__main__":
    main()
