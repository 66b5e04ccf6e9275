"""What holds for every model in the paper."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import ELLIPSE, ELLIPSES, OUTLINE, OUTSIDE, TWIN_ELLIPSE, ball, grids, scattered

from geoseg import Segmenter, models, segment, tanimoto
from geoseg.models._base import accepts
from geoseg.solvers import AOS, PrimalDual

ALL = [getattr(models, name)() for name in models.__all__ if name != "AutoGeodesic"]
GLOBAL = [models.ChanVese(), models.ConvexChanVese()]
SELECTIVE = [model for model in ALL if model not in GLOBAL]
TAKE_ANTI_MARKERS = "Geodesic", "LiuGeodesic", "RadaChenGeodesic", "Nguyen"


def each(chosen):
    return pytest.mark.parametrize("model", chosen, ids=lambda model: type(model).__name__)


def run(model, image=ELLIPSES, markers=OUTLINE, anti_markers=OUTSIDE, **options):
    anti_markers = anti_markers if isinstance(model, models.Nguyen) else None
    return segment(image, markers, anti_markers, model=model, **options)


@each(SELECTIVE)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_selective_model_finds_one_ellipse(model, sign):
    result = run(model, sign * ELLIPSES)
    assert result.converged
    assert tanimoto(result.mask, ELLIPSE) >= 0.85
    assert not result.mask[TWIN_ELLIPSE].any()


@each(GLOBAL)
def test_a_global_model_finds_both(model):
    result = run(model)
    assert result.converged
    assert tanimoto(result.mask, ELLIPSE | TWIN_ELLIPSE) > 0.98


def test_chan_and_vese_use_markers_only_as_the_start():
    model = models.ChanVese()
    assert_array_equal(run(model, init=OUTLINE).u, run(model, markers=(0, 0), init=OUTLINE).u)


@each(ALL)
def test_volumes_with_unequal_spacing(model):
    shape, spacing = (20, 40, 72), (2, 1, 1)
    first, twin = (ball(shape, (10, 20, x), 14, spacing) for x in (18, 54))
    image = (first | twin) + np.random.default_rng(0).normal(0, 0.05, shape)
    markers, anti_markers = ball(shape, (10, 20, 18), 12, spacing), [(10, 20, 54), (1, 1, 36)]
    mask = run(model, image, markers, anti_markers, spacing=spacing).mask
    assert tanimoto(mask, first | twin if model in GLOBAL else first) > 0.85


@each(ALL)
def test_colour(model):
    # Every pixel has the same mean over its channels.
    image = np.dstack([ELLIPSES, 1 - ELLIPSES])
    mask = run(model, image, channel_axis=-1).mask
    assert tanimoto(mask, ELLIPSE | TWIN_ELLIPSE if model in GLOBAL else ELLIPSE) > 0.85


@each(ALL)
@settings(max_examples=15)
@given(grid=grids(longest=7), channels=st.integers(1, 3))
def test_any_small_image_gives_a_sound_result(model, grid, channels):
    shape, spacing, rng = grid
    markers = scattered(shape, rng)
    if markers.all() and isinstance(model, models.Nguyen):
        return
    image = rng.integers(3, size=(*shape, channels))
    result = run(model, image, markers, ~markers, spacing=spacing, channel_axis=-1)
    assert result.mask.shape == result.distance.shape == shape
    assert 0 <= result.u.min() <= result.u.max() <= 1
    assert 0 <= result.distance.min() <= result.distance.max() <= 1
    assert np.isfinite([result.energy, *result.c1, *result.c2]).all()


@each(ALL)
def test_a_flat_image_gives_a_finite_energy(model):
    assert np.isfinite(run(model, np.zeros(ELLIPSES.shape)).energy)


@each(ALL)
def test_every_parameter_counts_and_none_is_served_from_the_cache(model):
    anti_markers = OUTSIDE if accepts(model).anti_markers else None
    segmenter = Segmenter(ELLIPSES, solver=accepts(model).solvers[0](max_iter=20))
    first = segmenter.segment(OUTLINE, anti_markers, model=model)
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        other = dataclasses.replace(model, **{field.name: type(value)(value / 3)})
        assert segmenter.segment(OUTLINE, anti_markers, model=other).energy != first.energy, field
        assert_array_equal(segmenter.segment(OUTLINE, anti_markers, model=model).u, first.u)


@each(ALL)
def test_its_own_energy_falls(model):
    # The start is only a part of the outline, so that even a model with no fitting term moves far.
    z, start = reference.scale(ELLIPSES), OUTLINE & ball(OUTLINE.shape, (40, 38), 16)
    energies = []
    for steps in 1, 17, 2000:
        kind = AOS if AOS in accepts(model).solvers else PrimalDual
        result = run(model, init=start, solver=kind(max_iter=steps, tol=1e-6))
        energies.append(reference.functional(model, z, OUTLINE, result))
    assert energies[0] > energies[1] > energies[2]


@each([model for model in ALL if len(accepts(model).solvers) == 1])
def test_a_model_with_its_own_solve_reports_its_whole_functional(model):
    result = run(model)
    expected = reference.functional(model, reference.scale(ELLIPSES), OUTLINE, result)
    assert result.energy == pytest.approx(expected, rel=2e-3)


@each([model for model in ALL if len(accepts(model).solvers) == 2])
def test_both_solvers_agree_on_a_convex_model(model):
    assert tanimoto(run(model, solver=AOS()).mask, run(model, solver=PrimalDual()).mask) > 0.97


@each(ALL)
def test_what_a_model_cannot_use_is_refused_by_name(model):
    name = type(model).__name__
    with pytest.raises(ValueError, match=f"{name} cannot correct a prior"):
        run(model, prior=ELLIPSE)
    if name not in TAKE_ANTI_MARKERS:
        with pytest.raises(ValueError, match=f"{name} has no term for anti_markers"):
            segment(ELLIPSES, OUTLINE, OUTSIDE, model=model)


@pytest.mark.parametrize(
    ("model", "solver", "message"),
    [
        (models.Liu(), AOS(), "Liu cannot be AOS; use PrimalDual"),
        (models.RadaChen(), PrimalDual(), "RadaChen cannot be PrimalDual; use AOS"),
        (models.ChanVese(), AOS(zeta=0.1), "ChanVese has no penalty.*zeta"),
        (models.Gout(), AOS(epsilon=1), "Gout has no penalty.*epsilon"),
    ],
)
def test_a_solver_that_cannot_serve_is_refused_by_name(model, solver, message):
    with pytest.raises(ValueError, match=message):
        run(model, solver=solver)


def test_nguyen_says_what_it_needs():
    with pytest.raises(ValueError, match="Nguyen needs anti_markers"):
        segment(ELLIPSES, OUTLINE, model=models.Nguyen())
    code = (
        "import sys, geoseg; sys.modules['sklearn'] = None;"
        "geoseg.segment([[0, 1]], (0, 0), (0, 1), model=geoseg.models.Nguyen())"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "Nguyen needs sklearn: pip install 'geoseg[mixtures]'" in error
