"""The Gauss–Seidel smoother."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import GRIDS, assert_close, blob, grids

from geoseg import smooth


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_agrees_with_the_reference(shape, spacing):
    image, _ = blob(shape)
    expected = reference.smooth(reference.scale(image)[None], reference.steps(shape, spacing))
    assert_close(smooth(image, spacing=spacing), expected[0], 1e-4)


@pytest.mark.parametrize("shape", [(90, 2600), (40, 70, 80), (3, 3, 3000)])
def test_tiles_and_bands_give_whole_sweeps(shape):
    image, _ = blob(shape)
    h = reference.steps(shape, (1, 1, 1))
    expected = reference.smooth(reference.scale(image)[None], h, sweeps=11)[0]
    assert_close(smooth(image, sweeps=11, workers=2), expected, 1e-5)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_share_one_edge_weight(axis):
    planes = np.stack([blob((21, 30), seed)[0] * (seed + 1) for seed in range(3)])
    expected = reference.smooth(reference.scale(planes), {0: 1, 1: 1}, 7, 0.01, 0.5)
    image = np.moveaxis(planes, 0, axis)
    smoothed = smooth(image, sweeps=7, channel_axis=axis, diffusion=0.01, fidelity=0.5)
    assert_close(np.moveaxis(smoothed, axis, 0), expected, 1e-5)


@given(grids(), st.integers(0, 30))
def test_keeps_the_maximum_principle(grid, sweeps):
    shape, spacing, rng = grid
    image = rng.uniform(0.3, 0.6, shape)
    smoothed = smooth(image, sweeps=sweeps, spacing=spacing, window=(0, 1))
    assert image.min() - 1e-6 <= smoothed.min() <= smoothed.max() <= image.max() + 1e-6


def test_no_sweeps_gives_the_scaled_image():
    assert_array_equal(smooth([[2, 4], [6, 10]], sweeps=0), [[0, 0.25], [0.5, 1]])
    assert_array_equal(smooth([[2, 4], [6, 10]], sweeps=0, window=(3, 7)), [[0, 0.25], [0.75, 1]])


def test_constant_images_stay_constant():
    assert not smooth(np.full((9, 9), 3.0)).any()
    assert_allclose(smooth(np.ones((9, 9)), window=(0, 1)), 1, atol=1e-5)


@pytest.mark.parametrize("diffusion", [0, 1e12])
@pytest.mark.parametrize("fidelity", [1e-12, 1e12])
@pytest.mark.parametrize("beta", [0, 1e12])
def test_extreme_constants_stay_in_range(diffusion, fidelity, beta):
    smoothed = smooth(blob((9, 12))[0], diffusion=diffusion, fidelity=fidelity, beta=beta)
    assert 0 <= smoothed.min() <= smoothed.max() <= 1
