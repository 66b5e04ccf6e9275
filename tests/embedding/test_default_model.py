"""The default model from C, Cython and Numba."""

import ctypes
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from libgeoseg import (
    LIBRARY,
    UNWRITTEN,
    C,
    Poll,
    Segmenter,
    call,
    call_with_segmenter,
    default_model_arguments,
    options,
)
from numba import njit
from numpy.testing import assert_array_equal
from samples import ball, noisy, textured

import geoseg
from geoseg import cython_api, numba_api
from geoseg.models import AutoGeodesic
from geoseg.solvers import PrimalDual


def scan(shape):
    """Return an int16 image, the mask of its object, and the object's centre.

    The object is hard to see, so that any difference between two interfaces changes the mask.
    """
    centre = np.array(shape) // 2
    inside = ball(shape, centre, max(shape) / 4)
    image = noisy(inside + 0.4 * textured(shape, np.random.default_rng(0)), 0.2)
    return (300 * image - 500).astype(np.int16), inside, centre


def prompt_for(kind, shape):
    """Return one kind of prompt for `scan(shape)`, as arguments of `geoseg.segment`."""
    _, inside, centre = scan(shape)
    outside = np.maximum(centre - max(shape) // 3, 0)
    on_slice = [(centre[0], *outside[1:]), (centre[0], *(2 * centre - outside)[1:])]
    return {
        "click": {"markers": [centre]},
        # These markers are out of order and have a repeat, which the library must sort and drop.
        "clicks": {
            "markers": [centre + (np.array(shape) > 9), centre, centre],
            "anti_markers": [outside],
        },
        "box": {"box": [2 * centre - outside, outside - 1]},
        "flat box": {"box": on_slice},
        "correction": {"markers": [centre], "anti_markers": [outside], "prior": ~inside},
    }[kind]


def assert_same(mask, report, expected):
    assert_array_equal(mask, expected.mask)
    known = expected.energy, expected.gap, expected.iterations, expected.converged
    assert_array_equal(report, [*known, expected.confidence, *[np.nan] * 3])


SLICE, VOLUME = ((40, 52), (0.7, 1)), ((10, 22, 20), (2.5, 1, 1))


@pytest.mark.parametrize(("shape", "spacing"), [SLICE, VOLUME, ((30, 1, 36), (1, 9, 2))])
@pytest.mark.parametrize("kind", ["click", "clicks", "box", "flat box", "correction"])
def test_c_gives_pythons_mask_and_report(shape, spacing, kind):
    image, prompt = scan(shape)[0], prompt_for(kind, shape)
    expected = geoseg.segment(image, spacing=spacing, **prompt)
    assert expected.mask.any() or (kind == "flat box" and len(image.squeeze().shape) == 2)
    for run, name in (call, "segment"), (call_with_segmenter, "segmenter_segment"):
        given = default_model_arguments(image, spacing, **prompt)
        assert run(name, given) == "OK"
        assert_same(given["mask"], given["report"], expected)


@pytest.mark.smoke
@pytest.mark.parametrize(("grid", "kind"), [(SLICE, "correction"), (VOLUME, "box")])
def test_each_function_runs(grid, kind):
    (shape, spacing), prompt = grid, prompt_for(kind, grid[0])
    expected = geoseg.segment(scan(shape)[0], spacing=spacing, **prompt)
    for name in "segment", "segmenter_segment", "segmenter_candidates":
        given = default_model_arguments(scan(shape)[0], spacing, **prompt)
        assert (call if name == "segment" else call_with_segmenter)(name, given) == "OK"
        assert_same(given["mask"], given["report"], expected)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        *((dtype, 0.1, 2) for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8")),
        # These integers are too large for a double to hold exactly.
        ("i8", 1, 2**60 // 50),
        # These floats are subnormal.
        ("f4", 1e-42, 0),
    ],
)
def test_each_type_is_read_as_python_reads_it(dtype, gain, offset):
    image, _, centre = scan((40, 52))
    image = (gain * (image + 900.0)).astype(dtype) + np.array(offset, dtype)
    given = default_model_arguments(image, markers=centre)
    assert call("segment", given) == "OK"
    assert_same(given["mask"], given["report"], geoseg.segment(image, centre))


def test_colour_and_options_are_pythons():
    grey, _, centre = scan((40, 52))
    image = np.array([grey, grey[::-1], grey[:, ::-1]])
    chosen = options(window_low=-550, window_high=-300, grow=1, tol=0.1, max_iter=7, threshold=0.3)
    given = default_model_arguments(image, channels=3, markers=centre, options=chosen)
    expected = geoseg.segment(
        image,
        centre,
        channel_axis=0,
        window=(-550, -300),
        model=AutoGeodesic(grow=1),
        solver=PrimalDual(tol=0.1, max_iter=7, threshold=0.3),
    )
    assert call("segment", given) == "OK"
    assert_same(given["mask"], given["report"], expected)


def test_the_candidates_are_pythons():
    image, _, centre = scan((60, 70))
    image[ball(image.shape, centre, 6)] += 400
    given = default_model_arguments(image, count=4, markers=centre)
    expected = geoseg.candidates(image, centre, count=4)
    assert call_with_segmenter("segmenter_candidates", given) == "OK"
    assert given["found"][0] == len(expected) > 1
    masks, reports = numba_api.candidates(image, centre, count=4)
    assert len(masks) == len(reports) == len(expected)
    for index, each in enumerate(expected):
        assert_same(given["masks"][index], given["reports"][index], each)
        assert_same(masks[index], reports[index], each)


def test_the_prior_may_be_the_mask_and_any_byte_is_inside():
    image, prompt = scan((40, 52))[0], prompt_for("correction", (40, 52))
    given = default_model_arguments(image, **prompt)
    given["mask"] = given["prior"] = 254 * prompt["prior"].astype(np.uint8)
    assert call("segment", given) == "OK"
    assert_array_equal(given["mask"], geoseg.segment(image, **prompt).mask)


def points(*rows):
    return np.array(rows, np.intp)


def ending_with(value):
    image = np.ones((40, 52), np.float32)
    image[-1, -1] = value
    return image


@pytest.mark.parametrize(
    ("change", "status"),
    [
        *(({name: None}, "NULL_ARRAY") for name in ("shape", "image", "markers", "mask")),
        ({"anti_markers": None, "anti_marker_count": 1}, "NULL_ARRAY"),
        ({"ndim": 4}, "BAD_SHAPE"),
        ({"channels": 0}, "BAD_SHAPE"),
        ({"spacing": np.array([1, np.nan])}, "BAD_SPACING"),
        *(({"type": kind}, "BAD_TYPE") for kind in (0, C["UINT8"] - 1, C["FLOAT64"] + 1)),
        *(
            ({"type": C["FLOAT32"], "image": ending_with(bad)}, "BAD_IMAGE")
            for bad in (np.nan, np.inf)
        ),
        ({"options": options(grow=4)}, "BAD_OPTION"),
        ({"marker_count": 0}, "NO_MARKERS"),
        *(({"marker_count": count}, "BAD_COUNT") for count in (-1, 2**40)),
        *(({"markers": points(bad)}, "BAD_POINT") for bad in [(40, 0), (0, -1), (2**62, 2**62)]),
        ({"anti_markers": points((20, 26)), "anti_marker_count": 1}, "MARKER_CONFLICT"),
        ({"box": points((40, 0), (2**62, 9))}, "BAD_BOX"),
        ({"box": points((0, 0), (9, 9))}, "OUTSIDE_BOX"),
        ({"poll": Poll(lambda _: 1)}, "CANCELLED"),
    ],
)
def test_bad_input_gets_a_status_and_leaves_the_mask(change, status):
    for run, name in (call, "segment"), (call_with_segmenter, "segmenter_segment"):
        given = default_model_arguments(scan((40, 52))[0], markers=(20, 26))
        assert run(name, given | change) == status
        assert (given["mask"] == UNWRITTEN).all()


def test_the_other_bad_arguments_get_a_status():
    given = default_model_arguments(scan((40, 52))[0], markers=(20, 26))
    assert call("segment", given | {"mask": given["image"]}) == "OVERLAP"
    for name in "segmenter_new", "segmenter_segment", "segmenter_candidates":
        assert call(name, given | {"segmenter": None}) == "NULL_ARRAY"
    assert call_with_segmenter("segmenter_candidates", given | {"count": 0}) == "BAD_COUNT"
    assert call_with_segmenter("segmenter_candidates", given | {"found": None}) == "NULL_ARRAY"


def test_threads_share_a_segmenter_that_has_its_own_copy_of_the_image():
    image, segmenter = scan((60, 70))[0], Segmenter()
    clicks = [(30, 5 + 8 * n) for n in range(8)]
    expected = [geoseg.segment(image, click).mask for click in clicks]
    given = default_model_arguments(image)
    assert call("segmenter_new", given | {"segmenter": ctypes.byref(segmenter)}) == "OK"
    given["image"][:] = 0

    def mask(click):
        own = default_model_arguments(image, markers=click) | {"segmenter": segmenter}
        assert call("segmenter_segment", own) == "OK"
        return own["mask"]

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(mask, clicks)), expected)
    LIBRARY.geoseg_segmenter_free(segmenter)


