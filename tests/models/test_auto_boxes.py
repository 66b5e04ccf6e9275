"""Boxes, and what boxes and candidates must obey."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN, ball, grids, marked, noisy, scattered, textured

from geoseg import candidates, dice, segment
from geoseg.models import Geodesic


@pytest.mark.parametrize("shape", [(200, 220), (60, 64, 70)])
def test_a_box_separates_an_object_from_one_that_touches_it(shape):
    centre = np.array(shape) // 2
    first, second = (ball(shape, centre + np.eye(len(shape))[-1] * at, 15) for at in (0, 28))
    mask = segment(noisy(first | second), box=[centre + 16, centre - 16]).mask
    assert dice(mask, first) > 0.95


@pytest.mark.parametrize("opening", [False, True])
@pytest.mark.parametrize("width", [8, 20])
def test_the_middle_of_a_box_need_not_be_in_the_object(opening, width):
    ring = ball((150, 150), (75, 75), 50) & ~ball((150, 150), (75, 75), 50 - width)
    if opening:
        ring[60:90, 75:] = False
    assert dice(segment(noisy(ring), box=[(22, 23), (128, 127)]).mask, ring) > 0.95


@pytest.mark.parametrize("axis", range(3))
def test_a_box_on_one_slice_gives_the_whole_object(axis):
    inside = ball((40, 90, 100), (20, 40, 55), 20, (2, 1, 1))
    corners = np.array([(9, 18, 33), (31, 62, 77)])
    corners[:, axis] = (20, 40, 55)[axis]
    assert dice(segment(noisy(inside), box=corners, spacing=(2, 1, 1)).mask, inside) > 0.95


def test_with_a_prior_a_box_on_one_slice_changes_that_slice():
    inside = ball((25, 25, 25), (12, 12, 12), 6.9)
    mask = segment(inside, box=[(12, 5, 5), (12, 19, 19)], prior=np.zeros_like(inside)).mask
    assert_array_equal(mask, inside & (np.indices(inside.shape)[0] == 12))


@pytest.mark.parametrize("adding", [False, True])
def test_each_candidate_of_a_correction_obeys_every_click(adding):
    """The first candidate fixes both clicks with one piece, but another may need a piece each."""
    radius = np.hypot(*np.mgrid[-60:61, -60:61])
    image = 0.5 * (radius < 15) + 0.5 * (radius < 40)
    if adding:
        clicks = [(60, 60), (60, 70)]
        found = candidates(image, clicks, prior=radius > 80)
    else:
        clicks = [(40, 60), (80, 60)]
        found = candidates(image, anti_markers=clicks, prior=radius < 55)
    assert len(found) > 1
    for each in found:
        assert [each.mask[click] for click in clicks] == [adding] * 2


def test_a_box_is_clipped_and_adds_to_a_prior():
    assert_array_equal(segment(DISCS[6:, :55], box=[(-3, 41), (13, 99)]).mask, FIRST[6:, :55])
    assert_array_equal(segment(DISCS, box=[(5, 41), (19, 55)], prior=TWIN).mask, FIRST | TWIN)


def test_candidates_that_differ_only_within_the_prior_are_one_candidate():
    image, box = textured((40, 40), np.random.default_rng(0)), [(5, 5), (34, 34)]
    assert len(candidates(image, box=box)) > 1
    assert len(candidates(image, box=box, prior=np.ones(image.shape, bool))) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"box": (1, 2, 3, 4)}, r"two opposite corners \(row, column\)"),
        ({"box": [(1, 2), (3, np.nan)]}, "not finite"),
        ({"box": [(40, 2), (50, 9)]}, r"box from \(40, 2\) to \(50, 9\) is outside the shape"),
        ({"box": [(1, 2), (9, 9)], "markers": MARKER}, r"marker \(12, 48\) is outside the box"),
        ({"box": [(1, 2), (1, 2)], "anti_markers": (1, 2)}, "every pixel of the box"),
        ({"box": [(1, 2), (9, 9)], "anti_markers": MARKER, "prior": FIRST}, "outside the box"),
        ({"box": [(1, 2), (9, 9)], "model": Geodesic()}, "Geodesic cannot use a box"),
        ({}, "markers is empty"),
    ],
)
def test_a_bad_box_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        segment(DISCS, **options)


@settings(max_examples=80)
@given(grids(longest=30), st.booleans(), st.booleans(), st.booleans())
def test_boxes_and_candidates_obey_their_markers(grid, with_box, with_markers, with_prior):
    shape, spacing, rng = grid
    corners = rng.integers(shape, size=(2, len(shape)))
    in_bounds = np.ones(shape, bool)
    if with_box:
        in_bounds[:] = False
        in_bounds[tuple(map(slice, corners.min(axis=0), corners.max(axis=0) + 1))] = True

    # The prompt must be valid. So one corner is never an anti-marker, and no click asks for a
    # change outside the box.
    corner = marked(shape, tuple(corners[0]))
    markers = scattered(shape, rng) & in_bounds | corner
    if with_box and not with_markers:
        markers[:] = False
    anti_markers = scattered(shape, rng) & ~markers & ~corner
    prior = None
    if with_prior:
        prior = textured(shape, rng) > 0
        anti_markers &= in_bounds | ~prior

    arguments = textured(shape, rng), markers, anti_markers
    options = {"box": corners if with_box else None, "prior": prior, "spacing": spacing}
    found = candidates(*arguments, **options)
    assert_array_equal(found[0].mask, segment(*arguments, **options).mask)

    # Only the box may change, except that a box on one slice of a volume frees the other slices.
    may_change = in_bounds.copy()
    flat_axes = np.flatnonzero(corners[0] == corners[1])
    is_volume = len(shape) == 3 and min(shape) > 1
    if with_box and not with_prior and is_volume and flat_axes.size > 0:
        may_change |= np.indices(shape)[flat_axes[0]] != corners[0, flat_axes[0]]
    before = prior if with_prior else np.zeros(shape, bool)
    for each in found:
        assert each.mask[markers].all()
        assert not each.mask[anti_markers].any()
        assert_array_equal(each.mask[~may_change], before[~may_change])
        assert 0 <= each.confidence <= 1
    for a, b in combinations(found, 2):
        if with_prior:
            assert (a.mask != b.mask).any()
        else:
            assert dice(a.mask, b.mask) <= 0.85


def test_a_box_around_a_slanting_tube_gives_the_tube():
    z, y, x = np.indices((70, 60, 64))
    tube = (np.hypot(y - 15 - 0.4 * z, x - 18 - 0.4 * z) < 5) & (abs(z - 35) < 28)
    corners = np.argwhere(tube).min(axis=0) - 1, np.argwhere(tube).max(axis=0) + 1
    assert dice(segment(noisy(tube, 0.2), box=corners).mask, tube) > 0.9


@pytest.mark.parametrize("shape", [(200, 220), (70, 72, 74)])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_loose_box_around_a_clear_object(shape, noise):
    centre, radius = np.array(shape) // 2, shape[0] // 5
    inside, corners = ball(shape, centre, radius), [centre - 1.5 * radius, centre + 2 * radius]
    assert dice(segment(noisy(inside, noise), box=corners).mask, inside) > 0.98
