"""Each test shows how one of the paper's models differs from a related model."""

import numpy as np
import pytest
import reference
from samples import ELLIPSE, ELLIPSES, OUTLINE, TWIN_ELLIPSE, ball
from scipy import optimize
from skimage import segmentation

from geoseg import models, segment, segment_labels, tanimoto
from geoseg.solvers import AOS, PrimalDual

SHAPE = (64, 96)
DISC, CORE = ball(SHAPE, (32, 30), 20), ball(SHAPE, (32, 30), 8)
FLAT = np.zeros(SHAPE)
# Two similar blocks with a dark line between them.
LEFT, RIGHT = np.zeros((2, *SHAPE), bool)
LEFT[12:52, 8:47] = RIGHT[12:52, 50:89] = True


def mask(model, image, markers, anti_markers=None, **options):
    return segment(image, markers, anti_markers, model=model, **options).mask


def test_chan_vese_agrees_with_scikit_image():
    theirs = segmentation.chan_vese(ELLIPSES, mu=0.2, init_level_set=OUTLINE - 0.5, tol=1e-5)
    assert tanimoto(mask(models.ChanVese(), ELLIPSES, OUTLINE), theirs) > 0.99


def test_the_geodesic_active_contour_agrees_with_scikit_image():
    g = reference.blurred_edges(DISC.astype(float))
    theirs = segmentation.morphological_geodesic_active_contour(
        g, 100, CORE, balloon=1, threshold=0.5
    )
    assert tanimoto(mask(models.GeodesicActiveContour(), DISC, CORE), theirs) > 0.95


def test_chan_veses_contour_travels_while_its_convex_form_fills_the_object_at_once():
    solver = AOS(max_iter=10)
    travelled = mask(models.ChanVese(lam=50), DISC, CORE, solver=solver)
    assert CORE.sum() < travelled.sum() < ball(SHAPE, (32, 30), 8 + 5).sum()
    assert tanimoto(mask(models.ConvexChanVese(lam=50), DISC, CORE, solver=solver), DISC) > 0.95


@pytest.mark.parametrize("spacing", [(1, 1), (2, 1)])
def test_with_no_edge_a_contour_moves_by_its_curvature(spacing):
    # The mobility is at most 1, so the area falls by at most 2π × 50 τ in a step.
    start, model = ball((80, 80), (40, 40), 30, spacing), models.GeodesicActiveContour(balloon=0)
    found = mask(model, np.zeros(start.shape), start, spacing=spacing, solver=AOS(max_iter=300))
    area = found.sum() * spacing[0]
    assert 0.5 < (np.pi * 30**2 - area) / (300 * np.pi) < 1.05
    assert tanimoto(found, ball(start.shape, (40, 40), np.sqrt(area / np.pi), spacing)) > 0.93


def test_a_negative_balloon_closes_in_on_an_object():
    around = ball(SHAPE, (32, 32), 28)
    assert tanimoto(mask(models.GeodesicActiveContour(balloon=-0.5), DISC, around), DISC) > 0.95


def test_markers_hold_gouts_contour_where_there_is_no_edge():
    # The markers are a ring just outside the disc.
    rim = ball(SHAPE, (32, 30), 21) & ~ball(SHAPE, (32, 30), 20)
    assert not mask(models.GeodesicActiveContour(balloon=0), FLAT, rim).any()
    assert tanimoto(mask(models.Gout(balloon=0), FLAT, rim), DISC) > 0.95


def test_badshah_chen_finds_a_blurred_edge_that_gout_runs_over():
    radius = np.hypot(*(np.indices(SHAPE) - np.reshape((32, 30), (2, 1, 1))))
    image = 1 / (1 + np.exp((radius - 20) / 2))
    assert tanimoto(mask(models.BadshahChen(beta=10), image, CORE), DISC) > 0.9
    assert mask(models.Gout(beta=10), image, CORE).all()


def test_rada_chen_keeps_to_the_markers_area():
    bar = np.zeros(SHAPE, bool)
    bar[22:42, 5:90] = True
    markers = bar & (np.arange(96) < 30)
    assert tanimoto(mask(models.BadshahChen(), bar, markers), bar) > 0.95
    assert mask(models.RadaChen(gamma=100), bar, markers).sum() == pytest.approx(500, rel=0.2)


def test_the_geodesic_term_stops_rada_chen_at_a_faint_edge():
    image = LEFT + 0.7 * np.roll(RIGHT, -3, axis=1)
    plain, geodesic = models.RadaChen(gamma=0.1), models.RadaChenGeodesic(gamma=0.1, theta=60)
    assert mask(plain, image, CORE)[32, 70]
    assert tanimoto(mask(geodesic, image, CORE), LEFT) > 0.85


