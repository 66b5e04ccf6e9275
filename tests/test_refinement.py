"""`refine` and `track`."""

import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, ball, noisy
from scipy import ndimage

from geoseg import dice, polygon, refine, track


@pytest.mark.parametrize("shape", [(200, 220), (60, 70, 64)])
@pytest.mark.parametrize("damage", ["shifted", "shrunk", "grown"])
def test_a_rough_mask_moves_onto_its_object(shape, damage):
    centre, radius = np.array(shape) // 2, shape[0] // 4
    truth = ball(shape, centre, radius)
    rough = {
        "shifted": np.roll(truth, radius // 3, axis=1),
        "shrunk": ball(shape, centre, 0.8 * radius),
        "grown": ball(shape, centre, 1.2 * radius),
    }[damage]
    result = refine(noisy(truth), rough)
    assert dice(rough, truth) < 0.85
    assert dice(result.mask, truth) > 0.97
    assert_array_equal(result.mask, result.u > 0.5)


def test_a_lasso_takes_its_own_object_and_not_the_neighbour():
    first, second = (ball((120, 200), (60, column), 30) for column in (60, 126))
    lasso = polygon([(25, 40), (30, 88), (75, 95), (95, 60), (70, 25)], first.shape)
    assert dice(refine(noisy(first | second), lasso).mask, first) > 0.97


def moving_ball(shape, count=7):
    centres = (np.add(np.array(shape) // 3, 2 * t) for t in range(count))
    return np.array([ball(shape, centre, 10 + t / 2) for t, centre in enumerate(centres)])


@pytest.mark.parametrize("shape", [(70, 80), (48, 50, 52)])
@pytest.mark.parametrize("start", [0, 3, -1])
def test_an_object_is_followed_both_ways(shape, start):
    truth = moving_ball(shape)
    given = ndimage.binary_erosion(truth[start])
    masks = track(noisy(truth), given, start=start)
    assert_array_equal(masks[start], given)
    for index in np.delete(range(len(truth)), start):
        assert dice(masks[index], truth[index]) > 0.95


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_masks_are_empty_once_the_object_is_gone(noise):
    truth = moving_ball((70, 80))
    truth[[1, 5]] = False
    masks = track(noisy(truth, noise), truth[3], start=3)
    assert masks.any(axis=(1, 2)).tolist() == [False, False, True, True, True, False, False]


def test_colour_and_other_libraries_images_are_tracked():
    truth = moving_ball((70, 80), 3)
    colour = noisy(np.where(truth[..., None], [0.8, 0.2, 0.5], [0.2, 0.8, 0.5]), 0.05)
    expected = track(colour, truth[0], channel_axis=-1, spacing=(1, 1.5))
    assert dice(expected, truth) > 0.97
    moved = np.moveaxis(colour, -1, 1)
    assert_array_equal(track(moved, truth[0], channel_axis=1, spacing=(9, 1, 1.5)), expected)
    image = sitk.GetImageFromArray(colour, isVector=True)
    image.SetSpacing((1.5, 1, 9))
    assert_array_equal(track(image, truth[0]), expected)


@pytest.mark.parametrize(
    ("mask", "message"),
    [(0 * FIRST, "mask is empty"), (FIRST.T, "mask must have the shape"), (DISCS, "mask > 0.5")],
)
def test_a_bad_mask_is_refused_by_name(mask, message):
    with pytest.raises(ValueError, match=message):
        refine(DISCS, mask)
    with pytest.raises(ValueError, match=message):
        track([DISCS], mask)


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        (DISCS, {}, "frames must be one or more slices or volumes"),
        ([DISCS] * 2, {"start": 2}, "only 2 frames"),
        ([DISCS] * 2, {"start": -3}, "start must be at least -2"),
        ([DISCS] * 2, {"channel_axis": 0}, "first axis counts the frames"),
        ([DISCS, DISCS * np.nan], {}, "frame 1: image must be finite"),
        ([DISCS], {"workers": 0}, "workers"),
    ],
)
def test_bad_frames_are_refused_by_name(frames, options, message):
    with pytest.raises(ValueError, match=message):
        track(frames, FIRST, **options)
