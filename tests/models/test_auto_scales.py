"""The default model finds an object's scale, and ignores irrelevant changes to its input."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import ball, noisy, textured

from geoseg import candidates, dice, segment
from geoseg.models import AutoGeodesic, Geodesic
from geoseg.solvers import PrimalDual


def head(shape, radius=3.5, seed=0):
    """Return an image of a lesion in a large, bright head, their masks, and the lesion's centre."""
    centre, middle = np.multiply(shape, 0.4).astype(int), np.array(shape) // 2
    lesion, outline = ball(shape, centre, radius), ball(shape, middle, 0.44 * min(shape))
    return noisy(outline + 0.4 * lesion, 0.04, seed), lesion, outline, tuple(centre)


each_shape = pytest.mark.parametrize("shape", [(400, 420), (110, 120, 116)])


@each_shape
def test_a_small_lesion_in_a_whole_scan(shape):
    image, lesion, _, click = head(shape)
    assert dice(segment(image, click).mask, lesion) > 0.9


@pytest.mark.parametrize("side", [256, 512])
@pytest.mark.parametrize("radius", [3.5, 5, 8])
def test_a_small_lesion_whatever_the_noise(side, radius):
    for seed in range(6):
        image, lesion, _, click = head((side, side), radius, seed)
        assert dice(segment(image, click).mask, lesion) > 0.8


@pytest.mark.parametrize("shape", [(24, 26), (300, 310), (20, 22, 21), (70, 74, 72)])
def test_an_object_that_fills_a_tight_crop(shape):
    middle = tuple(n // 2 for n in shape)
    inside = ball(shape, middle, 0.45 * min(shape))
    assert dice(segment(noisy(inside), middle).mask, inside) > 0.95


@each_shape
def test_one_anti_marker_shrinks_a_mask_that_was_far_too_large(shape):
    image, lesion, outline, click = head(shape, 6)
    far = tuple(np.multiply(shape, 0.56).astype(int))
    assert dice(segment(image, click, far, prior=outline).mask, lesion) > 0.9


@each_shape
def test_one_marker_grows_a_mask_that_was_far_too_small(shape):
    image, organ, _, click = head(shape, 0.17 * min(shape))
    prior = ball(shape, np.add(click, 0.05 * min(shape)), 2)
    assert dice(segment(image, click, prior=prior).mask, organ) > 0.95


@each_shape
def test_a_marker_that_adds_does_not_take_in_the_whole_head(shape):
    image, lesion, _, click = head(shape, 7)
    half = lesion & (np.indices(shape)[0] < click[0])
    added = (click[0] + 3, *click[1:])
    assert dice(segment(image, added, prior=half).mask, lesion) > 0.9


def test_two_small_objects_far_apart():
    discs = ball((600, 600), (60, 70), 5) | ball((600, 600), (520, 540), 5)
    assert dice(segment(noisy(discs, 0.05), [(60, 70), (520, 540)]).mask, discs) > 0.9


def test_a_hot_pixel_a_flip_padding_or_a_longer_stroke_hardly_changes_the_mask():
    organ, body = ball((200, 220), (90, 100), 30, (1, 0.7)), ball((200, 220), (100, 110), 90)
    image, click = noisy(0.3 * organ + body, 0.06), (95, 110)
    usual = segment(image, click).mask
    assert dice(usual, organ) > 0.97
    hot = image.copy()
    hot[0, 0] = 1000
    stroke = [(95, 102 + n) for n in range(17)]
    assert dice(segment(hot, click).mask, usual) > 0.995
    assert dice(np.flip(segment(np.flip(image), (104, 109)).mask), usual) > 0.99
    assert dice(segment(np.pad(image, 200), (295, 310)).mask[200:-200, 200:-200], usual) > 0.99
    assert dice(segment(image, stroke).mask, segment(image, stroke[:16]).mask) > 0.99
    assert_array_equal(segment(image, click, solver=PrimalDual()).mask, usual)


def test_candidates_are_the_nucleus_the_cell_and_the_cluster():
    discs = [ball((400, 400), (200, 200), radius) for radius in (10, 30, 90)]
    image = noisy(sum(discs) / 3, 0.02)
    found = [each.mask for each in candidates(image, (200, 200))]
    assert_array_equal(found[0], segment(image, (200, 200)).mask)
    for disc, mask in zip(discs, sorted(found, key=np.sum), strict=True):
        assert dice(mask, disc) > 0.95


def test_a_model_with_one_answer_gives_one_and_no_confidence():
    image = ball((40, 40), (20, 20), 8)
    (only,) = candidates(image, (20, 20), model=Geodesic())
    assert only.confidence is None
    assert len(candidates(image, (20, 20), count=1, model=AutoGeodesic())) == 1
    with pytest.raises(ValueError, match="count must be at least 1"):
        candidates(image, (20, 20), count=0)


def test_the_confidence_falls_with_the_contrast():
    disc = ball((128, 128), (64, 64), 16)
    found = [segment(noisy(c * disc, 0.2), (64, 64)).confidence for c in (2, 0.4, 0)]
    assert 1 >= found[0] > found[1] > found[2] >= 0


@pytest.mark.parametrize("shape", [(90, 101), (30, 41, 44)])
@pytest.mark.parametrize("seed", range(3))
def test_a_flip_gives_the_same_mask_where_the_object_is_unclear(shape, seed):
    image, click = textured(shape, np.random.default_rng(seed)), np.array(shape) // 3
    flipped = segment(np.flip(image), np.subtract(shape, 1) - click).mask
    assert dice(np.flip(flipped), segment(image, click).mask) > 0.99


def test_one_drawn_slice_gives_the_whole_object():
    inside = ball((40, 90, 100), (20, 40, 55), 24, (2, 1, 1))
    drawn = np.indices(inside.shape)[0] == 20
    mask = segment(noisy(inside, 0.3), drawn & inside, drawn & ~inside, spacing=(2, 1, 1)).mask
    assert dice(mask, inside) > 0.95


@pytest.mark.parametrize("task", ["click", "add", "remove"])
def test_an_object_too_large_to_solve_on_pixels(task):
    shape = (140, 148, 144)
    inside = ball(shape, (70, 74, 72), 50)
    prior, anti_marker = None, (70, 74, 122)
    if task == "add":
        prior = inside & (np.indices(shape)[2] < 60)
    elif task == "remove":
        anti_marker = (16, 16, 16)
        prior = inside | ball(shape, anti_marker, 14)
    result = segment(noisy(inside), (70, 74, 84), anti_marker, prior=prior)
    assert dice(result.mask, inside) > 0.97
    assert not result.mask[anti_marker]
    assert_array_equal(result.mask, result.u > 0.5)
    if task == "add":
        assert result.mask[prior].all()
