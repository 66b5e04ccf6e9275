"""The network's kernel, against the same layers in NumPy."""

from importlib import resources

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from geoseg._ext import Executor
from geoseg._ext.auto.bindings import PyNetwork

FOLDER = resources.files("geoseg.models._auto")


def weights(name):
    with (FOLDER / f"{name}.npz").open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


def reference(arrays, inputs):
    """Return the log odds and the expected Dice, as `run_network` in network.pyx does."""

    def layer(name, x):
        weight = arrays[f"{name}.weight"] * arrays[f"{name}.scale"].astype(float)
        kernel = weight.shape[:3]
        x = np.pad(x, [(1, 1) if size == 3 else (0, 0) for size in kernel] + [(0, 0)])
        neighbourhoods = sliding_window_view(x, kernel, (0, 1, 2))
        # A kernel of size 2 has a stride of 2.
        strided = tuple(slice(None, None, 2 if size == 2 else 1) for size in kernel)
        sums = np.tensordot(neighbourhoods[strided], weight, ((4, 5, 6, 3), (0, 1, 2, 3)))
        return sums + arrays[f"{name}.bias"]

    def residual(name, x):
        return (x + layer(name, x)).clip(0)

    depth = 2 if len(inputs) > 1 else 1
    levels = [layer("down.0", inputs).clip(0)]
    for level in 1, 2, 3:
        levels.append(residual(f"encode.{level - 1}", layer(f"down.{level}", levels[-1]).clip(0)))
    coarsest = x = residual("decode.3", levels[3])
    for level in 2, 1, 0:
        enlarged = layer(f"up.{level}", x).repeat(depth, 0).repeat(2, 1).repeat(2, 2)
        x = residual(f"decode.{level}", levels[level] + enlarged)
    packed = layer("logits", layer("smooth", x).clip(0))
    logits = packed.reshape(*x.shape[:3], depth, 2, 2).transpose(0, 3, 1, 4, 2, 5)
    logits = logits.reshape(inputs.shape[:3])

    # The last input is 1 beyond the edge of the image.
    in_image = 1 - inputs[..., -1]
    probability, mask = expit(logits) * in_image, logits > 0
    self_dice = 2 * probability[mask].sum() / (probability.sum() + in_image[mask].sum() + 1)
    shares = expit(packed[..., :1])
    of_mask = (shares * x).sum(axis=(0, 1, 2)) / (shares.sum() + 1)
    summary = np.r_[coarsest.mean(axis=(0, 1, 2)), of_mask, 8 * self_dice - 6]
    hidden = layer("dice_hidden", summary.reshape(1, 1, 1, -1)).clip(0)
    return logits, expit(layer("dice", hidden).item())


@pytest.mark.parametrize(
    ("name", "shape"), [("slices", (1, 64, 64)), ("slices", (1, 48, 16)), ("volumes", (16, 48, 32))]
)
@pytest.mark.smoke
def test_the_kernel_agrees_with_numpy_for_any_number_of_workers(name, shape):
    arrays, rng = weights(name), np.random.default_rng(0)
    inputs = rng.normal(0.3, 0.5, (*shape, 16)).astype(np.float32)
    inputs[..., -1] = rng.random(shape) > 0.8
    logits, dice = PyNetwork(arrays).run(inputs, Executor())
    expected_logits, expected_dice = reference(arrays, inputs.astype(float))
    assert_allclose(logits, expected_logits, atol=1e-4 * abs(expected_logits).max())
    assert dice == pytest.approx(expected_dice, rel=1e-3)
    with Executor(2) as executor:
        shared_logits, shared_dice = PyNetwork(arrays).run(inputs, executor)
    assert_array_equal(shared_logits, logits)
    assert shared_dice == dice


def test_the_weights_are_small_plain_arrays():
    names = "slices", "volumes"
    assert sum(len((FOLDER / f"{name}.npz").read_bytes()) for name in names) < 1_000_000
    for name in names:
        assert all(np.isfinite(array).all() for array in weights(name).values())
