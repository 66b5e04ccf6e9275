import ast
import doctest
import graphlib
import importlib.metadata
import inspect
import re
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


def test_the_reference_has_every_public_module():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    modules = {name.rpartition(".")[0] for name in PUBLIC}
    assert set(re.findall(r"automodule:: (\S+)", text)) == modules


# A module may import those on later lines.
LAYERS = """
    __main__
    _cli
    _batch _napari
    _job
    io numba_api
    _numba_bridge
    __init__
    _tuning
    _segment _refinement
    models
    solvers _distance
    _solver_base
    _smoothing _results _shapes _metrics
    _core
    _ext cython_api _embedding _version
"""


def test_imports_point_down_the_layers():
    depth = {name: n for n, line in enumerate(LAYERS.splitlines()) for name in line.split()}
    source = ROOT / "src/geoseg"
    for path in source.rglob("*.py"):
        own = path.relative_to(source).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), path
                for alias in node.names:
                    parts = f"{getattr(node, 'module', '')}.{alias.name}.".lstrip(".").split(".")
                    if parts[0] == "geoseg":
                        used = parts[1] if parts[1] in depth else "__init__"
                        assert used == own or depth[used] > depth[own], (path, used)


def test_the_modules_that_read_and_write_files_import_no_cycle():
    source, imports = ROOT / "src", {}
    for path in (source / "geoseg/io").rglob("*.py"):
        own = ".".join(path.relative_to(source).with_suffix("").parts).removesuffix(".__init__")
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        found = (node for node in nodes if isinstance(node, ast.ImportFrom))
        imports[own] = [(node.module, alias.name) for node in found for alias in node.names]
    graph = {
        own: {
            f"{module}.{name}" if f"{module}.{name}" in imports else module for module, name in used
        }
        for own, used in imports.items()
    }
    assert set(imports) <= set(graphlib.TopologicalSorter(graph).static_order())


def test_the_version_is_the_distributions():
    assert geoseg.__version__ == importlib.metadata.version("geoseg")


@pytest.mark.smoke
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
