import doctest
import importlib.metadata
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import geoseg.io
from geoseg import numba_api

ROOT = Path(__file__).parent.parent
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (geoseg, geoseg.models, geoseg.solvers, geoseg.io, numba_api)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name):
    runner = doctest.DocTestRunner()
    function = getattr(PUBLIC[name], "py_func", PUBLIC[name])
    for test in doctest.DocTestFinder().find(function, name, globs={}):
        runner.run(test)
    assert runner.tries
    assert not runner.failures


@pytest.mark.parametrize("page", ["README.md", "docs/usage.md"])
def test_the_examples_in_the_docs_run(page):
    text = (ROOT / page).read_text(encoding="utf-8").replace("```", "")
    results = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, page, page, 0)
    )
    assert results.attempted
    assert not results.failed


def test_the_version_is_the_distributions():
    assert geoseg.__version__ == importlib.metadata.version("geoseg")


def test_numpy_is_the_only_import():
    code = (
        "import sys, numpy; before = set(sys.modules); import geoseg;"
        "geoseg.segment(numpy.eye(9), (4, 4));"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    others = {
        name for name in loaded - sys.stdlib_module_names if not name.startswith(("_cy", "cy"))
    }
    assert others <= {"geoseg", "numpy"}
