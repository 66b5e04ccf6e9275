"""The default model on real images, and on images whose scale or intensities could mislead it."""

import numpy as np
import pydicom.examples
import pytest
from samples import ball, noisy
from scipy import ndimage
from skimage import data

from geoseg import Segmenter, dice, segment
from geoseg.models import AutoGeodesic


def imaged(values, noise, blur=0.7, seed=0):
    """Return some values as a scanner would show them: blurred, and then noisy."""
    return noisy(ndimage.gaussian_filter(values.astype(float), blur), noise, seed)


@pytest.mark.parametrize("click", [(125, 155), (125, 205), (195, 45), (260, 245), (50, 215)])
def test_a_coin_in_a_photograph(click):
    # A threshold finds a coin in a small part of the picture, where the lighting is even.
    image, near = data.coins(), ball(data.coins().shape, click, 40)
    background = np.quantile(image[near], 0.25)
    labels, _ = ndimage.label(ndimage.binary_fill_holes(near & (image > background + 35)))
    assert dice(segment(image, click).mask, labels == labels[click]) > 0.9


def test_the_spleen_in_an_mr_slice_grows_only_a_little_with_grow():
    image = pydicom.examples.overlay.pixel_array
    masks = [segment(image, (160, 380), model=AutoGeodesic(grow=g)).mask for g in (0, 0.5, 1)]
    rows, columns = np.nonzero(masks[0])
    assert ndimage.label(masks[0])[1] == ndimage.label(~masks[0])[1] == 1
    # The organ's extent is model-labelled, from a look at the slice.
    extent = [rows.min(), rows.max(), columns.min(), columns.max()]
    assert extent == pytest.approx([120, 231, 361, 400], abs=8)
    sizes = [mask.sum() for mask in masks]
    assert sizes == sorted(sizes)
    assert sizes[2] < 2 * sizes[0]


def test_a_small_lesion_and_not_the_organ_around_it():
    shape, click = (480, 500), (250, 190)
    body = ball(shape, (240, 250), 200)
    organ, lesion = ball(shape, click, 90), ball(shape, click, 7)
    image = imaged(np.where(body, 150 * organ + 110 * lesion, -900), 12)
    assert dice(segment(image, click).mask, lesion) > 0.8


def test_one_spot_in_a_regular_grid():
    rows, columns = np.mgrid[:900, :900]
    radius = np.hypot(rows % 30 - 15, columns % 30 - 15)
    segmenter = Segmenter(noisy(radius <= 8, 0.08))
    for click in np.random.default_rng(0).permutation(np.argwhere(radius == 0))[:12]:
        assert dice(segmenter.segment(click).mask, ball(radius.shape, click, 8)) > 0.9


@pytest.mark.parametrize("huge", [1e12, -3e38])
def test_one_huge_value_changes_nothing(huge):
    lesion = ball((150, 170), (70, 90), 22)
    image = imaged(50 + 30 * lesion, 3).astype(np.float32)
    usual = segment(image, (70, 90)).mask
    image[2, 5] = huge
    assert dice(usual, lesion) > 0.95
    assert dice(segment(image, (70, 90)).mask, usual) > 0.99


@pytest.mark.parametrize("gain", [1, 300])
def test_an_object_in_a_dim_channel_beside_a_bright_one(gain):
    cell = ball((180, 180), (90, 90), 28)
    others = ball(cell.shape, (70, 112), 20) | ball(cell.shape, (122, 75), 18)
    image = [imaged(cell, 0.1), gain * imaged(others, 0.1, seed=1)]
    assert dice(segment(image, (95, 85), channel_axis=0).mask, cell) > 0.9


def test_an_organ_under_an_uneven_gain():
    organ = ball((200, 220), (100, 110), 38, (1, 0.5))
    image = imaged(100 + 60 * organ, 0) * np.exp(np.linspace(-0.55, 0.55, 220))
    assert dice(segment(noisy(image, 4), (100, 110)).mask, organ) > 0.9


def test_a_stroke_along_a_thin_vessel_keeps_its_width():
    rows, columns = np.mgrid[:180, :220]
    offset = abs(rows - 90 - 25 * np.sin(columns / 28))
    vessel = (offset <= 1.3) & (abs(columns - 110) < 90)
    assert dice(segment(imaged(vessel, 0.05, 0.5), vessel & (offset <= 0.6)).mask, vessel) > 0.85


def test_small_objects_far_apart_each_have_their_own_resolution():
    clicks = [(90, 110), (880, 130), (200, 870), (840, 900)]
    pieces = sum(ball((960, 1000), click, 5) for click in clicks) > 0
    assert dice(segment(imaged(pieces, 0.05, 0.5), clicks).mask, pieces) > 0.9


def test_many_clicks_in_one_correction_each_add_their_object():
    rng = np.random.default_rng(0)
    centres = np.argwhere(np.ones((16, 16))) * 50 + rng.integers(12, 38, (256, 2))
    cells = np.zeros((800, 800), int)
    for label, (row, column) in enumerate(rng.permutation(centres), 1):
        cells[row - 6 : row + 7, column - 6 : column + 7][ball((13, 13), (6, 6), 6)] = label
    clicks = ndimage.center_of_mass(cells > 0, cells, range(1, 21))
    mask = segment(noisy(cells > 0, 0.08), clicks, prior=cells == 1).mask
    assert dice(mask, (cells > 0) & (cells <= 20)) > 0.9


@pytest.mark.parametrize("shape", [(160, 170), (60, 62, 64)])
def test_a_box_that_cuts_an_object_gives_the_part_inside_it(shape):
    centre, radius = np.array(shape) // 2, shape[0] // 3
    whole, low, high = ball(shape, centre, radius), centre - radius - 2, centre + radius + 2
    high[-1] = centre[-1] + radius // 4
    part = whole & (np.indices(shape)[-1] <= high[-1])
    assert dice(segment(noisy(whole), box=[low, high]).mask, part) > 0.97
