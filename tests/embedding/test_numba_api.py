"""The Numba interface, which calls the library through the Cython interface."""

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_array_equal
from samples import blob, marked

import geoseg
from geoseg import cython_api, numba_api
from geoseg.solvers import AOS, PrimalDual

IMAGE = blob((9, 20, 23))[0].astype(np.float32)
MARKERS, ANTI_MARKERS = marked(IMAGE.shape, (4, 10, 11)), marked(IMAGE.shape, (0, 0, 0))
SPACING = (3.0, 0.7, 0.9)


@njit
def call_each_function(image, markers, anti_markers):
    weight, colour = np.full(image.shape, 0.3), np.stack((image, image * image))
    return (
        numba_api.fast_marching(np.abs(image), markers, SPACING),
        numba_api.fast_marching(weight, markers),
        numba_api.smooth(colour, SPACING, (cython_api.BETA, 2.5), channel_axis=0),
        numba_api.geodesic_distance(colour, markers, anti_markers, SPACING),
        numba_api.aos(np.float32(0.5) - image, weight, markers)[0],
        numba_api.primal_dual(np.float32(0.5) - image, weight)[0],
        numba_api.segment_geodesic(image, markers, options=(cython_api.THETA, 2))[0],
    )


def test_compiled_code_gets_pythons_results_from_any_memory_order():
    colour = {"image": np.stack((IMAGE, IMAGE**2)), "spacing": SPACING, "channel_axis": 0}
    expected = (
        geoseg.fast_marching(abs(IMAGE), MARKERS, spacing=SPACING),
        geoseg.fast_marching(np.full(IMAGE.shape, 0.3), MARKERS),
        geoseg.smooth(**colour, beta=2.5),
        geoseg.geodesic_distance(**colour, markers=MARKERS, anti_markers=ANTI_MARKERS),
        geoseg.minimize(0.5 - IMAGE, 0.3, solver=AOS(), init=MARKERS).u,
        geoseg.minimize(0.5 - IMAGE, 0.3, solver=PrimalDual()).u,
        geoseg.segment(IMAGE, MARKERS, model=geoseg.models.Geodesic(theta=2)).mask,
    )
    found = call_each_function(*map(np.asfortranarray, (IMAGE, MARKERS, ANTI_MARKERS)))
    for ours, pythons in zip(found, expected, strict=True):
        assert_array_equal(ours, pythons, strict=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"image": IMAGE * np.float32(np.nan)}, "image must be finite"),
        ({"image": IMAGE[1:].copy()}, "markers must have the shape"),
        ({"anti_markers": MARKERS[1:].copy()}, "mask must have the shape"),
        ({"spacing": np.ones(2)}, "one number for each axis"),
        ({"options": np.ones(1)}, "pairs"),
        ({"options": np.array([cython_api.BETA, -1.0])}, "out of its range"),
    ],
)
def test_an_error_says_what_is_wrong(change, message):
    given = {"image": IMAGE, "markers": MARKERS, "anti_markers": ANTI_MARKERS}
    given |= {"spacing": np.ones(3), "options": np.ones(0)}
    with pytest.raises(ValueError, match=message):
        numba_api.geodesic_distance(**given | change)
