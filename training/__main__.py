"""Train the default model's networks: ``python -m training FOLDER``."""

import argparse
from pathlib import Path

import numpy as np
import torch

from training.train import STEPS, train

# There is one network for 2 axes and one for 3. Each one's checkpoint and weights have this stem.
_FILE_STEMS = {2: "slices", 3: "volumes"}


def main() -> None:
    """Train each network that was asked for, and write its weights beside its checkpoint."""
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("folder", type=Path, help="where checkpoints and weights are written")
    parser.add_argument(
        "--axes", type=int, choices=_FILE_STEMS, help="train only for slices (2) or volumes (3)"
    )
    parser.add_argument(
        "--steps",
        type=int,
        help="the number of training steps (default: the number used for geoseg's own weights)",
    )
    parser.add_argument("--seed", type=int, default=0, help="the seed of every random draw")
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    # Arithmetic on subnormal numbers is very slow on many processors.
    torch.set_flush_denormal(True)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for axes, stem in _FILE_STEMS.items():
        if arguments.axes not in (None, axes):
            continue
        steps = arguments.steps or STEPS[axes]
        network = train(axes, steps, arguments.seed, checkpoint=arguments.folder / f"{stem}.pt")
        weights_path = arguments.folder / f"{stem}.npz"
        np.savez_compressed(weights_path, allow_pickle=False, **network.arrays())


if __name__ == "__main__":
    main()
