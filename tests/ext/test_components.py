"""Connected components."""

from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import grids, scattered
from scipy import ndimage

from geoseg._core.layout import Layout
from geoseg._ext import Executor
from geoseg._ext.image import components

EXECUTOR = Executor()


@given(grids(longest=20), st.booleans(), st.floats(0.2, 0.8))
def test_flooding_agrees_with_scipy(grid, corners, density):
    layout, rng = Layout.of(*grid[:2]), grid[2]
    region, markers = rng.random(layout.dims) < density, scattered(layout.dims, rng)
    joins = ndimage.generate_binary_structure(3, 3 if corners else 1)
    expected = ndimage.binary_propagation(markers & region, joins, region)
    assert_array_equal(
        components.marked_components(layout, region, markers, EXECUTOR, corners), expected
    )
