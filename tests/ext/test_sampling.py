"""Reading an image on the cells of a crop, and the network's inputs there."""

from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import ball, grids, noisy, scattered, textured
from scipy import ndimage

from geoseg import fast_marching
from geoseg._core.checks.arrays import CheckedImage
from geoseg._core.layout import Layout
from geoseg._core.patches import Patch
from geoseg._core.prepared import PreparedImage
from geoseg._core.resampling import blurred
from geoseg._ext import Executor
from geoseg._ext.image.resampling import filtered

EXECUTOR = Executor()
NO_POINTS = np.empty((0, 3), np.int64)
GRADIENT, FAR_SEEDS, MARKS, STROKE, PRIOR, BOX, OUTSIDE = 3, 8, *range(11, 16)

Crop = namedtuple("Crop", "n first step")


def prepared(image, spacing=None, channel_axis=None, window=None):
    return PreparedImage(CheckedImage(image, spacing, channel_axis, window))


def sample(image, crop):
    return image.pyramid(EXECUTOR).sample(crop, EXECUTOR)


def inputs(image, crop, markers=NO_POINTS, anti_markers=NO_POINTS, prior=None, box=None):
    markers, anti_markers = (np.array(each, np.int64) for each in (markers, anti_markers))
    return image.pyramid(EXECUTOR).inputs(
        crop, markers, anti_markers, prior, box, anti_markers, False, EXECUTOR
    )


def from_pixels(values, crop):
    axes = zip(*crop, values.shape[1:], strict=True)
    samplings = [(first, step, count, 0, 0, n) for count, first, step, n in axes]
    return filtered(values.astype(np.float32), samplings, EXECUTOR)


@pytest.mark.parametrize(
    "dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", ">f8"]
)
@pytest.mark.parametrize("window", [None, (10, 90), (10.5, 90.25)])
def test_every_dtype_is_read_to_the_same_bits(dtype, window):
    image = np.random.default_rng(0).integers(3, 120, (9, 70, 180))
    found, expected = (prepared(image.astype(d), window=window) for d in (dtype, "f8"))
    for step in 1, 2.5, 8:
        crop = Crop([8, 16, 16], [0.5, 3, -2], [step] * 3)
        assert_array_equal(sample(found, crop), sample(expected, crop))
    low, high = window or (3, 119)
    z = (image.clip(low, high) - low) / (high - low)
    assert_allclose(sample(found, Crop(image.shape, [0] * 3, [1] * 3))[0], z, atol=1e-6)
    inside = image > 50
    means = found.means(Patch.of(inside), EXECUTOR)
    assert_allclose(means, [[z[inside].mean()], [z[~inside].mean()]], rtol=1e-5)


@pytest.mark.parametrize("shape", [(300, 331), (70, 141, 130)])
@pytest.mark.parametrize("cell", [8, 16])
def test_the_pyramid_gives_what_the_pixels_do(shape, cell):
    image = prepared(textured(shape, np.random.default_rng(0)), (2.5, 1, 1)[-len(shape) :])
    steps = cell / np.array(image.layout.h)
    crop = Crop(np.ceil(image.layout.dims / steps).astype(int).tolist(), steps / 3, steps)
    expected = from_pixels(image.z, crop)
    assert abs(sample(image, crop) - expected).mean() < 0.1 * expected.std()


def test_a_ramp_is_interpolated_and_repeats_its_edge():
    ramp = np.tensordot([1, 2, 3], np.indices((10, 21, 13)), 1)
    crop = Crop([30, 40, 50], [-2.2, -3, -4.5], [0.5, 0.75, 0.4])
    axes = zip(*crop, ramp.shape, strict=True)
    z, y, x = np.ix_(
        *((first + step * np.arange(count)).clip(0, n - 1) for count, first, step, n in axes)
    )
    assert_allclose(sample(prepared(ramp), crop)[0], (z + 2 * y + 3 * x) / ramp.max(), atol=1e-6)


def test_blurring_is_gaussian_in_the_grids_units():
    image = np.random.default_rng(0).random((1, 30, 40), np.float32)
    expected = ndimage.gaussian_filter(image, (0, 1, 2), truncate=3)
    found = blurred(image, 2, Layout.of((30, 40), (2, 1)), EXECUTOR)
    assert_allclose(found[:, 3:-3, 6:-6], expected[:, 3:-3, 6:-6], atol=1e-6)


@given(grids(longest=40), st.floats(0.5, 9))
def test_a_prior_is_sampled_as_its_whole_mask(grid, step):
    shape, spacing, rng = grid
    image = prepared(np.zeros(shape), spacing)
    mask = scattered(image.layout.dims, rng)
    crop = Crop([16] * 3, rng.uniform(-9, 9, 3).tolist(), [step] * 3)
    found = inputs(image, crop, prior=Patch.of(mask))[..., PRIOR]
    assert_allclose(found, 2 * from_pixels(mask[None], crop)[0] - 1, atol=1e-5)


def test_the_prompt_and_the_frame_are_where_they_belong():
    image = prepared(noisy(ball((40, 50), (20, 20), 9)))
    crop, box = Crop([1, 16, 32], [0, 10, 0.5], [1, 2, 2]), np.s_[0:1, 13:21, 4:11]
    found = inputs(image, crop, [(0, 20, 21)], [(0, 12, 4), (0, 0, 0)], box=box)[0]
    assert np.argwhere(found[..., MARKS] > 0).tolist() == [[5, 10]]
    assert np.argwhere(found[..., MARKS] < 0).tolist() == [[1, 2]]
    assert found[1, 2, STROKE] == found[..., STROKE].min() < 0
    assert (found[..., BOX] + 1).sum() / 2 * 4 == pytest.approx(8 * 7)
    assert (1 - found[..., OUTSIDE]).sum() * 4 == pytest.approx(30.5 * 50)
    assert not found[..., PRIOR].any()


def test_the_geodesic_distance_is_that_of_fast_marching():
    image = prepared(noisy(ball((64, 64), (30, 30), 14)))
    found = inputs(image, Crop([1, 64, 64], [0] * 3, [1] * 3), [(0, 30, 30)])[0]
    gradient = np.expm1(2 * found[..., GRADIENT])
    distance = fast_marching(0.1 + 0.3 * gradient + 0.1 * gradient**2, (30, 30))
    assert_allclose(found[..., FAR_SEEDS], 2 * (1 - distance / 48).clip(0) ** 2, atol=1e-3)


def test_the_inputs_do_not_depend_on_the_gain_of_a_channel():
    rng = np.random.default_rng(0)
    colour = np.stack([textured((64, 64), rng) for _ in range(3)], axis=-1)
    crop, click = Crop([1, 64, 64], [0] * 3, [1] * 3), [(0, 30, 30)]
    usual, scaled = (
        inputs(prepared(colour * gains, channel_axis=-1), crop, click) for gains in (1, [1, 30, 4])
    )
    assert abs(scaled - usual).mean() < 0.002 * usual.std()
