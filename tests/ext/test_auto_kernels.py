"""The default model's supporting kernels."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import assert_close, blob, grids, marked, scattered
from scipy import ndimage

from geoseg._core.layout import Layout
from geoseg._core.resampling import blurred, resampled
from geoseg._ext import Executor
from geoseg._ext.auto import band, energy_terms, features
from geoseg._ext.image import components
from geoseg.models._auto.parameters import EDIT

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


def test_enlarging_is_linear_and_shrinking_keeps_a_ramp():
    small = np.random.default_rng(0).random((5, 7, 9), np.float32)
    expected = ndimage.zoom(small, (2, 3, 13 / 9), order=1, grid_mode=True, mode="nearest")
    assert_allclose(resampled(small, (10, 21, 13), EXECUTOR), expected, atol=1e-6)
    ramp = np.arange(40, dtype=np.float32).reshape(1, 1, 40)
    assert_allclose(resampled(ramp, (1, 1, 10), EXECUTOR).ravel()[1:-1], np.arange(5.5, 35, 4))


def test_blurring_is_gaussian_in_the_grids_units():
    image = np.random.default_rng(0).random((1, 30, 40), np.float32)
    expected = ndimage.gaussian_filter(image, (0, 1, 2), truncate=3)
    found = blurred(image, 2, Layout.of((30, 40), (2, 1)), EXECUTOR)
    assert_allclose(found[:, 3:-3, 6:-6], expected[:, 3:-3, 6:-6], atol=1e-6)


def barrier(values, start):
    found, faces = np.where(start, values, np.inf), ndimage.generate_binary_structure(start.ndim, 1)
    while (
        lower := np.maximum(values, ndimage.minimum_filter(found, footprint=faces)) < found
    ).any():
        found[lower] = np.maximum(values, ndimage.minimum_filter(found, footprint=faces))[lower]
    return found


@pytest.mark.parametrize(
    ("shape", "spacing"), [((21, 30), (1.4, 1)), ((5, 300), (1, 1)), ((9, 12, 14), (2, 1, 1.2))]
)
def test_the_energy_is_that_of_the_docs(shape, spacing):
    layout, h, t = Layout.of(shape, spacing), reference.steps(shape, spacing), EDIT
    z = np.array([blob(shape, seed)[0] for seed in range(2)], np.float32)
    markers, anti_markers = marked(shape, blob(shape)[1]), marked(shape, (1,) * len(shape))
    r, a = (reference.euclidean(mask, h) for mask in (markers, anti_markers))
    slope, far = np.sqrt(reference.squared_gradient(z, h)) + 1e-4, (r + 2) ** -(1.5 + len(h))
    contrast = np.exp(np.average(np.log(slope), weights=far))
    near = np.exp(-(r**2)) * (r < 3)
    off = np.array([plane - np.average(plane, weights=near) for plane in z])

    def gradient(v):
        differences = (reference.shifted(v, i, 1) - reference.shifted(v, i, -1) for i in h)
        return np.array([difference / h[i] for i, difference in enumerate(differences)])

    rise, away = sum(o * gradient(o) for o in off), gradient(r)
    cos_angle = (rise * away).sum(0) / (np.sqrt((rise**2).sum(0) * (away**2).sum(0)) + 1e-15)
    slope, d = slope / contrast, np.sqrt((off**2).mean(0)) / contrast
    d = barrier(d, r < 1.5)
    T = reference.march(t.flat_cost + np.sqrt(slope), markers, h)
    x, m = r + 2.5, len(h)
    e = t.edge_gain * slope * np.sqrt(r + 1) / (T + t.edge_memory) * (1 + d / 10) ** t.depth
    e *= np.exp(t.slant * (abs(cos_angle) - 1) + t.backwards * (cos_angle - 1))
    g = t.floor + t.near_weight / x**2 + 1 / (1 + e**t.sharpness)
    rho = (1 + (t.radius / x) ** 1.5) * x**-t.decay + 3 / (r + 0.5) ** (m + 0.5)
    rho += 4 * (1 + (2 / (a + 0.5)) ** 2) / (a + 0.5) ** (m - 1)
    forcing = rho * t.affinity * (d - t.tolerance) / (d + t.tolerance)

    for axis, step in h.items():
        at_frame = np.isin(np.indices(shape)[axis], (0, shape[axis] - 1))
        forcing += rho * t.frame * (d / (d + t.tolerance)) ** 2 * at_frame / step

    def field(values):
        return values.astype(np.float32).reshape(*values.shape[:-m], *layout.dims)

    excluded = np.zeros(layout.dims, bool)
    maps, cost = features.features_and_cost(layout, field(z), field(r), excluded, t, EXECUTOR)
    assert_close(cost, field(t.flat_cost + np.sqrt(slope)), 1e-4)
    geometry = {"offset": 2, "marker_peak": 3, "anti_marker_peak": 4, "inner": [0] * 6}
    found = energy_terms.energy(
        layout, t, geometry, field(r), maps, field(T), field(a), excluded, EXECUTOR
    )
    for actual, expected in zip(found, (g * rho, rho, forcing), strict=True):
        assert_allclose(actual, field(expected), rtol=1e-3, atol=1e-4)


def test_the_band_has_the_papers_fit_for_local_means():
    layout, rng = Layout.of((6, 9), (1, 1)), np.random.default_rng(0)
    z, c1, c2 = rng.random((3, 2, *layout.dims), np.float32)
    share, ones = rng.random(layout.dims, np.float32), np.ones_like(z[:1])
    line = band.discriminant(layout, np.vstack([ones, c1, 3 * ones, 3 * c2]), share, 0.5, 0)
    fit = ((z - c1) ** 2 - (z - c2) ** 2).sum(0) / (2 * ((c1 - c2) ** 2).sum(0))
    expected = 7 * fit.clip(-1, 1) + 2 * (0.5 - share)
    expected[share < 0.1], expected[share > 0.9] = np.inf, -np.inf
    assert_allclose(band.forcing(layout, z, line, share, 7, 2, 0.1, EXECUTOR), expected, atol=1e-4)
