"""The C library, and its functions for the paper's model."""

import re
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from libgeoseg import (
    HEADER,
    LIBRARY,
    PAPER_MODEL,
    PARAMETERS,
    PATH,
    C,
    Poll,
    arguments,
    call,
    options,
)
from numpy.testing import assert_array_equal
from samples import GRIDS, blob

import geoseg
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual

# These settings all differ from the defaults, so an option that is ignored changes the result.
DISTANCE = {"sweeps": 7, "beta": 300, "diffusion": 0.01, "fidelity": 0.1, "cost_floor": 0.02}
DISTANCE |= {"euclidean_weight": 0.5, "anti_decay": 20}
FLOW = {"tau": 0.02, "zeta": 0.05, "patience": 9, "epsilon": 0.02, "epsilon2": 1e-4, "tol": 1e-4}
FLOW |= {"max_iter": 70, "threshold": 0.4}
each_function = pytest.mark.parametrize("name", PAPER_MODEL)
each_grid = pytest.mark.parametrize(("shape", "spacing"), GRIDS)


def run(name, shape, spacing, channels=1, **settings):
    """Call a function with valid arguments, and return them, including its outputs."""
    given = arguments(name, shape, spacing, channels) | {"options": options(**settings)}
    assert call(name, given) == "OK"
    return given


def assert_reports(report, solution):
    gap = np.nan if solution.gap is None else solution.gap
    known = [solution.energy, gap, solution.iterations, solution.converged]
    assert_array_equal(report, known + [np.nan] * 4)


@each_grid
@pytest.mark.parametrize("name", ["fast_marching", "fast_marching_double"])
@pytest.mark.parametrize("settings", [{}, {"max_distance": 3}])
def test_marching_is_pythons_to_the_bit(name, shape, spacing, settings):
    given = run(name, shape, spacing, **settings)
    expected = geoseg.fast_marching(
        given["cost"], given["sources"] > 0, spacing=spacing, **settings
    )
    assert_array_equal(given["distance"], expected)


@each_grid
@pytest.mark.parametrize("channels", [1, 3])
def test_smoothing_is_pythons_to_the_bit(shape, spacing, channels):
    given = run("smooth", shape, spacing, channels, window_low=0.1, window_high=0.8)
    expected = geoseg.smooth(given["image"], spacing=spacing, channel_axis=0, window=(0.1, 0.8))
    assert_array_equal(given["smoothed"], expected)


@each_grid
@pytest.mark.parametrize(("channels", "settings"), [(1, {}), (3, DISTANCE)])
def test_the_distance_is_pythons_to_the_bit(shape, spacing, channels, settings):
    given = run("geodesic_distance", shape, spacing, channels, **settings)
    marker_masks = given["markers"] > 0, given["anti_markers"] > 0
    expected = geoseg.geodesic_distance(
        given["image"], *marker_masks, spacing=spacing, channel_axis=0, **settings
    )
    assert_array_equal(given["distance"], expected)


@each_grid
@pytest.mark.parametrize(
    ("name", "kind", "settings"),
    [("aos", AOS, {}), ("aos", AOS, FLOW), ("primal_dual", PrimalDual, {})],
)
def test_the_solvers_are_pythons_to_the_bit(shape, spacing, name, kind, settings):
    given = run(name, shape, spacing, **settings)
    expected = geoseg.minimize(
        given["forcing"], given["weight"], spacing=spacing, solver=kind(**settings)
    )
    assert_array_equal(given["u"], expected.u)
    assert_reports(given["report"], expected)


@each_grid
@pytest.mark.parametrize(
    ("settings", "model", "solver"),
    [
        ({}, Geodesic(), None),
        ({"solver": C["SOLVER_PRIMAL_DUAL"]}, Geodesic(), PrimalDual()),
        (
            DISTANCE | FLOW | {"lam1": 9, "lam2": 7, "theta": 2, "mu": 0.5},
            Geodesic(lam=(9, 7), theta=2, mu=0.5, **DISTANCE),
            AOS(**FLOW),
        ),
    ],
)
@pytest.mark.smoke
def test_the_mask_is_pythons(shape, spacing, settings, model, solver):
    given = arguments("segment_geodesic", shape, spacing, 2) | {"options": options(**settings)}
    # The markers are scattered, so that their hull is much larger than they are.
    given["markers"] |= blob(shape, noise=1)[0] > 2.5
    given["markers"][given["anti_markers"] > 0] = 0
    assert call("segment_geodesic", given) == "OK"
    marker_masks = given["markers"] > 0, given["anti_markers"] > 0
    expected = geoseg.segment(
        given["image"], *marker_masks, spacing=spacing, channel_axis=0, model=model, solver=solver
    )
    assert_array_equal(given["mask"], expected.mask)
    assert_reports(given["report"], expected)


def with_last_value(value):
    """Return a function that overwrites the last value of an array."""

    def overwrite(array):
        array.flat[-1] = value
        return array

    return overwrite


# A key is unknown if it is below the first, between two, above the last, or NaN.
LAST_KEY = max(key for key in C.values() if key < C["UINT8"])
UNKNOWN_KEYS = 2, 104.5, LAST_KEY + 1, np.nan

