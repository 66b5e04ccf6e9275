"""Sphinx's settings. `make docs` builds the site in build/docs."""

import logging
import sys
from pathlib import Path

import geoseg
from geoseg import numba_api

# This lets Sphinx import the extension c_reference, which is beside this file.
sys.path.insert(0, str(Path(__file__).parent))

project = "geoseg"
release = geoseg.__version__
project_copyright = "The geoseg developers"
extensions = [
    "c_reference",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_title = "geoseg"
default_role = "literal"
myst_heading_anchors = 3

c_reference_header = "../src/geoseg/include/geoseg.h"

autodoc_default_options = {"members": True, "member-order": "bysource"}
# The docstrings give each type in words, so the signatures leave out the annotations.
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# Sphinx would document Numba's compiled functions as data, with no signatures. So each is replaced
# by the Python function that it was compiled from.
for name in numba_api.__all__:
    setattr(numba_api, name, getattr(numba_api, name).py_func)

sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
}


def is_not_about_spaces(record: logging.LogRecord) -> bool:
    """Tell whether to keep a message from Sphinx-Gallery.

    It warns of a space anywhere in an example's absolute path, although only the file's own name
    goes into links. That warning would fail the build in a checkout whose path has a space.
    """
    return "with spaces" not in str(record.msg)


logging.getLogger("sphinx.sphinx-gallery").addFilter(is_not_about_spaces)
