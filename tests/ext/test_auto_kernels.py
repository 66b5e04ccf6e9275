"""The default model's supporting kernels."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import blob, grids, marked, scattered
from scipy import ndimage

from geoseg._core.checks.arrays import Image
from geoseg._core.layout import Layout
from geoseg._core.patches import points_of
from geoseg._core.prepared import PreparedImage
from geoseg._core.windows import Window
from geoseg._ext import Executor
from geoseg._ext.auto import band, energy_terms
from geoseg._ext.auto.boundary import candidate_sums, face_areas
from geoseg._ext.auto.likelihood import likelihood
from geoseg._ext.image import components
from geoseg._ext.image.flipping import flip_in_place
from geoseg.models._auto.energy import Prompt, compute_features
from geoseg.models._auto.parameters import ENERGY, Energy, for_axes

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


@pytest.mark.parametrize(
    ("shape", "spacing"), [((21, 30), (1.4, 1)), ((5, 300), (1, 1)), ((9, 12, 14), (2, 1, 1.2))]
)
def test_the_energy_is_that_of_the_docs(shape, spacing):
    h, m = reference.steps(shape, spacing), len(shape)
    c = Energy(**for_axes(ENERGY, m), nearer=0.1)
    c = c._replace(marker_offset=2, marker_peak=3, anti_marker_peak=4)
    z = np.array([blob(shape, seed)[0] for seed in range(2)])
    image, z = PreparedImage(Image(z, spacing, 0, None)), reference.scale(z)
    markers, anti_markers = marked(shape, blob(shape)[1]), marked(shape, (1,) * m)
    points = (points_of(mask.reshape(image.layout.dims)) for mask in (markers, anti_markers))
    window = Window.of_box(image.layout)._replace(inner=(False,) * 5 + (True,))
    f = compute_features(Prompt(image, EXECUTOR, *points), window)

    r, a = (reference.euclidean(mask, h) for mask in (markers, anti_markers))
    slope, far = np.sqrt(reference.squared_gradient(z, h)), (r + 2) ** -(1.5 + m)
    slope += 0.03 * np.average(slope, weights=far)
    slope /= np.exp(np.average(np.log(slope), weights=far))
    near = np.exp(-(r**2) / 2) * (r < 4)
    off = np.array([plane - np.average(plane, weights=near) for plane in z])

    def gradient(v):
        differences = (reference.shifted(v, i, 1) - reference.shifted(v, i, -1) for i in h)
        return np.array([difference / h[i] for i, difference in enumerate(differences)])

    dz, dr = sum(o * gradient(o) for o in off), gradient(r)
    cos_angle = (dz * dr).sum(0) / (np.sqrt((dz**2).sum(0) * (dr**2).sum(0)) + 1e-18)
    T, L, x = reference.march(0.4 + 0.6 * slope, markers, h), f.L.reshape(shape), r + 2.5
    e = c.edge_gain * slope / (T + c.edge_memory) * np.exp(c.direction * (cos_angle - 1))
    g = 1 / (1 + e**c.sharpness)
    rho = (1 + (c.radius / x) ** 1.5) * x**-c.decay + 3 / (r + 0.5) ** (m + 0.5)
    rho += 4 * (1 + (2 / (a + 0.5)) ** 2) / (a + 0.5) ** (m - 1)
    forcing = c.distance * T - c.likelihood * L - c.balloon + 0.1 * (r + 0.5) / (r + a + 1)
    for axis, step in h.items():
        first, last = (np.indices(shape)[axis] == at for at in (0, shape[axis] - 1))
        frame = c.frame * ((1 - L.clip(-1, 1)) / 2) ** 2
        forcing += (first * frame + last * (c.side if axis == m - 1 else frame)) / step

    found = energy_terms.energy(f, c, EXECUTOR).reshape(3, *shape)
    for actual, expected in zip(found, (g, (c.floor + g) * rho, forcing * rho), strict=True):
        assert_allclose(actual, expected, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_the_likelihood_compares_the_shares_of_a_colour(channels):
    # One colour is the object's alone, one the background's, and one is 1/2 and 1/4 of them.
    kind = np.array([0, 0, 1, 1, 1, 2, 2, 2]).reshape(1, 1, 8)
    z = np.array([kind / 2] * channels, np.float32)
    inside = (np.arange(8) < 4).reshape(kind.shape).astype(np.float32)
    found = likelihood(Layout.of((1, 8), (1, 1)), z, inside, 1 - inside, EXECUTOR)
    assert_allclose(found, np.array([1, 1 / 3, -1])[kind], atol=0.1)


@given(grids())
def test_face_areas_sum_to_the_area_between_two_masks(grid):
    layout = Layout.of(*grid[:2])
    kind = grid[2].integers(3, size=layout.dims)
    expected = sum((abs(np.diff(kind**2, axis=a)) == 1).sum() / layout.h[a] for a in range(3))
    areas = face_areas(layout, kind == 0, kind == 1)
    assert_allclose([areas[kind == k].sum() for k in range(3)], [expected / 2] * 2 + [0], rtol=1e-5)


def test_the_band_has_the_papers_fit_for_local_means():
    layout, rng = Layout.of((6, 9), (1, 1)), np.random.default_rng(0)
    z, c1, c2 = rng.random((3, 2, *layout.dims), np.float32)
    share, ones = rng.random(layout.dims, np.float32), np.ones_like(z[:1])
    line = band.discriminant(layout, np.vstack([ones, c1, 3 * ones, 3 * c2]), share, 0.5, 0)
    fit = ((z - c1) ** 2 - (z - c2) ** 2).sum(0) / (2 * ((c1 - c2) ** 2).sum(0))
    forcing = share.copy()
    band.add_fit_in_place(layout, z, line, 7, forcing, EXECUTOR)
    assert_allclose(forcing, share + 7 * fit.clip(-1, 1), atol=1e-4)


@given(grids(longest=20), st.tuples(*[st.booleans()] * 3))
def test_flipping(grid, flips):
    layout = Layout.of(*grid[:2])
    flipped = (array := grid[2].random(layout.dims, np.float32)).copy()
    flip_in_place(layout, flips, [flipped], EXECUTOR)
    assert_array_equal(flipped, np.flip(array, np.flatnonzero(flips).tolist()))


@pytest.mark.parametrize("shape", [(21, 30), (9, 12, 14)])
def test_a_candidates_sums(shape):
    z, centre = blob(shape)
    image = PreparedImage(Image(z, (2, 1, 1.5)[: len(shape)], None, None))
    layout, points = image.layout, points_of(marked(shape, centre).reshape(image.layout.dims))
    window = Window.of_box(layout)._replace(inner=(False, False, False, True, True, False))
    f = compute_features(Prompt(image, EXECUTOR, points, points[:0]), window)
    g = np.random.default_rng(0).random(layout.dims, np.float32)
    mask = (f.r < 3) | (g < 0.02) | (np.indices(layout.dims)[2] == 0)
    areas = face_areas(layout, mask, ~mask)
    around = ~mask & (f.r < 1.5 * np.average(f.r, weights=areas) + 2)
    expected = {
        "area": areas.sum(),
        "g": (areas * g).sum(),
        "strong": areas[g <= 0.3].sum(),
        "path_cost": (areas * f.T / (f.r + 1)).sum(),
        "r": (areas * f.r).sum(),
        "on_sides": mask[:, -1].sum() / layout.h[1] + mask[..., 0].sum() / layout.h[2],
        "cells": mask.sum(),
        "near_markers": (f.r[mask] < 1.1).sum(),
        "around": around.sum(),
        "log_G": np.log(f.slope[around]).sum(),
    }
    assert candidate_sums(f, mask, g) == pytest.approx(expected, rel=1e-4)
