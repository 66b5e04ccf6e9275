"""Polygons, convex hulls and the scores of overlap."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import marked
from scipy.optimize import nnls

from geoseg import dice, polygon, tanimoto
from geoseg._core.layout import Layout
from geoseg._ext import Executor
from geoseg._ext.image.hull import convex_hull

POINTS = st.tuples(st.integers(-3, 12), st.integers(-3, 14))


def is_in_polygon(vertices, row, column):
    """Apply the even-odd rule in exact integers. A pixel on an edge counts as inside."""
    inside = False
    for (r0, c0), (r1, c1) in zip(vertices, vertices[1:] + vertices[:1], strict=True):
        cross = (r1 - r0) * (column - c0) - (c1 - c0) * (row - r0)
        if cross == 0 and (row - r0) * (row - r1) <= 0 and (column - c0) * (column - c1) <= 0:
            return True
        inside ^= (r0 > row) != (r1 > row) and (cross > 0) == (r1 > r0)
    return inside


@given(st.lists(POINTS, min_size=2, max_size=7))
def test_any_polygon_follows_the_even_odd_rule(vertices):
    vertices = [(4, 4), *vertices]
    expected = [[is_in_polygon(vertices, row, column) for column in range(12)] for row in range(10)]
    assert_array_equal(polygon(vertices, (10, 12)), expected)


def test_fractional_vertices():
    square = polygon([(0.5, 0.5), (0.5, 2.5), (1.5, 2.5), (1.5, 0.5)], (3, 4))
    assert_array_equal(square, marked((3, 4), (1, 1), (1, 2)))


@pytest.mark.parametrize("axis", range(3))
def test_a_polygon_on_one_slice_of_a_volume(axis):
    vertices = np.array([(1, 1), (1, 6), (5, 2)])
    volume = polygon(np.insert(vertices, axis, 3, axis=1), (8, 8, 8))
    assert_array_equal(volume.take(3, axis), polygon(vertices, (8, 8)))
    assert volume.sum() == volume.take(3, axis).sum()


@pytest.mark.parametrize(
    ("points", "shape", "message"),
    [
        ([(0, 0), (1, 1)], (5, 5), "three or more"),
        ([(0, 0), (1, 1), (0, 1)], (5, 5, 5), r"points \(slice, row, column\)"),
        ([(0, 0, 0), (1, 1, 1), (2, 0, 1)], (5, 5, 5), "one slice"),
        ([(7, 0, 0), (7, 1, 1), (7, 0, 1)], (5, 5, 5), "slice 7"),
        ([(7, 7), (9, 7), (9, 9)], (5, 5), "enclose no pixel"),
        ([(0, 0), (1, np.inf), (0, 1)], (5, 5), "not finite"),
        ([(0, 0), (1, 1e300), (0, 1)], (5, 5), "within"),
        ([(0, 0), (1, 1), (0, 1)], (5, -5), "shape"),
    ],
)
def test_a_bad_polygon_is_refused(points, shape, message):
    with pytest.raises(ValueError, match=message):
        polygon(points, shape)


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 8)), min_size=1, max_size=6))
def test_the_hull_is_the_convex_combinations_of_the_points_on_their_slice(points):
    basis = np.array([(*point, 1) for point in set(points)], float).T
    expected = [[nnls(basis, [r, c, 1.0])[1] < 1e-8 for c in range(9)] for r in range(8)]
    mask = marked((2, 8, 9), *[(1, *point) for point in points])
    hull = convex_hull(Layout.of(mask.shape, (1, 1, 1)), mask, Executor())
    assert_array_equal(hull[1], expected)
    assert not hull[0].any()


def test_overlap_scores():
    a, b = [[0, 255, 255, 255]], [[1, 1, 0, 0]]
    assert (tanimoto(a, b), dice(a, b)) == (0.25, 0.4)
    assert tanimoto([[0]], [[0]]) == dice([[0]], [[0]]) == 1
    with pytest.raises(ValueError, match="b must have the shape"):
        dice(a, [[1]])
