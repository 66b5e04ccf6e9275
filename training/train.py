"""The losses and the training loop, which is seeded and resumes from its checkpoint.

The network sees a crop, which is a part of a scene resampled to a fixed grid of cells. It has two
outputs: a mask, and the "expected Dice", which is its estimate of that mask's Dice score.
"""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.batches import FINE_CELLS, SEARCH_CELLS, Batch, BatchStream
from training.muon import Muon
from training.network import OUTSIDE_INPUT, SPATIAL_AXES, STROKE_INPUT, UNet

# Each of these dictionaries has one entry for slices (2 axes) and one for volumes (3 axes).
# The weights in the package were trained for this many steps.
STEPS = {2: 36_000, 3: 27_000}
_SEARCH_BATCH_SIZE = {2: 16, 3: 12}
_FINE_BATCH_SIZE = {2: 10, 3: 6}
# One step in this many is on fine crops, which have more cells than those of the model's search.
_FINE_EVERY = {2: 6, 3: 10}

_LEARNING_RATE = 2e-3
_WARMUP_STEPS = 100
# The learning rate falls linearly to 0 over this last share of the steps.
_DECAY_SHARE = 0.8
# The loss of the expected Dice has this weight, and that of the masks has a weight of 1.
_EXPECTED_DICE_WEIGHT = 0.5
_GREATEST_GRADIENT_NORM = 1
_SAVE_EVERY = 250
_HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


class Losses(NamedTuple):
    """The means over one batch."""

    # This is the cross-entropy of the masks, plus their soft Dice loss.
    mask: Tensor
    # This is the cross-entropy between the expected Dice and the true Dice.
    expected_dice: Tensor
    # This is the Dice that the masks achieve. It is only reported.
    true_dice: Tensor


def compute_losses(batch: Batch, logits: Tensor, dice_logits: Tensor) -> Losses:
    """Compare the network's two outputs with a batch's true masks."""
    in_image = 1 - batch.inputs[..., OUTSIDE_INPUT].float()
    with torch.no_grad():
        # These are the numbers of the object's cells inside and outside the crop.
        seen = (batch.truth * in_image).sum(SPATIAL_AXES)
        unseen = (batch.object_cells - seen).clamp(min=0)

        # The unseen cells count as missed, so the network learns to distrust too small a crop.
        mask, truth = (logits > 0) * in_image, (batch.truth > 0.5) * in_image
        overlap, total = (mask * truth).sum(SPATIAL_AXES), (mask + truth).sum(SPATIAL_AXES)
        true_dice = 2 * overlap / (total + unseen + 1e-3)

        # A cell on the stroke of a correction counts more. A cell beyond the image counts a tenth,
        # which keeps masks from shrinking away from the image's edge.
        near_stroke = batch.inputs[..., STROKE_INPUT].float().abs()
        cell_weights = (0.1 + 0.9 * in_image) * (1 + 2 * near_stroke)

        # The mask's loss counts for less in a crop that holds little of the object, and not at all
        # in one that holds none. Such crops mainly train the expected Dice.
        crop_weights = (seen / (seen + unseen + 1e-3)).clamp(min=0.2)
        crop_weights[seen <= 0] = 0

    # The cross-entropy is divided by the object's size, so that small objects count as much as
    # large ones. Adding 3% of the crop's cells keeps the tiniest from dominating.
    entropy = functional.binary_cross_entropy_with_logits(
        logits, batch.truth, cell_weights, reduction="none"
    )
    true_size = (batch.truth * cell_weights).sum(SPATIAL_AXES)
    entropy = entropy.sum(SPATIAL_AXES) / (2 * true_size + 0.03 * logits[0].numel())

    probability = logits.sigmoid() * cell_weights
    soft_overlap = (probability * batch.truth).sum(SPATIAL_AXES)
    soft_dice = (2 * soft_overlap + 1) / (probability.sum(SPATIAL_AXES) + true_size + 1)
    return Losses(
        mask=(crop_weights * (entropy + 1 - soft_dice)).mean(),
        expected_dice=functional.binary_cross_entropy_with_logits(dice_logits, true_dice),
        true_dice=true_dice.mean(),
    )


