"""Train the default model's networks: ``python -m training FOLDER``."""

import argparse
from pathlib import Path

import numpy as np
import torch

from training.train import STEPS, train

_NAMES = {2: "slices", 3: "volumes"}


def main() -> None:
    """Train each network that was asked for, and write its weights beside its checkpoint."""
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("folder", type=Path, help="where checkpoints and weights are written")
    parser.add_argument("--axes", type=int, choices=_NAMES, help="train only one network")
    parser.add_argument(
        "--steps", type=int, help="by default, as many as the package's weights had"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for axes in [arguments.axes] if arguments.axes else _NAMES:
        path, steps = arguments.folder / _NAMES[axes], arguments.steps or STEPS[axes]
        network = train(axes, steps, arguments.seed, path.with_suffix(".pt"))
        np.savez_compressed(path.with_suffix(".npz"), allow_pickle=False, **network.arrays())


if __name__ == "__main__":
    main()
