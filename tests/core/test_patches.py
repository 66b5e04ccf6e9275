"""Patches: masks that are stored only within their bounding box."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import grids, scattered

from geoseg._core.layout import Layout
from geoseg._core.patches import Patch, points_of


@given(grids(), st.booleans(), st.booleans(), st.booleans())
def test_a_patch_acts_as_its_whole_mask(grid, value, with_first, with_second):
    layout, rng = Layout.of(*grid[:2]), grid[2]
    a, b = scattered(layout.dims, rng) & with_first, scattered(layout.dims, rng) & with_second
    everywhere = tuple(slice(0, n) for n in layout.dims)
    assert_array_equal(Patch.of(a).at(points_of(b | a)), a[b | a])
    assert_array_equal(
        Patch.of(a).changed(Patch.of(b), value).on(everywhere), np.where(b, value, a)
    )
