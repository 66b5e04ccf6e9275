"""The AOS solver: its steps, its stopping rules, and the box on which it works."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import GRIDS, assert_close, ball, grids
from scipy import ndimage

from geoseg import minimize
from geoseg.solvers import AOS


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize("constants", [{}, {"tau": 0.03, "zeta": 0.2, "epsilon": 0.1}])
def test_three_steps_agree_with_the_reference(shape, spacing, constants):
    rng = np.random.default_rng(0)
    forcing, weight = rng.normal(0, 2, shape), rng.random(shape)
    u = start = rng.uniform(-0.5, 1.5, shape).clip(0, 1)
    residuals = []
    for _ in range(3):
        u, last = (
            reference.aos_step(u, forcing, weight, reference.steps(shape, spacing), **constants),
            u,
        )
        residuals.append(np.linalg.norm(u - last) / np.linalg.norm(last))
    solver = AOS(max_iter=3, **constants)
    solution = minimize(forcing, weight, solver=solver, init=start, spacing=spacing)
    assert_close(solution.u, u.clip(0, 1), 5e-3)
    assert_allclose(solution.residuals, residuals, rtol=1e-3)


@given(grids(longest=20))
def test_the_thomas_solve_agrees_with_a_dense_one(grid):
    # With no forcing, a step consists of the tridiagonal solves alone. The weights span so many
    # orders of magnitude that the textbook form of the Thomas algorithm would lose its accuracy.
    shape, spacing, rng = grid
    h = reference.steps(shape, spacing)
    weight, start = 10 ** rng.uniform(-3, 8, shape), rng.random(shape)
    expected = reference.aos_step(start, 0 * start, weight, h) if h else start
    solution = minimize(0 * start, weight, solver=AOS(max_iter=1), init=start, spacing=spacing)
    assert_close(solution.u, expected, 1e-5)


@pytest.mark.parametrize("epsilon", [1, 0.01, 1e-3])
def test_the_penalty_slope_is_that_of_the_equation(epsilon):
    start = np.linspace(0, 1, 2001, dtype=np.float32)[None]
    solver = AOS(max_iter=1, tau=0.1, zeta=0.0123, epsilon=epsilon)
    forcing = np.where(start < 0.5, -1.0, 1.0)
    expected = reference.aos_step(
        start.astype(float).T, forcing.T, 0, {1: 1}, 0.1, 0.0123, epsilon
    ).T
    assert_close(minimize(forcing, 0, solver=solver, init=start).u, expected, 1e-5)


@given(grids())
def test_the_energy_is_that_of_the_solution(grid):
    shape, spacing, rng = grid
    forcing, weight = rng.normal(size=shape), rng.random(shape)
    solution = minimize(forcing, weight, solver=AOS(max_iter=5), spacing=spacing)
    expected = reference.energy(solution.u, forcing, weight, reference.steps(shape, spacing))
    assert solution.energy == pytest.approx(expected, rel=1e-5, abs=1e-4)
    assert solution.gap is None


@settings(max_examples=15)
@given(st.integers(8, 16), st.integers(2, 20), st.integers(0, 99))
def test_every_start_keeps_a_block_and_drops_a_speck(side, column, seed):
    # Both have the same forcing, so only the length of its boundary counts against the speck.
    block, speck = np.zeros((2, 30, 24), bool)
    block[3 : 3 + side, 3 : 3 + side] = speck[24:26, column : column + 2] = True
    forcing = np.where(block | speck, -1.0, 1.0)
    for start in 0 * forcing, 0 * forcing + 1, np.random.default_rng(seed).random(forcing.shape):
        mask = minimize(forcing, 1, solver=AOS(), init=start).mask
        assert mask[ndimage.binary_erosion(block)].all()
        assert not mask[~block].any()


def test_the_papers_rule_stops_at_the_first_small_residual():
    forcing = np.where(ball((20, 20), (9, 9), 5), -1.0, 1.0)
    solution = minimize(forcing, 0.1, solver=AOS(tol=1e-4, patience=None))
    assert solution.converged
    assert len(solution.residuals) == solution.iterations
    assert solution.residuals[-1] < 1e-4 <= solution.residuals[:-1].min()


def test_patience_stops_a_settled_mask():
    forcing = np.where(ball((20, 20), (9, 9), 5), -1.0, 1.0)
    unlimited = minimize(forcing, 0.1, solver=AOS(tol=0, patience=None, max_iter=300))
    with_patience = minimize(forcing, 0.1, solver=AOS(tol=0, patience=20, max_iter=300))
    assert (unlimited.iterations, unlimited.converged) == (300, False)
    assert with_patience.converged
    assert 20 <= with_patience.iterations < 100
    assert_array_equal(with_patience.mask, unlimited.mask)


def test_patience_waits_for_a_faint_object():
    disc = ball((40, 40), (20, 20), 12.4)
    solver = AOS(patience=50)
    solution = minimize(np.where(disc, -0.1, 0.1), 0.01, solver=solver, init=np.zeros((40, 40)))
    assert_array_equal(solution.mask, disc)


def test_the_threshold_makes_the_mask():
    start = np.linspace(0, 1, 30)[None]
    solution = minimize(0 * start, 0, solver=AOS(threshold=0.8), init=start)
    assert_array_equal(solution.mask, start > 0.8)


def test_nothing_to_do_converges_at_once():
    solution = minimize(np.zeros((5, 5)), 1, solver=AOS(max_iter=2**40))
    assert (solution.iterations, solution.converged, solution.energy) == (1, True, 0)


def test_pins_are_refused():
    with pytest.raises(ValueError, match=r"AOS .* forcing is infinite at \(0, 1\)"):
        minimize([[0, -np.inf]], 1, solver=AOS())


def test_overflow_is_an_error():
    with pytest.raises(ValueError, match="too large"):
        minimize(1e37 * (np.eye(6) - 0.5), 1, solver=AOS(patience=None), init=np.full((6, 6), 0.5))


@pytest.mark.parametrize("strength", [300, 1e37])
def test_a_forcing_too_strong_for_the_time_step_still_gives_the_minimum(strength):
    distance = np.hypot(*np.mgrid[-30:31, -30:31])
    forcing = np.where(distance < 20, distance - 12.5, strength)
    solution = minimize(forcing, 0.2, solver=AOS(), init=distance < 3)
    assert solution.converged
    assert (solution.mask != minimize(forcing.clip(max=9), 0.2).mask).sum() <= 8


@pytest.mark.parametrize("shape", [(150, 170), (40, 50, 60)])
def test_steps_on_a_box_give_the_mask_of_steps_on_the_whole_frame(shape):
    disc = ball(shape, np.array(shape) // 3, 7)
    forcing = np.where(disc, -1.0, 0.5) + np.random.default_rng(0).uniform(-0.4, 0.4, shape)
    found = minimize(forcing, 0.5, solver=AOS(tol=0, max_iter=400, patience=400))
    whole = minimize(forcing, 0.5, solver=AOS(tol=0, max_iter=400, patience=None))
    assert_array_equal(found.mask, whole.mask)
    assert_allclose(found.u, whole.u, atol=0.02)


def test_the_box_follows_a_mask_that_outgrows_the_negative_forcing():
    radius = np.hypot(*np.mgrid[-100:100, -100:100])
    forcing = np.where(radius < 8, -3.0, np.where(radius < 22, 0, 1))
    weight = np.maximum(3 * np.exp(-radius / 6) * (radius < 20), 0.001)
    mask = minimize(forcing, weight, solver=AOS(tau=0.1)).mask
    assert mask[radius < 17].all()
    assert not mask[radius > 23].any()


def test_a_faint_object_far_from_the_start_is_found():
    near, far = (ball((200, 200), centre, 10.4) for centre in [(30, 30), (170, 170)])
    forcing = np.where(near, -0.2, np.where(far, -0.012, 0.2))
    mask = minimize(forcing, 0.001, solver=AOS(), init=near).mask
    assert mask[ndimage.binary_erosion(near | far)].all()
