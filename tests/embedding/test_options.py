"""The header's comments, the library and the Python classes agree on each option."""

import re
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pytest
from libgeoseg import HEADER, C, arguments, call, options

import geoseg
from geoseg.models import AutoGeodesic, Geodesic
from geoseg.solvers import AOS, PrimalDual

SOURCE = Path(__file__).parents[2] / "src/geoseg/_ext/capi/options.pxd"

# These are the options that have a number as their default. Their keys follow those of the window,
# and come before the constants for the pixel types.
NAMES = [name for name, key in C.items() if C["WINDOW_HIGH"] < key < C["UINT8"]]
NAMES.remove("SOLVER")
# The threshold's range is open at both ends, so the header gives it in words.
NAMES_WITH_A_RANGE = [name for name in NAMES if name != "THRESHOLD"]
WHOLE_NUMBERS = "SWEEPS", "MAX_ITER", "PATIENCE"
NUMBER = r"(2\^48 - 1|infinity|-?\d+(?:\.\d+)?(?:e-?\d+)?)"


def parse_number(text):
    return 2**48 - 1 if text == "2^48 - 1" else float(text)


def comment_on(name):
    """Return the header's comment above a constant, on one line."""
    before_name = HEADER.read_text("utf-8").partition(f"GEOSEG_{name} =")[0]
    comment = before_name.rpartition("/**")[2]
    return " ".join(comment.replace("*", " ").split())


def default_in_header(name, solver):
    """Return an option's stated default. Where there are two, that of AOS is the first."""
    defaults = re.findall(NUMBER, comment_on(name).partition("Default: ")[2])
    return parse_number(defaults[0] if isinstance(solver, AOS) else defaults[-1])


def default_in_library(name, solver):
    expression = re.search(rf"fill_\w+\(options, api\.{name}, ([^,]+),", SOURCE.read_text("utf-8"))
    return eval(expression[1], {"primal_dual": isinstance(solver, PrimalDual), "INFINITY": np.inf})


def default_in_python(name, solver):
    defaults = asdict(AutoGeodesic()) | asdict(Geodesic()) | asdict(AOS()) | asdict(solver)
    defaults |= {"lam1": defaults["lam"], "lam2": defaults["lam"], "max_distance": np.inf}
    return defaults[name.lower()]


@pytest.mark.parametrize("solver", [AOS(), PrimalDual()], ids=["aos", "primal_dual"])
def test_the_defaults_agree(solver):
    for name in NAMES:
        expected = default_in_python(name, solver)
        assert default_in_library(name, solver) == expected, name
        assert default_in_header(name, solver) == expected, name


def library_accepts(name, value):
    # Every function checks the whole list of options, so the quickest one is called.
    given = arguments("fast_marching") | {"options": options(**{name: value})}
    status = call("fast_marching", given)
    assert status in ("OK", "BAD_OPTION")
    return status == "OK"


def python_accepts(name, value):
    keyword = name.lower()
    if name in WHOLE_NUMBERS:
        value = int(value)
    if name == "PATIENCE" and value == 0:
        value = None
    try:
        if name == "MAX_DISTANCE":
            geoseg.fast_marching(np.ones((2, 2)), (0, 0), max_distance=value)
        elif name == "LAM1":
            Geodesic(lam=(value, 1))
        elif name == "LAM2":
            Geodesic(lam=(1, value))
        elif name == "GROW":
            AutoGeodesic(grow=value)
        elif keyword in [field.name for field in fields(AOS)]:
            AOS(**{keyword: value})
        else:
            Geodesic(**{keyword: value})
    except ValueError:
        return False
    return True


@pytest.mark.parametrize("name", NAMES_WITH_A_RANGE)
@pytest.mark.parametrize("accepts", [library_accepts, python_accepts])
def test_the_range_is_the_one_that_the_header_states(accepts, name):
    low, high = map(
        parse_number, re.search(f"Range: {NUMBER} to {NUMBER}", comment_on(name)).groups()
    )
    assert accepts(name, low)
    assert accepts(name, high)
    if name in WHOLE_NUMBERS:
        below, above = low - 1, high + 1
    else:
        below, above = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
    assert not accepts(name, below)
    if np.isfinite(high):
        assert not accepts(name, above)
