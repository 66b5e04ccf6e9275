"""The paper's model."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from samples import DISCS, FIRST, GRIDS, MARKER, TWIN, assert_close, ball, blob, marked

from geoseg import dice, geodesic_distance, segment
from geoseg.models import Geodesic
from geoseg.solvers import AOS


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize("channels", [1, 3])
def test_three_steps_agree_with_the_reference(shape, spacing, channels):
    planes = np.stack([blob(shape, seed)[0] for seed in range(channels)])
    z, h = reference.scale(planes), reference.steps(shape, spacing)
    markers = marked(shape, blob(shape)[1])
    start = np.random.default_rng(0).random(shape)
    distance = reference.geodesic_distance(z, markers, None, h)
    u, c1, c2 = reference.algorithm_1(z, distance, start, h, 3, lam=(6, 4), theta=7, mu=0.5)
    result = segment(
        planes,
        markers,
        spacing=spacing,
        channel_axis=0,
        model=Geodesic(lam=(6, 4), theta=7, mu=0.5),
        solver=AOS(max_iter=3, patience=None),
        init=start,
    )
    assert_close(result.u, u, 5e-3)
    assert_allclose([result.c1, result.c2], [c1, c2], atol=1e-3)
    forcing = reference.fit_forcing(z, c1, c2, distance, (6, 4), 7)
    energy = reference.energy(u, forcing, 0.5 * reference.edge_weight(z, h), h)
    assert result.energy == pytest.approx(energy, rel=5e-3)


def test_theta_decides_whether_the_twin_is_left_out():
    assert_array_equal(segment(DISCS, MARKER, model=Geodesic(theta=10)).mask, FIRST)
    assert segment(DISCS, MARKER, model=Geodesic(theta=2)).mask[TWIN].all()


def test_an_anti_marker_removes_the_twin():
    model = Geodesic(theta=10)
    # Any anti-marker halves the distance from the markers, so one far from the twin lets it in.
    assert segment(DISCS, MARKER, (39, 63), model=model).mask[TWIN].any()
    assert_array_equal(segment(DISCS, MARKER, (28, 14), model=model).mask, FIRST)


def test_a_small_object_is_not_swamped_by_the_background():
    disc = ball((200, 200), (60, 130), 5)
    result = segment(disc, (60, 130), model=Geodesic())
    assert result.mask[ball((200, 200), (60, 130), 4.5)].all()
    assert not result.mask[~disc].any()
    assert result.c1 > 0.9


def test_a_noisy_volume_with_thick_slices():
    spacing = (3, 1, 1)
    inside = ball((14, 36, 40), (7, 18, 20), 11, spacing)
    image = inside + np.random.default_rng(0).normal(0, 0.02, inside.shape)
    result = segment(image, (7, 18, 20), spacing=spacing, model=Geodesic(lam=10))
    assert dice(result.mask, inside) > 0.95


def test_colour_finds_what_grey_cannot():
    image = np.where(FIRST[..., None], [0.8, 0.2, 0.5], [0.2, 0.8, 0.5])
    result = segment(image, MARKER, channel_axis=-1, model=Geodesic(lam=10))
    assert_array_equal(result.mask, FIRST)


def test_the_first_means_are_the_hulls_and_not_the_starts():
    result = segment(DISCS, MARKER, model=Geodesic(), solver=AOS(max_iter=1), init=~FIRST)
    assert (result.c1, result.c2) == pytest.approx((1, (FIRST | TWIN).mean()), abs=1e-3)


def test_a_run_that_never_settles_still_ends_with_the_means_of_its_mask():
    image, centre = blob((40, 50))
    solver = AOS(max_iter=400, tol=0, patience=10**6)
    result = segment(image, centre, model=Geodesic(lam=10), solver=solver)
    assert result.c1 == pytest.approx(reference.scale(image)[result.mask].mean(), abs=1e-3)


def test_in_algorithm_1_an_empty_start_takes_the_mean_of_the_image():
    solver = AOS(max_iter=2, patience=None)
    result = segment(DISCS, MARKER, model=Geodesic(), solver=solver, init=0 * DISCS)
    assert result.c1 == result.c2 == pytest.approx((FIRST | TWIN).mean())


def test_the_start_is_the_hull_of_the_markers():
    still = AOS(max_iter=1, tau=1e-9)
    mask = segment(DISCS, [(2, 2), (2, 6), (6, 2)], model=Geodesic(), solver=still).mask
    rows, columns = np.indices(DISCS.shape)
    assert_array_equal(mask, (rows >= 2) & (columns >= 2) & (rows + columns <= 8))


def test_a_huge_lambda_stays_in_range():
    result = segment(DISCS, MARKER, model=Geodesic(lam=500), solver=AOS(max_iter=3))
    assert 0 <= result.u.min() <= result.u.max() <= 1
    assert (result.iterations, result.converged) == (3, False)


def test_the_result_holds_the_distance_and_prints_on_one_line():
    result = segment(DISCS, MARKER, (30, 40), model=Geodesic(sweeps=7))
    assert_array_equal(result.distance, geodesic_distance(DISCS, MARKER, (30, 40), sweeps=7))
    assert "\n" not in repr(result)
    assert f"{result.mask.sum()} of 40×64 pixels" in repr(result)
