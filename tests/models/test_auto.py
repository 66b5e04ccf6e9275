"""The default model with clicks, strokes and corrections, and `segment_labels`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN, ball, grids, marked, noisy, scattered, textured
from scipy import ndimage

from geoseg import dice, polygon, segment, segment_labels
from geoseg.models import AutoGeodesic, Geodesic
from geoseg.solvers import AOS, PrimalDual


@pytest.mark.parametrize("radius", [6, 60, 450])
@pytest.mark.parametrize("contrast", [1, -0.5])
def test_one_click_finds_a_disc_of_any_size_to_the_pixel(radius, contrast):
    disc = ball((1200, 1500), (610, 700), radius)
    mask = segment(noisy(contrast * disc), (610 + radius // 3, 700)).mask
    assert dice(mask, disc) > 0.95
    assert mask[ndimage.binary_erosion(disc, iterations=2)].all()
    assert not mask[~ndimage.binary_dilation(disc, iterations=2)].any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("centre", [(0, 100), (10, 10), (190, 120)])
def test_an_object_that_the_edge_of_the_image_cuts(centre, seed):
    disc = ball((200, 240), centre, 45)
    assert dice(segment(noisy(disc, seed=seed), centre).mask, disc) > 0.98


def test_a_faint_first_edge_beats_a_strong_later_one():
    organ, body = ball((256, 256), (120, 100), 35), ball((256, 256), (128, 128), 110)
    image = noisy(60 * organ + 1000 * body, noise=10)
    assert dice(segment(image, (120, 100)).mask, organ) > 0.97


def test_colour_of_equal_brightness():
    disc = ball((150, 150), (70, 80), 30)
    image = noisy(np.where(disc[..., None], [0.8, 0.2, 0.5], [0.2, 0.8, 0.5]))
    assert dice(segment(image, (70, 80), channel_axis=-1).mask, disc) > 0.98


@pytest.mark.parametrize("markers", ["click", "stroke", "outline"])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((60, 64, 100), 1), ((24, 120, 190), (2.5, 0.5, 0.5))]
)
def test_markers_on_one_slice_give_the_whole_object(markers, shape, spacing):
    z, y, x = shape[0] // 2, shape[1] // 2, shape[2] // 4
    first, twin = (ball(shape, (z, y, at), 18, spacing) for at in (x, 3 * x))
    reach = shape[1] // 7
    given = {
        "click": (z, y, x),
        "stroke": [(z, y, x + i) for i in range(-reach, reach)],
        "outline": polygon(
            [(z, y - reach, x), (z, y, x + reach), (z, y + reach, x - reach)], shape
        ),
    }
    assert dice(segment(noisy(first | twin), given[markers], spacing=spacing).mask, first) > 0.96


def test_markers_in_two_objects_give_both():
    assert_array_equal(segment(DISCS, [MARKER, (28, 14)]).mask, FIRST | TWIN)


def test_grow_chooses_among_nested_objects():
    discs = [ball((200, 200), (100, 100), radius) for radius in (14, 50)]
    image = noisy(0.5 * discs[0] + 0.5 * discs[1], 0.03)
    masks = [segment(image, (100, 100), model=AutoGeodesic(grow=g)).mask for g in (-1, 0, 1, 2)]
    assert dice(masks[0], discs[0]) > 0.97
    assert dice(masks[-1], discs[1]) > 0.97
    # The mask never shrinks as `grow` rises, apart from a few pixels of noise on its boundary.
    assert (np.diff([mask.sum() for mask in masks]) > -20).all()


@settings(max_examples=40)
@given(grids(longest=40), st.floats(-3, 3), st.booleans())
def test_markers_are_obeyed(grid, grow, with_prior):
    shape, spacing, rng = grid
    markers = scattered(shape, rng, 15)
    anti_markers = scattered(shape, rng, 15) & ~markers
    prior = textured(shape, rng) > 0 if with_prior else None
    model = AutoGeodesic(grow=grow)
    result = segment(
        textured(shape, rng), markers, anti_markers, prior=prior, spacing=spacing, model=model
    )
    assert result.mask[markers].all()
    assert not result.mask[anti_markers].any()
    assert_array_equal(result.mask, result.u > 0.5)


def test_markers_that_share_a_cell_are_obeyed():
    mask = segment(noisy(ball((900, 900), (450, 450), 300)), (450, 450), (450, 451)).mask
    assert (mask[450, 450], mask[450, 451]) == (True, False)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([2.0**-40, 3.0, 1e6]), st.integers(-1000, 1000))
def test_the_unit_of_intensity_does_not_matter(seed, gain, offset):
    image = np.rint(1000 * textured((50, 60), np.random.default_rng(seed)))
    assert_array_equal(
        segment(gain * (image + offset), (25, 30)).mask, segment(image, (25, 30)).mask
    )


@settings(max_examples=40)
@given(grids(longest=40))
def test_a_correction_changes_one_piece_on_the_clicks_side(grid):
    shape, spacing, rng = grid
    image, prior, click = textured(shape, rng), textured(shape, rng) > 0, scattered(shape, rng, 1)
    adding = not prior[click].item()
    clicks = (click, None) if adding else (None, click)
    changed = segment(image, *clicks, prior=prior, spacing=spacing).mask != prior
    assert changed[click].all()
    assert (prior[changed] != adding).all()
    assert ndimage.label(changed)[1] == 1


@pytest.mark.parametrize("clicks", [(None, None), ([], []), (MARKER, (0, 0))])
def test_a_prior_that_nothing_contradicts_comes_back_unchanged(clicks):
    prior = FIRST | (np.random.default_rng(0).random(FIRST.shape) > 0.9)
    result = segment(DISCS, *clicks, prior=prior)
    assert_array_equal(result.mask, prior)
    assert not np.shares_memory(result.mask, prior)


def test_clicks_add_and_remove_whole_objects():
    assert_array_equal(segment(DISCS, (28, 14), prior=FIRST).mask, FIRST | TWIN)
    assert_array_equal(segment(DISCS, None, (28, 14), prior=255 * (FIRST | TWIN)).mask, FIRST)
    assert_array_equal(segment(DISCS, (28, 14), MARKER, prior=FIRST).mask, TWIN)
    assert_array_equal(segment(DISCS, MARKER, prior=0 * DISCS).mask, FIRST)


@pytest.mark.parametrize("shape", [(300, 300), (70, 70, 70)])
def test_clicks_fix_a_missing_half_and_a_leak(shape):
    n, rest = shape[0], shape[1:]
    middle = tuple(side // 2 for side in rest)
    disc = ball(shape, (n // 2, *middle), n // 4)
    half, leak = disc.copy(), ball(shape, (n // 5, *middle), n // 7)
    half[n // 2 :] = False
    image = noisy(disc)
    assert dice(segment(image, (5 * n // 8, *middle), prior=half).mask, disc) > 0.98
    assert dice(segment(image, None, (n // 7, *middle), prior=disc | leak).mask, disc) > 0.98


def test_a_removal_does_not_cross_a_piece_added_in_the_same_call():
    prior = np.zeros((12, 30), bool)
    prior[:, 6:11] = prior[:, 20:23] = True
    assert segment(np.zeros(prior.shape), (6, 12), (5, 10), prior=prior).mask[:, 20:23].all()


def test_a_click_in_the_middle_of_a_large_object_adds_all_of_it():
    large, small = ball((512, 512), (256, 256), 150), ball((512, 512), (256, 414), 4)
    assert dice(segment(large | small, (256, 256), prior=small).mask, large | small) > 0.99


@pytest.mark.parametrize("slices", [slice(4, 5), slice(2, 5)])
def test_thick_slices_do_not_leak_into_their_neighbours(slices):
    inside = np.zeros((9, 128, 128), bool)
    inside[slices] = ball((128, 128), (64, 64), 15)
    mask = segment(noisy(inside, 0.05), (slices.stop - 1, 64, 64), spacing=(5, 1, 1)).mask
    assert dice(mask, inside) > 0.98


def test_bad_priors_and_solvers_are_refused_by_name():
    with pytest.raises(ValueError, match=r"prior must have the shape \(40, 64\)"):
        segment(DISCS, MARKER, prior=FIRST.T)
    with pytest.raises(ValueError, match=r"prior must be a mask, such as `prior > 0.5`"):
        segment(DISCS, MARKER, prior=DISCS)
    with pytest.raises(ValueError, match="threshold must be strictly"):
        PrimalDual(threshold=1 - 1e-8)
    with pytest.raises(ValueError, match="Geodesic cannot correct a prior"):
        segment(DISCS, MARKER, prior=FIRST, model=Geodesic())
    with pytest.raises(ValueError, match="AutoGeodesic cannot be AOS"):
        segment(DISCS, MARKER, solver=AOS())
    assert_array_equal(segment(DISCS, MARKER, solver=PrimalDual()).mask, FIRST)


@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.int64])
def test_labels_keep_their_values_and_dtype(dtype):
    strokes = (100 * marked(DISCS.shape, MARKER) + 7 * marked(DISCS.shape, (28, 14))).astype(dtype)
    found = segment_labels(DISCS, strokes)
    assert found.dtype == dtype
    assert_array_equal(found, 100 * FIRST + 7 * TWIN)


def test_touching_objects_and_a_background_stroke():
    left, right = (ball((100, 160), (50, column), 30) for column in (52, 108))
    strokes = marked(left.shape, (50, 45)) - 2 * marked(left.shape, (50, 115))
    found = segment_labels(noisy(left | right), strokes, (5, 5))
    assert min(dice(found == 1, left), dice(found == -2, right)) > 0.95
    assert found[5, 5] == 0


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (1.0 * FIRST, "labels must be integers"),
        (1 * FIRST.T, "labels must have the shape"),
        (0 * FIRST, "labels is empty"),
        (1 * TWIN, "both labels and anti_markers"),
    ],
)
def test_bad_labels_are_refused_by_name(labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        segment_labels(DISCS, labels, (28, 14))


@pytest.mark.parametrize("seed", range(3))
def test_a_filled_outline_near_the_edge_holds_in_heavy_noise(seed):
    truth = ball((96, 128), (48, 38), 24)
    image = truth + np.random.default_rng(seed).normal(0, 0.4, truth.shape)
    assert dice(segment(image, ball(truth.shape, (48, 38), 21)).mask, truth) > 0.95