def test_the_euclidean_distance_crosses_an_edge_that_the_geodesic_one_does_not():
    image, click = LEFT | RIGHT, LEFT & (np.arange(96) > 35)
    assert mask(models.SpencerChen(), image, click)[32, 53]
    assert tanimoto(mask(models.Geodesic(), image, click), LEFT) > 0.85


def test_liu_geodesic_has_no_fit_in_flat_regions_far_from_the_markers():
    weighted, plain = (
        segment(DISC, CORE, model=kind(theta=0, **more), solver=PrimalDual())
        for kind, more in [(models.LiuGeodesic, {"reach": 1}), (models.Geodesic, {})]
    )
    assert tanimoto(plain.mask, DISC) == 1
    assert plain.energy < 2 * weighted.energy < 0


def test_liu_geodesics_means_are_weighted():
    result, z = segment(ELLIPSES, OUTLINE, model=models.LiuGeodesic()), reference.scale(ELLIPSES)
    weights = reference.emphasis(z, OUTLINE, 10)
    for mean, phase in (result.c1, result.mask), (result.c2, ~result.mask):
        assert mean == pytest.approx(np.average(z[phase], weights=weights[phase]), abs=2e-3)


def test_lius_first_stage_smooths_and_its_second_keeps_the_marked_pieces():
    result = segment(ELLIPSES, OUTLINE, model=models.Liu())
    assert result.u[ELLIPSE].mean() == pytest.approx(result.c1, abs=0.05)
    assert result.u[OUTLINE].std() < ELLIPSES[OUTLINE].std() / 4
    assert not result.mask[TWIN_ELLIPSE].any()
    both = mask(models.Liu(), ELLIPSES, OUTLINE | np.roll(OUTLINE, 52, axis=1))
    assert tanimoto(both, ELLIPSE | TWIN_ELLIPSE) > 0.95


@pytest.mark.parametrize(("mu", "mu2"), [(0.1, 0), (0, 1), (0.2, 0.5)])
def test_lius_gap_brackets_the_minimum_that_scipy_finds(mu, mu2):
    z, markers = reference.scale(np.random.default_rng(0).random((4, 5))), np.eye(4, 5, dtype=bool)
    model = models.Liu(mu=mu, mu2=mu2, sigma=0, beta=1, reach=2)
    ours = segment(z, markers, model=model, solver=PrimalDual(tol=1e-4))
    theirs = optimize.minimize(
        lambda u: reference.liu(model, z, markers, u.reshape(z.shape)), z.ravel(), method="BFGS"
    )
    assert ours.converged
    assert ours.energy - ours.gap <= theirs.fun * (1 + 1e-6)
    assert ours.energy == pytest.approx(theirs.fun, rel=0.01)


def test_nguyens_mixtures_tell_a_texture_from_a_background_of_the_same_mean():
    stripes = np.where(DISC, np.arange(96) % 2, 0.5)
    found = mask(models.Nguyen(alpha=1), stripes, CORE, [(2, 2), (60, 90)])
    assert tanimoto(found, DISC) > 0.95
    assert tanimoto(mask(models.ConvexChanVese(), stripes, CORE), DISC) < 0.7


@pytest.mark.parametrize("kind", [models.ChanVese, models.GeodesicActiveContour, models.Gout])
def test_two_clicks_in_two_objects_do_not_start_a_contour_between_them(kind):
    both = DISC | ball(SHAPE, (32, 78), 12)
    assert tanimoto(mask(kind(), both, [(32, 30), (32, 78)]), both) > 0.9


def test_a_higher_beta_holds_the_contour_between_thick_slices():
    solid, model = ball((20, 40, 40), (10, 20, 20), 12, (5, 1, 1)), models.Gout(beta=3e4)
    assert tanimoto(mask(model, solid, (10, 20, 20), spacing=(5, 1, 1)), solid) > 0.7


def test_labels_with_a_model_that_has_no_anti_markers_or_needs_them():
    strokes = 3 * OUTLINE + 7 * np.roll(OUTLINE, 52, axis=1)
    found = segment_labels(ELLIPSES, strokes, model=models.BadshahChen())
    assert (found != 3 * ELLIPSE + 7 * TWIN_ELLIPSE).mean() < 0.01
    with pytest.raises(ValueError, match="Nguyen needs anti_markers"):
        segment_labels(ELLIPSES, 3 * OUTLINE, model=models.Nguyen())
