"""The Euclidean distance transform, and the geodesic distance."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import DISCS, GRIDS, MARKER, assert_close, blob, grids, marked, scattered

from geoseg import geodesic_distance
from geoseg._core.layout import Layout
from geoseg._ext import Executor
from geoseg._ext.marching import euclidean


@given(grids(longest=20), st.sampled_from([1, 4, 200]))
def test_the_euclidean_transform_is_exact(grid, most):
    shape, spacing, rng = grid
    sources, layout = scattered(shape, rng, most), Layout.of(shape, spacing)
    distance = euclidean.distance(layout, sources.reshape(layout.dims).view("u1"), Executor())
    expected = reference.euclidean(sources, reference.steps(shape, spacing))
    assert_allclose(distance.reshape(shape), expected, rtol=1e-6)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.parametrize("has_anti_marker", [False, True])
def test_agrees_with_the_reference(shape, spacing, has_anti_marker):
    image, centre = blob(shape)
    markers = marked(shape, centre)
    anti_markers = marked(shape, (0,) * len(shape)) if has_anti_marker else None
    z, h = reference.scale(image)[None], reference.steps(shape, spacing)
    expected = reference.geodesic_distance(z, markers, anti_markers, h)
    assert_close(geodesic_distance(image, markers, anti_markers, spacing=spacing), expected, 5e-3)


def test_colour_agrees_with_the_reference():
    planes, markers = np.stack([blob((20, 31), s)[0] for s in range(3)]), marked((20, 31), (9, 9))
    expected = reference.geodesic_distance(reference.scale(planes), markers, None, {0: 1, 1: 1})
    assert_close(geodesic_distance(planes, markers, channel_axis=0), expected, 5e-3)


def test_the_unit_of_spacing_does_not_matter():
    in_metres = geodesic_distance(DISCS, MARKER, spacing=(2e-3, 1e-3))
    assert_array_equal(in_metres, geodesic_distance(DISCS, MARKER, spacing=(2, 1)))


def test_a_maximum_of_zero_gives_a_distance_of_zero():
    assert not geodesic_distance(DISCS, np.ones(DISCS.shape, bool)).any()
    assert not geodesic_distance(0 * DISCS, MARKER, cost_floor=0, euclidean_weight=0).any()
