"""The training loop, which is seeded and resumes from its checkpoint."""

import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.batches import FINE_CELLS, SEARCH_CELLS, Batch, Stream
from training.muon import Muon
from training.network import OUTSIDE, STROKE, UNet

# The number of steps that made the weights in the package, by the number of axes.
STEPS = {2: 36_000, 3: 27_000}

_BATCH = {2: 16, 3: 12}
_FINE_BATCH = {2: 10, 3: 6}
_FINE_EVERY = {2: 6, 3: 10}  # One step in this many is on larger crops.
_LEARNING_RATE = 2e-3
_WARMUP_STEPS = 100
_DECAY_SHARE = 0.8  # The learning rate falls to 0 over this last share of the steps.
_SAVE_EVERY = 250
_HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


def losses(batch: Batch, logits: Tensor, dice_logits: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the loss of the masks, the loss of the expected Dice, and the true Dice."""
    cells = (1, 2, 3)
    in_image = 1 - batch.inputs[..., OUTSIDE].float()
    seen = (batch.truth * in_image).sum(cells)
    with torch.no_grad():
        mask, truth = (logits > 0) * in_image, (batch.truth > 0.5) * in_image
        unseen = (batch.size - seen).clamp(min=0)
        dice = 2 * (mask * truth).sum(cells) / ((mask + truth).sum(cells) + unseen + 1e-3)
        # Cells near a correction count more. Those beyond the image keep its edge from shrinking.
        weights = (0.1 + 0.9 * in_image) * (1 + 2 * batch.inputs[..., STROKE].float().abs())
        # A crop that holds little or none of the object mainly teaches the expected Dice.
        importance = (seen / (seen + unseen + 1e-3)).clamp(min=0.2) * (seen > 0)

    entropy = functional.binary_cross_entropy_with_logits(
        logits, batch.truth, weights, reduction="none"
    )
    size = (batch.truth * weights).sum(cells)
    entropy = entropy.sum(cells) / (2 * size + 0.03 * logits[0].numel())
    probability = logits.sigmoid() * weights
    soft_dice = (2 * (probability * batch.truth).sum(cells) + 1) / (
        probability.sum(cells) + size + 1
    )
    mask_loss = (importance * (entropy + 1 - soft_dice)).mean()
    return mask_loss, functional.binary_cross_entropy_with_logits(dice_logits, dice), dice.mean()


def _optimisers(network: UNet) -> list[torch.optim.Optimizer]:
    """Return Muon for the hidden layers' weights, and AdamW for the rest."""
    hidden: list[Tensor] = []
    rest: list[Tensor] = []
    for name, parameter in network.named_parameters():
        is_hidden = name.endswith("weight") and not name.startswith(("logits", "dice"))
        (hidden if is_hidden else rest).append(parameter)
    return [
        Muon(hidden, weight_decay=0.03),
        torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0.01),
    ]


def _fastest_precision() -> torch.autocast:
    """Multiply in bfloat16 if the processor has instructions for it, which halves the time."""
    return torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16)


def _learning_rate(step: int, steps: int) -> float:
    return _LEARNING_RATE * min((step + 1) / _WARMUP_STEPS, 1, (1 - step / steps) / _DECAY_SHARE)


def train(axes: int, steps: int, seed: int, checkpoint: Path) -> UNet:
    """Train a network for slices or volumes, from the checkpoint if there is one."""
    torch.manual_seed(seed)
    network, start = UNet(axes), 0
    optimisers = _optimisers(network)
    if checkpoint.exists():
        start, *states = torch.load(checkpoint)
        for part, state in zip([network, *optimisers], states, strict=True):
            part.load_state_dict(state)
        print(f"{checkpoint}: resuming after step {start}")
    stream = Stream(np.random.default_rng([seed, axes, start]), axes)

    history, began = [], time.monotonic()
    for step in range(start, steps):
        if (step + 1) % _FINE_EVERY[axes] == 0:
            batch = stream.batch(_FINE_BATCH[axes], FINE_CELLS[axes])
        else:
            batch = stream.batch(_BATCH[axes], SEARCH_CELLS[axes])
        with _fastest_precision():
            logits, dice_logits = network(batch.inputs if _HAS_BFLOAT16 else batch.inputs.float())
        mask_loss, dice_loss, dice = losses(batch, logits, dice_logits)
        network.zero_grad()
        (mask_loss + 0.5 * dice_loss).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1, error_if_nonfinite=True)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _learning_rate(step, steps)
            with _fastest_precision():
                optimiser.step()
        stream.answer(logits.detach().numpy())

        history.append([mask_loss.item(), dice_loss.item(), dice.item()])
        if (step + 1) % _SAVE_EVERY == 0 or step + 1 == steps:
            # The checkpoint is replaced in one move, so an interruption cannot damage it.
            partial = checkpoint.with_suffix(".partial")
            torch.save([step + 1, *(part.state_dict() for part in [network, *optimisers])], partial)
            partial.replace(checkpoint)
            means = np.mean(history, axis=0)
            print(
                f"{axes} axes, step {step + 1} of {steps}: mask loss {means[0]:.3f}, Dice loss "
                f"{means[1]:.3f}, Dice {means[2]:.3f}, {time.monotonic() - began:.0f} s",
                flush=True,
            )
            history.clear()
    return network