def _make_optimisers(network: UNet) -> list[torch.optim.Optimizer]:
    """Return Muon for the weights of the hidden layers, and AdamW for the biases and the heads."""
    hidden: list[Tensor] = []
    others: list[Tensor] = []
    for name, parameter in network.named_parameters():
        if name.endswith("weight") and not name.startswith(("logits", "dice")):
            hidden.append(parameter)
        else:
            others.append(parameter)
    return [
        Muon(hidden, weight_decay=0.03),
        torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.01),
    ]


def _fastest_precision() -> torch.autocast:
    """Multiply in bfloat16 if the processor has instructions for it, which halves the time."""
    return torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16)


def _learning_rate(step: int, steps: int) -> float:
    """Return a rate that rises linearly, stays level, and then falls linearly."""
    warmup = (step + 1) / _WARMUP_STEPS
    decay = (1 - step / steps) / _DECAY_SHARE
    return _LEARNING_RATE * min(warmup, 1, decay)


def _load_checkpoint(path: Path, network: UNet, optimisers: list[torch.optim.Optimizer]) -> int:
    """Restore the network and the optimisers, and return the number of steps that were done."""
    steps_done, *states = torch.load(path)
    for part, state in zip([network, *optimisers], states, strict=True):
        part.load_state_dict(state)
    return int(steps_done)


def _save_checkpoint(
    path: Path, network: UNet, optimisers: list[torch.optim.Optimizer], steps_done: int
) -> None:
    """Write a checkpoint by an atomic rename, so that an interruption cannot damage it."""
    states = [part.state_dict() for part in [network, *optimisers]]
    partial = path.with_suffix(".partial")
    torch.save([steps_done, *states], partial)
    partial.replace(path)


def train(axes: int, steps: int, seed: int, checkpoint: Path) -> UNet:
    """Train the network for slices (2 axes) or volumes (3), from the checkpoint if there is one."""
    torch.manual_seed(seed)
    network = UNet(axes)
    optimisers = _make_optimisers(network)
    first_step = 0
    if checkpoint.exists():
        first_step = _load_checkpoint(checkpoint, network, optimisers)
        print(f"{checkpoint}: resuming after step {first_step}")
    # The first step is part of the seed, so that a resumed run does not repeat the same scenes.
    stream = BatchStream(np.random.default_rng([seed, axes, first_step]), axes)

    recent_losses = []
    start_time = time.monotonic()
    for step in range(first_step, steps):
        steps_done = step + 1
        if steps_done % _FINE_EVERY[axes] == 0:
            batch = stream.batch(_FINE_BATCH_SIZE[axes], FINE_CELLS[axes])
        else:
            batch = stream.batch(_SEARCH_BATCH_SIZE[axes], SEARCH_CELLS[axes])
        with _fastest_precision():
            logits, dice_logits = network(batch.inputs if _HAS_BFLOAT16 else batch.inputs.float())
        losses = compute_losses(batch, logits, dice_logits)
        network.zero_grad()
        (losses.mask + _EXPECTED_DICE_WEIGHT * losses.expected_dice).backward()
        torch.nn.utils.clip_grad_norm_(
            network.parameters(), _GREATEST_GRADIENT_NORM, error_if_nonfinite=True
        )
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _learning_rate(step, steps)
            with _fastest_precision():
                optimiser.step()
        stream.answer(logits.detach().numpy())

        recent_losses.append([value.item() for value in losses])
        if steps_done % _SAVE_EVERY == 0 or steps_done == steps:
            _save_checkpoint(checkpoint, network, optimisers, steps_done)
            mask_loss, confidence_loss, dice = np.mean(recent_losses, axis=0)
            print(
                f"{axes} axes, step {steps_done} of {steps}: mask loss {mask_loss:.3f}, "
                f"confidence loss {confidence_loss:.3f}, Dice {dice:.3f}, "
                f"{time.monotonic() - start_time:.0f} s",
                flush=True,
            )
            recent_losses.clear()
    return network
