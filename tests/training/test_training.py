"""Tests of the training code. They need PyTorch, so only `make test-training` runs them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from geoseg._ext import Executor
from geoseg._ext.auto.bindings import PyNetwork
from training import user
from training.batches import SEARCH_CELLS, BatchStream
from training.network import UNet
from training.scenes import random_scene


def train(folder, steps):
    """Run the training script, and return what it printed."""
    command = [sys.executable, "-m", "training", folder, "--steps", str(steps)]
    return subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)


def first_layer(path):
    """Return the first layer's weights, widened so that their differences cannot overflow."""
    with np.load(path) as arrays:
        return arrays["down.0.weight"].astype(int)


def test_training_is_seeded_and_resumes(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    train(first, 3)
    train(second, 3)
    for name in "slices.npz", "volumes.npz":
        assert_array_equal(first_layer(first / name), first_layer(second / name))

    # Each of the two networks resumes, and nine more steps move its weights only a little.
    assert train(second, 12).count("resuming after step 3") == 2
    for name in "slices.npz", "volumes.npz":
        before, after = first_layer(first / name), first_layer(second / name)
        assert 0 < abs(after - before).mean() < 0.1 * abs(before).mean()


@pytest.mark.parametrize("axes", [2, 3])
def test_the_kernel_computes_what_pytorch_does(axes):
    torch.manual_seed(0)
    network = UNet(axes)
    stream = BatchStream(np.random.default_rng(0), axes)
    inputs = stream.batch(1, SEARCH_CELLS[axes]).inputs.float()
    with torch.no_grad():
        # Without the negative bias the mask is not empty, so the Dice head is fully exercised.
        network.logits.bias.zero_()
        # Weights that are already quantised to int8 are stored exactly.
        for name, weight in network.named_parameters():
            if name.endswith("weight"):
                scale = weight.abs().amax(1, keepdim=True) / 127
                weight.copy_((weight / scale).round() * scale)
        logits, dice_logit = network(inputs)
    found, dice = PyNetwork(network.arrays()).run(inputs[0].numpy(), Executor())
    assert_allclose(found, logits[0].numpy(), atol=1e-4)
    assert dice == pytest.approx(dice_logit.sigmoid().item(), abs=1e-4)


@pytest.mark.parametrize("axes", [2, 3])
def test_the_simulated_user_marks_the_right_side(axes):
    random = np.random.default_rng(0)
    scene = random_scene(random, axes)
    for _ in range(60):
        task = user.new_task(random, scene, one_click_probability=0.1)
        assert task.truth.at(task.markers).all()
        assert not task.truth.at(task.anti_markers).any()
        # A stroke that adds lies outside the prior, and one that removes lies inside it.
        assert (task.prior.at(task.stroke) != task.adding).all()