@pytest.mark.unsanitized
def test_the_stack_that_the_header_asks_for_is_enough():
    prompt = prompt_for("correction", VOLUME[0])
    given = default_model_arguments(scan(VOLUME[0])[0], count=2, **prompt)
    before = threading.stack_size(256 * 1024)
    try:
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(call_with_segmenter, "segmenter_candidates", given).result() == "OK"
    finally:
        threading.stack_size(before)


@njit
def click_box_and_correction(image, spacing, markers, anti_markers, box, prior):
    return (
        numba_api.segment(image, markers, spacing=spacing),
        numba_api.segment(image, None, box=box, spacing=spacing),
        numba_api.segment(image, markers, anti_markers, prior=prior, spacing=spacing),
    )


@pytest.mark.parametrize(("shape", "spacing"), [SLICE, VOLUME])
def test_numba_gives_pythons_mask_and_report(shape, spacing):
    # Numba calls the library through `cython_api`, so this tests that module too.
    image, spacing = np.asfortranarray(scan(shape)[0]), np.array(spacing)
    prompts = [prompt_for(kind, shape) for kind in ("click", "box", "correction")]
    arrays = {name: np.array(value) for name, value in (prompts[1] | prompts[2]).items()}
    for found, prompt in zip(
        click_box_and_correction(image, spacing, **arrays), prompts, strict=True
    ):
        assert_same(*found, geoseg.segment(image, spacing=spacing, **prompt))


