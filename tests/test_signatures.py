"""The public interfaces match the released ones, which the files in signatures/ list.

Those files may gain names and optional arguments, but must never lose or change one.
"""

import inspect
import re
from importlib import resources
from pathlib import Path

import libgeoseg
import pytest
from cli import help_text

import geoseg.io
from geoseg import cython_api, numba_api


def pinned(name):
    return Path(__file__).with_name("signatures").joinpath(name).read_text().splitlines()


def header_declarations():
    """Return the constants, types and functions of geoseg.h, one to a line."""
    functions = re.findall(r"GEOSEG_API ((?:int|void|const char) [^;#]*);", libgeoseg.CODE)
    types = re.findall(r"typedef [^;]*", libgeoseg.CODE)
    constants = [f"GEOSEG_{name} = {value}" for name, value in libgeoseg.C.items()]
    return [line.replace("( ", "(") for line in constants + types + functions]


def pxd_declarations():
    """Return the functions and function types of cython_api.pxd, one to a line."""
    text = resources.files("geoseg").joinpath("cython_api.pxd").read_text()
    # Drop the comments, and make the spacing uniform.
    code = " ".join(re.sub("#.*", "", text).split())
    code = code.replace("( ", "(").replace(", )", ")")
    code = re.sub(r" (\*+)", r"\1 ", code)
    assert "cimport" not in code
    # These two start with "cdef" too, but declare no function.
    code = code.replace("cdef extern from", "").replace("cdef struct", "")
    return re.findall(r"(?:cdef|ctypedef) .*? nogil", code)


def signature(function):
    """Return a function's public parameters and their defaults, without annotations."""
    function = getattr(function, "py_func", function)  # Numba wraps the Python function.
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def is_called_by_users(thing):
    return callable(thing) and not inspect.isabstract(thing) and thing is not geoseg.Callback


def member_signatures(cls):
    """Return a class's public methods and properties. Its fields are in its own signature."""
    fields = getattr(cls, "__dataclass_fields__", ())
    lines = []
    for name, member in inspect.getmembers(cls):
        if name.startswith("_") or name in fields:
            continue
        lines.append(name + signature(member) if callable(member) else name)
    return lines


def python_signatures():
    """Return every public Python name, with its signature if users call it."""
    lines = []
    for module in geoseg, geoseg.models, geoseg.solvers, geoseg.io, numba_api:
        for name in module.__all__:
            thing, full_name = getattr(module, name), f"{module.__name__}.{name}"
            if not is_called_by_users(thing):
                lines.append(full_name)
                continue
            lines.append(full_name + signature(thing))
            if isinstance(thing, type):
                lines += [f"{full_name}.{member}" for member in member_signatures(thing)]
    return lines


def test_python():
    assert python_signatures() == pinned("python.txt")


def test_the_command_line():
    lines = [
        " ".join([command, *names])
        for command in help_text.commands()
        for names in help_text.arguments_of(command)
    ]
    # The order in which the help lists the flags is not part of the interface.
    assert sorted(lines) == sorted(pinned("command_line.txt"))


def test_the_header():
    assert header_declarations() == pinned("c.txt")


def test_the_pxd_keeps_what_was_released():
    # The .pxd is generated from the header, so a new function needs no line in cython.txt.
    assert set(pinned("cython.txt")) <= set(pxd_declarations())


@pytest.mark.smoke
def test_cython_has_the_headers_constants():
    assert {name: getattr(cython_api, name) for name in libgeoseg.C} == libgeoseg.C
