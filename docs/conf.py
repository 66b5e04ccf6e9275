"""Sphinx's settings. `make docs` builds the site in build/docs."""

import logging

import geoseg
from geoseg import numba_api

project, release, copyright = "geoseg", geoseg.__version__, "The geoseg developers"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
html_theme, html_title = "furo", "geoseg"
default_role = "literal"
myst_heading_anchors = 3

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give each type in words
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# Sphinx would take Numba's compiled functions for data, and leave out their signatures.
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

# It warns of a space anywhere in an example's whole path, though only its own name goes into links.
logging.getLogger("sphinx.sphinx-gallery").addFilter(lambda r: "with spaces" not in str(r.msg))
