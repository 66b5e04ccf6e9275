"""Any form of one input gives one result, and bad input is refused by name."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN, ball, grids, marked, scattered

import geoseg
from geoseg.models import AutoGeodesic, Geodesic, Nguyen
from geoseg.solvers import AOS, PrimalDual

MODELS = [AutoGeodesic(), Geodesic()]


@pytest.fixture(params=MODELS, ids=lambda model: type(model).__name__)
def segment(request):
    return lambda *args, **kwargs: geoseg.segment(*args, model=request.param, **kwargs)


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


BINARY = FIRST | TWIN
FORMS = {
    "Fortran order": np.asfortranarray(DISCS),
    "reversed view": DISCS[::-1, ::-1].copy()[::-1, ::-1],
    "strided view": DISCS.repeat(2, axis=1)[:, ::2],
    "unaligned": unaligned(DISCS),
    "lists": DISCS.tolist(),
    "bool": BINARY,
    **{dtype: (100 * DISCS).astype(dtype) for dtype in np.typecodes["AllInteger"] + "efdg"},
    "big-endian": DISCS.astype(">f4"),
    "full int8": np.where(BINARY, 127, -128).astype(np.int8),
    "large int64": BINARY + np.int64(2**62),
    "full int64": np.where(BINARY, 2**63 - 1, -(2**63)),
    "large uint64": BINARY + np.uint64(2**64 - 2),
    "full float64": np.where(BINARY, 1.7e308, -1.7e308),
    "subnormal": BINARY * 5e-324,
    "subnormal float32": BINARY * np.float32(1e-45),
}


@pytest.mark.parametrize("form", FORMS)
def test_dtype_layout_and_unit_do_not_matter(segment, form):
    result = segment(FORMS[form], MARKER)
    assert_array_equal(result.u, segment(DISCS, MARKER).u)
    assert_array_equal(result.mask, FIRST)


@pytest.mark.parametrize(
    "markers",
    [
        [MARKER],
        np.array(MARKER),
        (11.6, 48.4),
        [MARKER, MARKER],
        marked(DISCS.shape, MARKER),
        np.asfortranarray(marked(DISCS.shape, MARKER)),
        255 * marked(DISCS.shape, MARKER).astype(np.uint8),
        marked(DISCS.shape, MARKER).astype(float),
    ],
)
def test_every_form_of_a_marker(segment, markers):
    assert_array_equal(segment(DISCS, markers).u, segment(DISCS, MARKER).u)


@pytest.mark.parametrize("none", [[], np.empty((0, 2)), np.zeros(DISCS.shape, bool)])
def test_an_empty_set_of_markers(segment, none):
    assert_array_equal(segment(DISCS, MARKER, none).u, segment(DISCS, MARKER).u)
    with pytest.raises(ValueError, match="markers is empty"):
        segment(DISCS, none)


@pytest.mark.parametrize("markers", [[(12, 46), (12, 50)], [(10, 46), (12, 48), (14, 50)]])
def test_markers_that_enclose_nothing(segment, markers):
    assert_array_equal(segment(DISCS, markers).mask, FIRST)


def test_a_marker_ringed_by_anti_markers(segment):
    ring = ball(DISCS.shape, (30, 40), 3) & ~ball(DISCS.shape, (30, 40), 1)
    mask = segment(DISCS, [MARKER, (30, 40)], ring).mask
    assert mask[FIRST].all()
    assert not mask[ring].any()


def test_no_input_is_changed(segment):
    inputs = [DISCS.astype(np.float32), FIRST.copy(), TWIN.copy(), FIRST.astype(np.float32)]
    before = [array.copy() for array in inputs]
    for writeable in True, False:
        for array in inputs:
            array.flags.writeable = writeable
        image, markers, anti_markers, init = inputs
        segment(image, markers, anti_markers, init=init)
        geoseg.minimize(image, init, init=init)
        geoseg.fast_marching(image, markers)
        geoseg.smooth(image)
        assert_array_equal(inputs, before)


@pytest.mark.parametrize("axis", range(3))
def test_an_axis_of_length_one_is_ignored(segment, axis):
    marker, spacing = np.insert(MARKER, axis, 0), np.insert([2.0, 2.0], axis, 0.1)
    result = segment(np.expand_dims(DISCS, axis), marker, spacing=spacing)
    assert_array_equal(result.u, np.expand_dims(segment(DISCS, MARKER).u, axis))


def test_one_spacing_serves_every_axis(segment):
    assert_array_equal(segment(DISCS, MARKER, spacing=0.3).u, segment(DISCS, MARKER).u)


def test_degenerate_images(segment):
    assert np.isfinite(segment(np.ones((9, 9)), (4, 4)).u).all()
    assert segment(DISCS, np.ones(DISCS.shape, bool)).mask.all()
    assert segment(DISCS, (39, 63)).distance[39, 63] == 0
    assert segment([[5]], (0, 0)).mask.all()


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=40)
@given(grid=grids(longest=9), channels=st.integers(1, 4))
def test_any_small_image_gives_a_sound_result(model, grid, channels):
    shape, spacing, rng = grid
    markers = scattered(shape, rng)
    image, anti_markers = rng.integers(4, size=(*shape, channels)), scattered(shape, rng) & ~markers
    result = geoseg.segment(
        image, markers, anti_markers, spacing=spacing, channel_axis=-1, model=model
    )
    assert result.mask.shape == result.distance.shape == shape
    assert 0 <= result.u.min() <= result.u.max() <= 1
    assert 0 <= result.distance.min() <= result.distance.max() <= 1
    assert np.isfinite(result.energy)


def with_pixel(value):
    image = DISCS.copy()
    image[3, 7] = value
    return image


COLOUR = np.stack([DISCS] * 3, axis=-1)
BAD_ARGUMENTS = [
    ({"markers": (-2, 3)}, r"markers has the point \(-2, 3\), outside"),
    ({"markers": [MARKER, (40, 0)]}, r"markers has the point \(40, 0\), outside"),
    ({"markers": (48, 12)}, r"points are \(row, column\)"),
    ({"markers": (1e300, 0)}, "markers has the point"),
    ({"markers": (np.nan, 3)}, "markers has a point that is not finite"),
    ({"markers": None}, "markers is empty"),
    ({"markers": 5}, "markers must be a mask"),
    ({"markers": "12,48"}, "markers must hold real numbers"),
    ({"markers": [(1, 2), (3,)]}, "markers is not a regular array"),
    ({"markers": np.array([True, False])}, "markers must be a mask"),
    ({"markers": FIRST.T}, r"markers must be a mask of shape \(40, 64\)"),
    ({"markers": with_pixel(np.nan)}, r"markers .* NaN at pixel \(3, 7\)"),
    ({"image": np.ones((3, 2)), "markers": np.ones((3, 2), int)}, "could be a mask or"),
    ({"anti_markers": (0, 64)}, "anti_markers has the point"),
    ({"anti_markers": FIRST}, r"pixel \(12, 48\) is in both markers and anti_markers"),
    ({"image": with_pixel(np.nan)}, r"image must be finite, but it is NaN at pixel \(3, 7\)"),
    ({"image": with_pixel(-np.inf)}, r"image must be finite, but it is -inf"),
    ({"image": DISCS + 0j}, "image must hold real numbers, not complex"),
    ({"image": None}, "image must hold real numbers"),
    ({"image": np.ma.masked_less(DISCS, 0.5)}, "image has masked values"),
    ({"image": np.ones((2, 2, 2, 2))}, "image must be 2-D or 3-D, but it is 4-D"),
    ({"image": np.ones(9)}, "image must be 2-D or 3-D, but it is 1-D"),
    ({"image": np.ones((0, 4))}, "image is empty"),
    ({"image": np.ones((4, 4, 0)), "channel_axis": -1}, "image is empty"),
    ({"image": COLOUR}, "channel_axis=-1"),
    ({"image": COLOUR, "markers": FIRST}, "channel_axis=-1"),
    ({"image": COLOUR, "channel_axis": 3}, "channel_axis is 3"),
    ({"image": COLOUR, "channel_axis": True}, "channel_axis must be an integer"),
    ({"channel_axis": 0}, "without its channel_axis"),
    ({"spacing": (1, 1, 1)}, "spacing must be one number or 2"),
    ({"spacing": (1, 0)}, "spacing must be between"),
    ({"spacing": (1, np.nan)}, "spacing must be between"),
    ({"spacing": (1e-9, 1)}, "spacing .* differs"),
    ({"window": (1, 1)}, "window must have low < high"),
    ({"window": 400}, "window must be a pair"),
    ({"window": (0, np.inf)}, "window must be between"),
    ({"init": FIRST.T}, "init must have the shape"),
    ({"init": with_pixel(2)}, r"init must be between 0 and 1, but it is 2.0 at pixel \(3, 7\)"),
    ({"model": Geodesic}, "model must be an instance"),
    ({"solver": "aos"}, "solver must be an instance"),
    ({"workers": 0}, "workers must be positive"),
    ({"callback": 3}, "callback must be callable"),
]


@pytest.mark.parametrize(("arguments", "message"), BAD_ARGUMENTS)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        geoseg.segment(**{"image": DISCS, "markers": MARKER} | arguments)


@pytest.mark.parametrize(
    ("forcing", "weight", "message"),
    [
        (with_pixel(np.nan), 1, r"forcing .* NaN at pixel \(3, 7\)"),
        (with_pixel(1e300), 1, "forcing has values too large"),
        (DISCS, -1, "weight must be between"),
        (DISCS, with_pixel(-1), r"weight .* at pixel \(3, 7\)"),
        (DISCS, with_pixel(np.inf), "weight must be finite"),
        (DISCS, DISCS.T, "weight must have the shape"),
    ],
)
def test_a_bad_energy_is_refused_by_name(forcing, weight, message):
    with pytest.raises(ValueError, match=message):
        geoseg.minimize(forcing, weight)


SETTINGS = [*(getattr(geoseg.models, n)() for n in geoseg.models.__all__), AOS(), PrimalDual()]


@pytest.mark.parametrize(
    ("settings", "name"), [(s, field.name) for s in SETTINGS for field in dataclasses.fields(s)]
)
def test_every_setting_is_checked_and_frozen(settings, name):
    for bad in -1000, np.nan, np.inf, 10**400, "1", True:
        with pytest.raises((ValueError, TypeError), match=name):
            dataclasses.replace(settings, **{name: bad})
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(settings, name, 1)


def test_settings_compare_by_value():
    assert {Geodesic(lam=[1, 2], sweeps=np.int8(3))} == {Geodesic(lam=(1.0, 2.0), sweeps=3)}


def test_a_list_of_tuples_is_always_points():
    distance = geoseg.fast_marching(np.ones((2, 2)), [(0, 0), (1, 1)])
    assert_array_equal(distance == 0, np.eye(2))


@pytest.mark.parametrize(
    "call",
    [
        lambda huge: geoseg.segment(huge, (0, 0, 0)),
        lambda huge: geoseg.geodesic_distance(huge, (0, 0, 0)),
        lambda huge: geoseg.fast_marching(huge, (0, 0, 0)),
        lambda huge: geoseg.minimize(huge, 1),
        lambda huge: geoseg.polygon([(0, 0, 0), (0, 0, 1), (0, 1, 0)], huge.shape),
        geoseg.smooth,
        geoseg.Segmenter,
    ],
)
def test_too_many_pixels_are_refused_with_nothing_allocated(call):
    huge = np.broadcast_to(np.uint8(1), (1300,) * 3)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"limit of 2\*\*31 - 1"):
            call(huge)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["markers", "prior"])
def test_a_label_image_counts_as_one_mask_with_a_warning(name):
    labels, given = FIRST + 2 * TWIN, {"markers": MARKER}
    with pytest.warns(UserWarning, match=f"{name} has several values.*`{name} == 1`") as caught:
        found = geoseg.segment(DISCS, **given | {name: labels})
    assert [each.filename for each in caught] == [__file__]
    assert_array_equal(found.mask, geoseg.segment(DISCS, **given | {name: 7 * (labels != 0)}).mask)


def test_each_label_is_an_anti_marker_for_a_model_that_needs_them():
    image, strokes = np.tile(np.arange(64) > 30, (40, 1)), np.zeros((40, 64), int)
    strokes[10:30, 10], strokes[10:30, 50] = 1, 2
    assert_array_equal(geoseg.segment_labels(image, strokes, model=Nguyen()), 1 + image)
