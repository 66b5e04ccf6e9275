"""Fast marching, against two other implementations and the properties of its equation."""

import eikonalfm
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import GRIDS, assert_close, grids, marked, scattered

from geoseg import fast_marching

inf = np.inf
both_precisions = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def random_cost(shape, rng, decades=3):
    return 10 ** rng.uniform(-decades, decades, shape)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-6), (np.float64, 1e-8)])
def test_agrees_with_the_reference(shape, spacing, dtype, tolerance):
    rng = np.random.default_rng(0)
    cost, sources = random_cost(shape, rng, 1).astype(dtype), scattered(shape, rng)
    expected = reference.march(cost.astype(float), sources, dict(enumerate(spacing)))
    distance = fast_marching(cost, sources, spacing=spacing)
    assert distance.dtype == dtype
    assert_close(distance, expected, tolerance)


@pytest.mark.parametrize(
    ("shape", "spacing"), [((300, 401), (0.7, 1.9)), ((31, 60, 57), (2.5, 0.7, 0.8))]
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-5), (np.float64, 1e-8)])
def test_agrees_with_eikonalfm(shape, spacing, dtype, tolerance):
    cost, source = random_cost(shape, np.random.default_rng(1), 1), tuple(n // 3 for n in shape)
    expected = eikonalfm.fast_marching(1 / cost, source, spacing, 1)
    assert_close(fast_marching(cost.astype(dtype), source, spacing=spacing), expected, tolerance)


@given(grids())
def test_satisfies_the_discrete_equation(grid):
    shape, spacing, rng = grid
    cost, sources = random_cost(shape, rng), scattered(shape, rng)
    distance = fast_marching(cost, sources, spacing=spacing)
    assert not distance[sources].any()
    assert_allclose(reference.upwind_slope(distance, spacing)[~sources], cost[~sources], rtol=1e-6)


@given(grids(), st.sampled_from([1e-200, 1e-3, 7.0, 1e200]))
def test_scales_with_the_cost(grid, factor):
    shape, spacing, rng = grid
    cost, sources = random_cost(shape, rng), scattered(shape, rng)
    expected = factor * fast_marching(cost, sources, spacing=spacing)
    assert_allclose(fast_marching(factor * cost, sources, spacing=spacing), expected, rtol=1e-9)


@given(grids())
def test_commutes_with_flips_and_transposes(grid):
    shape, spacing, rng = grid
    cost, sources = random_cost(shape, rng), scattered(shape, rng)
    order, flipped = rng.permutation(len(shape)), rng.integers(len(shape))

    def move(array):
        return np.flip(array, flipped).transpose(order)

    moved = fast_marching(move(cost), move(sources), spacing=np.array(spacing)[order])
    assert_allclose(moved, move(fast_marching(cost, sources, spacing=spacing)), rtol=1e-9)


@given(grids(), st.floats(0, 1))
def test_max_distance_only_cuts_the_answer_off(grid, share):
    shape, spacing, rng = grid
    cost, sources = random_cost(shape, rng, 1), scattered(shape, rng)
    whole = fast_marching(cost, sources, spacing=spacing)
    limit = share * whole.max() * 1.001
    cut = fast_marching(cost, sources, spacing=spacing, max_distance=limit)
    assert_allclose(cut, np.where(whole <= limit, whole, inf), rtol=1e-12)


@both_precisions
@given(grid=grids())
def test_infinite_and_zero_costs_are_the_limits_of_large_and_small_ones(dtype, grid):
    shape, spacing, rng = grid
    cost, sources = rng.choice([0, 1, 2, inf], shape), scattered(shape, rng)
    limit = fast_marching(cost.clip(1e-12, 1e9), sources, spacing=spacing)
    distance = fast_marching(cost.astype(dtype), sources, spacing=spacing)
    assert_allclose(distance, np.where(limit < 1e7, limit, inf), rtol=1e-5, atol=1e-8)


@both_precisions
def test_a_costly_pixel_is_reached_from_two_sides(dtype):
    distance = fast_marching(np.array([[1, 1000], [1, 1]], dtype), (0, 0))
    assert_allclose(distance, [[0, 708.106], [1, 2]], rtol=1e-6)


@both_precisions
def test_the_source_is_the_only_local_minimum_over_six_decades_of_cost(dtype):
    distance = fast_marching(random_cost((33, 47), np.random.default_rng(2)).astype(dtype), (5, 9))
    assert np.isfinite(distance).all()
    assert_array_equal(reference.upwind_slope(distance, (1, 1)) == 0, marked((33, 47), (5, 9)))


def test_an_infinite_cost_stops_the_front():
    assert_array_equal(fast_marching([[1, 1, inf, 1, 1]], (0, 0)), [[0, 1, inf, inf, inf]])


@pytest.mark.parametrize("bad", [-1, -inf, np.nan])
def test_a_bad_cost_is_refused_with_its_first_pixel(bad):
    cost = np.ones((4, 5))
    cost[1, 3] = cost[2, 0] = bad
    with pytest.raises(ValueError, match=r"cost .* at pixel \(1, 3\)"):
        fast_marching(cost, (0, 0))


def test_spacing_is_in_array_order_and_the_callers_unit():
    distance = fast_marching(np.ones((3, 4)), (0, 0), spacing=(2.5, 0.3))
    assert_allclose(distance[[2, 0, 1], [0, 3, 1]], [5, 0.9, 2.61365], rtol=1e-5)


def test_an_oblique_distance_is_not_a_graph_distance():
    assert fast_marching(np.ones((201, 201)), (100, 100))[140, 196] == pytest.approx(104, rel=0.02)


def test_steps_too_small_for_float32_to_add_still_reach_every_pixel():
    cost = np.full((200, 200), 1e-6, np.float32)
    cost[:3, :3] = 1e6
    assert np.isfinite(fast_marching(cost, (0, 0))).all()


def test_a_distance_past_the_dtype_is_inf():
    distance = fast_marching(np.full((1, 4), 2e38, np.float32), (0, 0))
    assert_array_equal(np.isinf(distance), [[False, False, True, True]])


@both_precisions
def test_a_wide_front_of_equal_distances(dtype):
    cost, sources = np.ones((300, 400), dtype), np.indices((300, 400))[1] < 100
    cost[:, :200] = 0
    assert_allclose(fast_marching(cost, sources), (np.indices(cost.shape)[1] - 199).clip(0))


@both_precisions
def test_a_narrow_front_ahead_of_many_equal_distances(dtype):
    cost, sources = np.ones((5, 3000), dtype), np.zeros((5, 3000), bool)
    cost[2::2], cost[3], sources[0], sources[3, 0] = inf, 2.0**-20, True, True
    distance = fast_marching(cost, sources)
    assert_allclose(distance[[1, 3]], [np.ones(3000), 2.0**-20 * np.arange(3000)], rtol=1e-6)
