#!/usr/bin/env python3
"""Write a file that repeats the declarations of geoseg.h. The output's name says which one."""

import re
import sys
from pathlib import Path
from typing import NamedTuple

# These are the same for every instruction set, and are defined in status.c.
NOT_DISPATCHED = "geoseg_version", "geoseg_message"


class Function(NamedTuple):
    """A function's declaration, in C."""

    result: str
    name: str
    parameters: str

    @property
    def arguments(self) -> str:
        """The names of its parameters, as a call would list them."""
        return ", ".join(re.findall(r"[ *](\w+)(?:,|$)", self.parameters))

    @property
    def in_cython(self) -> str:
        """Its declaration in `cython_api`."""
        parameters = "" if self.parameters == "void" else self.parameters
        parameters = parameters.replace("geoseg_poll", "Poll")
        parameters = parameters.replace("geoseg_segmenter", "Segmenter")
        return f"cdef {self.result}{self.name.removeprefix('geoseg_')}({parameters}) noexcept nogil"

    @property
    def returning(self) -> str:
        """The start of a statement that passes on its result."""
        return "" if self.result == "void " else "return "


def code_of(header: Path) -> str:
    """Return a header on one line, without its comments and its preprocessor's lines."""
    text = re.sub(r"/\*.*?\*/|^#.*?$", "", header.read_text("utf-8"), flags=re.S | re.M)
    return " ".join(text.split())


def functions(code: str) -> list[Function]:
    """Return the functions that a header exports."""
    pattern = r"GEOSEG_API ([\w *]+?)(geoseg_\w+)\( ?(.*?)\);"
    return [Function(*parts) for parts in re.findall(pattern, code)]


def dispatch(code: str) -> list[str]:
    """Return C that sends each call to the widest build of its function that can run."""
    lines = ['#include "geoseg.h"', '#include "common/platform.h"']
    for function in functions(code):
        result, name, parameters = function
        if name in NOT_DISPATCHED:
            continue
        call = f"{function.returning}builds[geoseg_vector_level()]({function.arguments});"
        lines += [
            f"typedef {result}{name}_type({parameters});",
            f"{name}_type {name}_baseline, {name}_avx2, {name}_avx512;",
            f"{result}{name}({parameters}) {{",
            f"    static {name}_type *const builds[] = {{",
            f"        {name}_baseline,",
            "#if defined(GEOSEG_X86)",
            f"        {name}_avx2, {name}_avx512,",
            "#endif",
            "    };",
            f"    {call}",
            "}",
        ]
    return lines


def declarations(code: str) -> list[str]:
    """Return the declarations that `cimport` reads."""
    lines = [
        "# These are the functions and constants of include/geoseg.h without their prefix. That",
        "# header gives the layouts, the ownership and the meaning of each argument.",
    ]
    for members in re.findall(r"enum \{(.*?)\};", code):
        lines += ["", "cpdef enum:"]
        lines += [f"    {each.strip().removeprefix('GEOSEG_')}" for each in members.split(",")]
    lines += [
        "",
        "cdef extern from *:",
        '    "struct geoseg_segmenter;"',
        '    cdef struct Segmenter "geoseg_segmenter"',
        "",
        "ctypedef int (*Poll)(void* context) noexcept nogil",
    ]
    for function in functions(code):
        lines += ["", function.in_cython]
    return lines


def wrappers(code: str) -> list[str]:
    """Return the module that defines those functions, by a call to the library's."""
    lines = ['"""geoseg\'s kernels as ``nogil`` functions, for ``cimport``."""']
    lines += ['cdef extern from "geoseg.h" nogil:']
    lines += [f"    {function.result}{function.name}(...)" for function in functions(code)]
    for function in functions(code):
        call = f"{function.returning}{function.name}({function.arguments})"
        lines += [f"{function.in_cython}:", f"    {call}"]
    return lines


if __name__ == "__main__":
    header, output = map(Path, sys.argv[1:])
    writers = {"dispatch.c": dispatch, "cython_api.pxd": declarations, "cython_api.pyx": wrappers}
    output.write_text("\n".join(writers[output.name](code_of(header))) + "\n", "utf-8")
