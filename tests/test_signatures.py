"""The public signatures. The files in signatures/ may gain names and optional arguments alone."""

import inspect
import re
from importlib import resources
from pathlib import Path

import libgeoseg
import pytest

import geoseg.io
from geoseg import cython_api, numba_api
from geoseg._cli import arguments


def pinned(name):
    return Path(__file__).with_name("signatures").joinpath(name).read_text().splitlines()


def header():
    functions = re.findall(r"GEOSEG_API ((?:int|void|const char) [^;#]*);", libgeoseg.CODE)
    types = re.findall(r"typedef [^;]*", libgeoseg.CODE)
    constants = [f"GEOSEG_{name} = {value}" for name, value in libgeoseg.C.items()]
    return [line.replace("( ", "(") for line in constants + types + functions]


def pxd():
    text = resources.files("geoseg").joinpath("cython_api.pxd").read_text()
    code = " ".join(re.sub("#.*", "", text).split()).replace("( ", "(").replace(", )", ")")
    code = re.sub(r" (\*+)", r"\1 ", code)
    assert "cimport" not in code
    code = code.replace("cdef extern from", "").replace("cdef struct", "")
    return re.findall(r"(?:cdef|ctypedef) .*? nogil", code)


def signature(function):
    parameters = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return str(inspect.Signature(bare))


def is_made_by_users(thing):
    return callable(thing) and not inspect.isabstract(thing) and thing is not geoseg.Callback


def python():
    lines = []
    for module in geoseg, geoseg.models, geoseg.solvers, geoseg.io, numba_api:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            lines.append(path + (signature(thing) if is_made_by_users(thing) else ""))
            if isinstance(thing, type) and is_made_by_users(thing):
                fields = getattr(thing, "__dataclass_fields__", ())
                for member, value in inspect.getmembers(thing):
                    if not member.startswith("_") and member not in fields:
                        call = signature(value) if callable(value) else ""
                        lines.append(f"{path}.{member}{call}")
    return lines


def command_line():
    (commands,) = arguments._parser()._subparsers._group_actions
    return [
        f"{name} {' '.join(action.option_strings) or action.dest}"
        for name, parser in commands.choices.items()
        for action in parser._actions
    ]


def test_python():
    assert python() == pinned("python.txt")


def test_the_command_line():
    assert command_line() == pinned("command_line.txt")


def test_the_header():
    assert header() == pinned("c.txt")


def test_the_pxd_keeps_what_was_released():
    # It is generated from the header, so a new function needs no line in this file.
    assert set(pinned("cython.txt")) <= set(pxd())


@pytest.mark.smoke
def test_cython_has_the_headers_constants():
    assert {name: getattr(cython_api, name) for name in libgeoseg.C} == libgeoseg.C
