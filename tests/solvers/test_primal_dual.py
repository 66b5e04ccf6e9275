"""The primal-dual solver: its minimum, and the duality gap that certifies it."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, GRIDS, MARKER, ball, blob, grids
from scipy.ndimage import gaussian_filter

from geoseg import minimize, segment, tanimoto
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual

inf = np.inf
LONG = PrimalDual(tol=1e-5, max_iter=3000)


@st.composite
def problems(draw, longest=40):
    """Random energies, some with pinned pixels, no forcing, or weights that are 0 or far apart."""
    shape, spacing, rng = draw(grids(longest))
    forcing = draw(st.sampled_from([0, 0.05, 1])) * rng.normal(size=shape)
    if draw(st.booleans()):
        forcing.flat[rng.integers(forcing.size, size=4)] = [-inf, inf, -inf, inf]
    weight = 10 ** rng.uniform(-draw(st.sampled_from([0, 1, 4])), 0, shape)
    weight[rng.random(shape) < draw(st.sampled_from([0, 0.1]))] = 0
    return forcing.astype(np.float32), weight.astype(np.float32), spacing, rng


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_agrees_with_the_reference(shape, spacing):
    forcing, weight = 0.4 - blob(shape, noise=0.5)[0], np.random.default_rng(0).random(shape)
    h = reference.steps(shape, spacing)
    lower, upper = reference.bracket_minimum(forcing, weight, h)
    solution = minimize(forcing, weight, spacing=spacing)
    assert solution.converged
    assert solution.energy - solution.gap <= upper
    assert lower - 1e-6 * abs(lower) <= solution.energy <= upper + 1e-3 * abs(upper)


@given(problems(), st.integers(1, 40))
def test_the_gap_is_a_true_bound_at_any_step(problem, steps):
    forcing, weight, spacing, rng = problem
    solver, start = (
        PrimalDual(tol=0.5 ** rng.integers(12), max_iter=steps),
        rng.random(weight.shape),
    )
    early = minimize(forcing, weight, solver=solver, init=start, spacing=spacing)
    best = minimize(forcing, weight, spacing=spacing)
    h = reference.steps(weight.shape, spacing)
    energies = [reference.energy(s.u, forcing, weight, h) for s in (early, best)]
    assert early.energy == pytest.approx(energies[0], rel=1e-5, abs=1e-4)
    assert energies[0] - early.gap <= energies[1] + 1e-9
    assert 0 <= early.u.min() <= early.u.max() <= 1
    assert_array_equal(early.u[np.isinf(forcing)], forcing[np.isinf(forcing)] < 0)
    assert early.iterations <= steps


@given(problems(longest=24))
def test_every_start_reaches_the_minimum(problem):
    forcing, weight, spacing, rng = problem
    starts = np.zeros(weight.shape), np.ones(weight.shape), rng.random(weight.shape)
    solutions = [minimize(forcing, weight, init=start, spacing=spacing) for start in starts]
    assert all(solution.converged for solution in solutions)
    energies = [solution.energy for solution in solutions]
    # With no forcing the minimum is 0, so the tolerance must allow for rounding in the gradient.
    floor = 0 if np.isinf(forcing).any() or forcing.any() else 1e-6 * weight.sum()
    assert np.ptp(energies) <= 0.005 * abs(min(energies)) + 1e-4 + floor


@pytest.mark.parametrize("shape", [(150, 170), (30, 40, 45)])
@pytest.mark.parametrize("noise", [0, 3])
def test_the_mask_is_that_of_a_long_run(shape, noise):
    forcing, start = 0.5 - blob(shape, noise=noise)[0], np.random.default_rng(0).random(shape)
    long = minimize(forcing, 1, solver=LONG)
    assert tanimoto(minimize(forcing, 1, init=start).mask, long.mask) >= 0.98


@pytest.mark.parametrize("high_weight", [1, 1e3, 1e9])
def test_pins_and_weights_alone_find_a_cheap_ring(high_weight):
    inner, outer = (ball((130, 140), (60, 70), radius) for radius in (38, 42))
    forcing = np.pad(np.zeros((128, 138)), 1, constant_values=inf)
    forcing[60, 70] = -inf
    solution = minimize(forcing, np.where(outer & ~inner, 1e-3, high_weight))
    assert solution.converged
    assert solution.mask[inner].all()
    assert 2 * np.pi * 38e-3 <= solution.energy <= 2 * np.pi * 42e-3


def test_a_smooth_weight_over_many_decades_converges():
    weight = 10 ** (14 * gaussian_filter(np.random.default_rng(0).normal(size=(99, 120)), 4))
    forcing = np.zeros(weight.shape)
    forcing[:, 0], forcing[:, -1] = -inf, inf
    assert minimize(forcing, weight, solver=PrimalDual(max_iter=2000)).converged


def test_a_detail_that_no_coarse_grid_can_see():
    forcing = np.ones((200, 200))
    forcing[77, 131], forcing[77, 130] = -5, 9
    assert_array_equal(minimize(forcing, 1).mask, forcing < 0)


@pytest.mark.parametrize("unit", [2.0**power for power in (-99, -66, -29, 29, 66, 99)])
def test_the_unit_of_energy_does_not_matter(unit):
    forcing = 0.5 - blob((50, 60), noise=1)[0]
    forcing[0, 0] = -inf
    scaled, plain = minimize(unit * forcing, unit), minimize(forcing, 1)
    assert_array_equal(scaled.mask, plain.mask)
    assert (scaled.energy / unit, scaled.gap / unit) == pytest.approx(
        (plain.energy, plain.gap), rel=0.01
    )


def test_the_unit_of_a_models_energy_does_not_matter():
    image, centre = blob((50, 60), noise=0.3)
    tiny, plain = (
        segment(image, centre, model=Geodesic(lam=30 * x, mu=x, theta=3 * x), solver=PrimalDual())
        for x in (2.0**-70, 1)
    )
    assert_array_equal(tiny.mask, plain.mask)
    assert tiny.energy * 2.0**70 == pytest.approx(plain.energy)


@pytest.mark.parametrize(("unit", "weight"), [(1e20, 1e-30), (1e-36, 0)])
def test_a_negligible_weight_leaves_the_sign_of_the_forcing(unit, weight):
    forcing = unit * np.sign(blob((20, 30), noise=1)[0])
    assert_array_equal(minimize(forcing, weight, init=forcing > 0).mask, forcing < 0)


def test_the_residuals_end_on_the_relative_gap():
    solution = minimize(0.5 - blob((50, 60), noise=1)[0], 1)
    assert len(solution.residuals) == solution.iterations > 0
    assert solution.residuals[-1] == pytest.approx(solution.gap / -solution.energy, rel=1e-4)
    assert not minimize(
        0.5 - blob((50, 60), noise=1)[0], 1, solver=PrimalDual(max_iter=1)
    ).converged


def test_it_serves_the_papers_model_and_follows_the_means():
    image, centre = blob((80, 90))
    exact = segment(image, centre, model=Geodesic(lam=10), solver=PrimalDual())
    flowed = segment(image, centre, model=Geodesic(lam=10), solver=AOS())
    assert exact.converged
    assert exact.energy <= flowed.energy
    assert tanimoto(exact.mask, flowed.mask) > 0.97
    assert exact.c1 == pytest.approx(reference.scale(image)[exact.mask].mean())
    assert_array_equal(segment(DISCS, MARKER, model=Geodesic(), solver=PrimalDual()).mask, FIRST)
    assert segment(DISCS, MARKER, model=Geodesic()).gap is None


@pytest.mark.parametrize("pinned", [False, True])
def test_a_plateau_under_a_faint_forcing_converges(pinned):
    # Neither u nor p is at its bound, so without restarts the iteration oscillates for ever.
    rng = np.random.default_rng(1)
    forcing = 1e-3 * rng.normal(size=(31, 74))
    if pinned:
        forcing[5, 9], forcing[20, 60] = -inf, inf
    assert minimize(forcing, 1, init=rng.random(forcing.shape)).converged