def test_numba_takes_colour_booleans_options_and_a_point_between_pixels():
    inside = scan((40, 52))[1]
    image = np.array([inside, ~inside])
    found = numba_api.segment(image, (19.6, 26.0), options=(cython_api.GROW, -1), channel_axis=0)
    model = AutoGeodesic(grow=-1)
    assert_same(*found, geoseg.segment(image, (20, 26), channel_axis=0, model=model))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"markers": np.zeros((1, 3))}, "points, one to a row"),
        ({"markers": np.array([[np.nan, 1]])}, "not finite"),
        ({"markers": np.array([[40.0, 1]])}, "outside the image"),
        ({"box": np.zeros((3, 2))}, "two opposite corners"),
        ({"box": np.zeros((2, 2))}, "outside the box"),
        ({"prior": np.ones((52, 40))}, "must have the shape"),
        ({"prior": np.full((40, 52), 0.5)}, "prior must be a mask"),
    ],
)
def test_numba_says_what_is_wrong_with_a_prompt(change, message):
    given = {"markers": np.array([[20.0, 26]]), "box": np.array([[0.0, 0], [39, 51]])}
    given |= {"prior": np.zeros((40, 52))}
    with pytest.raises(ValueError, match=message):
        numba_api.segment(scan((40, 52))[0], **given | change)
