"""Patches, and reading an image or a mask in a window."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import grids, scattered, textured
from scipy import ndimage

from geoseg._core.checks.arrays import Image
from geoseg._core.layout import Layout
from geoseg._core.patches import Patch, points_of
from geoseg._core.prepared import PreparedImage
from geoseg._core.resampling import blurred, resampled, resampled_patch
from geoseg._core.windows import Window
from geoseg._ext import Executor

EXECUTOR = Executor()


@given(grids(), st.booleans(), st.booleans(), st.booleans())
def test_a_patch_acts_as_its_whole_mask(grid, value, with_first, with_second):
    layout, rng = Layout.of(*grid[:2]), grid[2]
    a, b = scattered(layout.dims, rng) & with_first, scattered(layout.dims, rng) & with_second
    everywhere = tuple(slice(0, n) for n in layout.dims)
    assert_array_equal(Patch.of(a).at(points_of(b | a)), a[b | a])
    assert_array_equal(
        Patch.of(a).changed(Patch.of(b), value).on(everywhere), np.where(b, value, a)
    )


@given(grids(longest=40), st.floats(0.5, 9))
def test_a_patch_is_resampled_as_its_whole_mask(grid, cell):
    layout, rng = Layout.of(*grid[:2]), grid[2]
    mask = scattered(layout.dims, rng)
    window = Window.around(layout, rng.integers(layout.dims), rng.uniform(1, 40), cell)
    expected = resampled(mask, Window.of_box(layout), window, EXECUTOR)
    assert_allclose(resampled_patch(Patch.of(mask), layout, window, EXECUTOR), expected, atol=1e-6)


@pytest.mark.parametrize(
    "dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", ">f8"]
)
@pytest.mark.parametrize("limits", [None, (10, 90), (10.5, 90.25)])
def test_every_dtype_is_read_to_the_same_bits(dtype, limits):
    image = np.random.default_rng(0).integers(3, 120, (9, 70, 80))
    found, expected = (
        PreparedImage(Image(image.astype(d), 1, None, limits)) for d in (dtype, "f8")
    )
    for cell in 1, 2.5, 8:
        window = Window.around(found.layout, (4, 30, 33), 30, cell)
        assert_array_equal(found.sample(window, EXECUTOR), expected.sample(window, EXECUTOR))
    low, high = limits or (3, 119)
    z = (image.clip(low, high) - low) / (high - low)
    assert_allclose(found.sample(Window.of_box(found.layout), EXECUTOR)[0], z, atol=1e-6)
    assert_allclose(found.sums(EXECUTOR), z.sum(), rtol=1e-6)


@pytest.mark.parametrize("shape", [(300, 331), (70, 121, 130)])
@pytest.mark.parametrize("cell", [8, 16])
def test_the_pyramid_gives_what_the_pixels_do(shape, cell):
    spacing = (2.5, 1, 1)[-len(shape) :]
    image = PreparedImage(Image(textured(shape, np.random.default_rng(0)), spacing, None, None))
    window = Window.around(image.layout, np.array(image.layout.dims) // 3, 200, cell)
    expected = resampled(image.z, Window.of_box(image.layout), window, EXECUTOR)
    assert abs(image.sample(window, EXECUTOR) - expected).mean() < 0.1 * expected.std()


def test_enlarging_is_linear_and_shrinking_keeps_a_ramp():
    layout = Layout.of((10, 21, 13), (1, 1, 1))
    pixels, window = Window.of_box(layout), Window.around(layout, (4, 10, 6), 99, 2)
    ramp = np.tensordot([1, 2, 3], np.indices(layout.dims), 1).astype(np.float32)
    small = resampled(ramp, pixels, window, EXECUTOR)
    assert small.shape == (5, 11, 7)
    assert_allclose(small[1:-1, 1:-1, 1:-1], ramp[:9:2, ::2, ::2][1:-1, 1:-1, 1:-1])
    assert_allclose(
        resampled(small, window, pixels, EXECUTOR)[2:7, 2:-2, 2:-2], ramp[2:7, 2:-2, 2:-2]
    )
    part = Window.of_box(layout, np.s_[3:6, 3:6, 3:6])
    moved = resampled(np.ones((3, 3, 3)), part, pixels, EXECUTOR)
    assert_array_equal(moved, np.pad(np.ones((3, 3, 3)), [(3, 4), (3, 15), (3, 7)]))


def test_blurring_is_gaussian_in_the_grids_units():
    image = np.random.default_rng(0).random((1, 30, 40), np.float32)
    expected = ndimage.gaussian_filter(image, (0, 1, 2), truncate=3)
    found = blurred(image, 2, Layout.of((30, 40), (2, 1)), EXECUTOR)
    assert_allclose(found[:, 3:-3, 6:-6], expected[:, 3:-3, 6:-6], atol=1e-6)
