"""The public signatures. Lines may be added to the files in signatures/, and never changed."""

import re
from importlib import resources
from pathlib import Path

import libgeoseg

from geoseg import cython_api


def pinned(name):
    return Path(__file__).with_name("signatures").joinpath(name).read_text().splitlines()


def header():
    functions = re.findall(r"GEOSEG_API ((?:int|const char) [^;#]*);", libgeoseg.CODE)
    types = re.findall(r"typedef [^;]*", libgeoseg.CODE)
    constants = [f"GEOSEG_{name} = {value}" for name, value in libgeoseg.C.items()]
    return [line.replace("( ", "(") for line in constants + types + functions]


def pxd():
    text = resources.files("geoseg").joinpath("cython_api.pxd").read_text()
    code = " ".join(re.sub("#.*", "", text).split()).replace("( ", "(").replace(", )", ")")
    assert "cimport" not in code
    return re.findall(r"(?:cdef|ctypedef) .*? nogil", code)


def test_the_header():
    assert header() == pinned("c.txt")


def test_the_pxd():
    assert pxd() == pinned("cython.txt")


def test_cython_has_the_headers_constants():
    assert {name: getattr(cython_api, name) for name in libgeoseg.C} == libgeoseg.C
