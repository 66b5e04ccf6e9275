"""The manual's C reference, which docs/c_reference.py generates from the header's comments."""

import runpy
from pathlib import Path

import pytest
from libgeoseg import HEADER, PARAMETERS, C

DOCS = Path(__file__).parents[2] / "docs"
EXTENSION = runpy.run_path(str(DOCS / "c_reference.py"))
generate_reference = EXTENSION["generate_reference"]


def test_the_page_asks_for_the_reference():
    assert EXTENSION["PLACEHOLDER"] in (DOCS / "c-reference.md").read_text("utf-8")


def test_every_function_and_constant_has_an_entry():
    reference = generate_reference(HEADER.read_text("utf-8"))
    functions = [line for line in reference.splitlines() if line.startswith("```{c:function}")]
    for name, line in zip(PARAMETERS, functions, strict=True):
        assert f"geoseg_{name}(" in line
    for name, value in C.items():
        assert f"```{{c:enumerator}} GEOSEG_{name} = {value}\n" in reference


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("GEOSEG_API int geoseg_new(int ndim);", "no comment for geoseg_new"),
        ("/** Text. */ GEOSEG_API int geoseg_new(int extra);", "disagree about: extra"),
        ("/** @param gone Text. */ GEOSEG_API int geoseg_new(void);", "disagree about: gone"),
        ("/** See geoseg_gone. */ GEOSEG_API int geoseg_new(void);", "mentions geoseg_gone"),
    ],
)
def test_a_comment_that_is_missing_or_stale_is_an_error(addition, message):
    with pytest.raises(ValueError, match=message):
        generate_reference(HEADER.read_text("utf-8") + addition)