# Each fault is a parameter, a bad value or a function that spoils the good one, and the status.
FAULTS = [
    *(("ndim", ndim, "BAD_SHAPE") for ndim in (-1, 1, 4)),
    *(("shape", np.array(s, np.intp), "BAD_SHAPE") for s in [(0, 5), (5, -1), (2**16, 2**15)]),
    *(("channels", count, "BAD_SHAPE") for count in (0, 2**30)),
    *(("spacing", np.array([1, s], float), "BAD_SPACING") for s in (0, np.nan, np.inf, 1e7)),
    *(("options", np.array([key, 1, 0.0]), "UNKNOWN_OPTION") for key in UNKNOWN_KEYS),
    *(
        ("options", options(**bad), "BAD_OPTION")
        for bad in [
            {"beta": -1},
            {"tol": np.nan},
            {"sweeps": 1.5},
            {"max_iter": 0},
            {"threshold": 1},
            {"window_low": 0},
            {"window_low": 2, "window_high": 1},
        ]
    ),
    *(("image", with_last_value(value), "BAD_IMAGE") for value in (np.nan, -np.inf)),
    *(("cost", with_last_value(value), "BAD_COST") for value in (np.nan, -1)),
    *(("weight", with_last_value(value), "BAD_WEIGHT") for value in (np.nan, np.inf, -1)),
    ("forcing", with_last_value(np.nan), "BAD_FORCING"),
    ("u", with_last_value(1.5), "BAD_START"),
    ("markers", np.zeros_like, "NO_MARKERS"),
    ("sources", np.zeros_like, "NO_MARKERS"),
    ("anti_markers", np.ones_like, "MARKER_CONFLICT"),
]


@each_function
def test_every_bad_argument_has_its_status(name):
    for parameter, bad, status in FAULTS:
        given = arguments(name)
        if parameter in given:
            given[parameter] = bad(given[parameter]) if callable(bad) else bad
            assert call(name, given) == status, (parameter, bad)


@each_function
def test_null_is_refused_or_means_the_default(name):
    optional = "spacing", "options", "anti_markers", "report", "poll", "context"
    for parameter in set(PARAMETERS[name]) - {"ndim", "channels"}:
        status = call(name, arguments(name) | {parameter: None})
        assert status == ("OK" if parameter in optional else "NULL_ARRAY"), parameter


@pytest.mark.parametrize(
    ("name", "output", "source"),
    [
        ("smooth", "smoothed", "image"),
        ("fast_marching", "distance", "cost"),
        ("aos", "u", "weight"),
    ],
)
def test_an_output_may_not_be_an_input(name, output, source):
    given = arguments(name)
    assert call(name, given | {output: given[source]}) == "OVERLAP"


@pytest.mark.parametrize(("name", "status"), [("aos", "BAD_FORCING"), ("primal_dual", "OK")])
def test_only_the_primal_dual_solver_takes_pins(name, status):
    given = arguments(name)
    given["forcing"][0, 0] = -np.inf
    assert call(name, given) == status


@each_function
def test_poll_cancels(name):
    endless = options(sweeps=2**40, max_iter=2**40, tol=0, patience=0)
    given = arguments(name, (700, 700)) | {"options": endless, "poll": Poll(lambda _: 1)}
    assert call(name, given) == "CANCELLED"


def test_calls_on_several_threads_give_the_same_mask():
    def mask(_):
        return run("segment_geodesic", (90, 110), None)["mask"]

    with ThreadPoolExecutor(4) as pool:
        for each in pool.map(mask, range(8)):
            assert_array_equal(each, mask(0))


@each_function
@pytest.mark.unsanitized
@pytest.mark.smoke
def test_the_stack_that_the_header_asks_for_is_enough(name):
    before = threading.stack_size(256 * 1024)
    try:
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(call, name, arguments(name, (9, 20, 23))).result() == "OK"
    finally:
        threading.stack_size(before)


def test_each_status_has_its_own_message():
    # The statuses count from 0, and are the header's constants before the first pixel type.
    statuses = range(list(C).index("UINT8"))
    assert len({LIBRARY.geoseg_message(status) for status in [*statuses, -1]}) == len(statuses) + 1


def test_the_version_is_the_packages():
    number = LIBRARY.geoseg_version()
    assert geoseg.__version__ == f"{number // 10000}.{number // 100 % 100}.{number % 100}"


@pytest.mark.parametrize(
    "command", ["cc -xc -std=c99", "c++ -xc++", "clang -xc -std=c99", "clang++ -xc++"]
)
def test_the_header_compiles_without_a_warning(command):
    if not shutil.which(command.split()[0]):
        pytest.skip("no such compiler")
    flags = "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-fsyntax-only"
    assert subprocess.run([*command.split(), *flags, HEADER]).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads ELF")
@pytest.mark.unsanitized
def test_the_library_has_no_python_and_exports_only_its_header():
    def symbols(*flags):
        return subprocess.check_output(["nm", *flags, PATH], text=True)

    assert not re.search(r"\b_*py", symbols() + symbols("-D"), re.I)
    exported = {line.split()[-1] for line in symbols("-D", "--defined-only").splitlines()}
    assert exported == {f"geoseg_{name}" for name in PARAMETERS}
    assert not re.search("abort|printf|puts|exit", symbols("-D"))
