#!/usr/bin/env python3
"""Generate one of the files that repeat the declarations of geoseg.h.

Usage: ``interfaces.py HEADER OUTPUT``. The name of the output says which file to write:

dispatch.c
    Defines each public function. libgeoseg compiles a function once for each instruction set, and
    this definition calls the build with the widest vectors that the processor supports.
cython_api.pxd
    Declares the functions and constants for ``cimport``, without the prefix ``geoseg_`` or
    ``GEOSEG_``.
cython_api.pyx
    Defines those Cython functions, each as a call to the C function.
"""

import re
import sys
from pathlib import Path
from typing import NamedTuple

# These functions are defined in status.c, and are compiled only once for all instruction sets.
NOT_DISPATCHED = "geoseg_version", "geoseg_message"


class Function(NamedTuple):
    """The declaration of a C function.

    Attributes
    ----------
    result : str
        The type of its result, with any space that must follow, such as ``"int "``.
    name : str
        Its name, with the prefix ``geoseg_``.
    parameters : str
        The text between its parentheses.
    """

    result: str
    name: str
    parameters: str

    def cython_declaration(self) -> str:
        """Return the function's declaration in `cython_api`."""
        name = self.name.removeprefix("geoseg_")
        parameters = "" if self.parameters == "void" else self.parameters
        parameters = parameters.replace("geoseg_poll", "Poll")
        parameters = parameters.replace("geoseg_segmenter", "Segmenter")
        return f"cdef {self.result}{name}({parameters}) noexcept nogil"

    def forward_to(self, callee: str) -> str:
        """Return a statement that passes the arguments to `callee`, and returns any result.

        It is valid Cython, and needs only a semicolon to be valid C.
        """
        # A parameter's name is the word before a comma or the end, after a space or an asterisk.
        arguments = re.findall(r"[ *](\w+)(?:,|$)", self.parameters)
        call = f"{callee}({', '.join(arguments)})"
        return call if self.result == "void " else f"return {call}"


def read_code(header: Path) -> str:
    """Return a header's text on one line, without comments or preprocessor directives."""
    text = re.sub(r"/\*.*?\*/", "", header.read_text("utf-8"), flags=re.DOTALL)
    text = re.sub(r"^#.*", "", text, flags=re.MULTILINE)
    return " ".join(text.split())


def find_functions(code: str) -> list[Function]:
    """Return the functions that a header exports."""
    pattern = r"GEOSEG_API (?P<result>[\w *]+?)(?P<name>geoseg_\w+)\( ?(?P<parameters>.*?)\);"
    return [Function(**match.groupdict()) for match in re.finditer(pattern, code)]


def generate_dispatch(code: str) -> list[str]:
    """Return the lines of dispatch.c. The builds that it calls are named by renames.py."""
    lines = ['#include "geoseg.h"', '#include "common/platform.h"']
    for function in find_functions(code):
        result, name, parameters = function
        if name in NOT_DISPATCHED:
            continue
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
            f"    {function.forward_to('builds[geoseg_vector_level()]')};",
            "}",
        ]
    return lines


def generate_pxd(code: str) -> list[str]:
    """Return the lines of cython_api.pxd."""
    lines = [
        "# These are the functions and constants of include/geoseg.h without their prefix. That",
        "# header gives the layouts, the ownership and the meaning of each argument.",
    ]
    for members in re.findall(r"enum \{(.*?)\};", code):
        lines += ["", "cpdef enum:"]
        for member in members.split(","):
            lines.append("    " + member.strip().removeprefix("GEOSEG_"))
    lines += [
        "",
        # The .pxd declares the struct itself instead of including geoseg.h, so that a module that
        # cimports it needs no include path.
        "cdef extern from *:",
        '    "struct geoseg_segmenter;"',
        '    cdef struct Segmenter "geoseg_segmenter"',
        "",
        "ctypedef int (*Poll)(void* context) noexcept nogil",
    ]
    for function in find_functions(code):
        lines += ["", function.cython_declaration()]
    return lines


def generate_pyx(code: str) -> list[str]:
    """Return the lines of cython_api.pyx."""
    functions = find_functions(code)
    lines = ['"""geoseg\'s kernels as ``nogil`` functions, for ``cimport``."""']
    # With "..." for the parameters, Cython leaves it to the C compiler to check each call.
    lines.append('cdef extern from "geoseg.h" nogil:')
    for function in functions:
        lines.append(f"    {function.result}{function.name}(...)")
    for function in functions:
        lines += [f"{function.cython_declaration()}:", f"    {function.forward_to(function.name)}"]
    return lines


GENERATORS = {
    "dispatch.c": generate_dispatch,
    "cython_api.pxd": generate_pxd,
    "cython_api.pyx": generate_pyx,
}


def main() -> None:
    """Write the output that the command line names."""
    header, output = map(Path, sys.argv[1:])
    generate = GENERATORS[output.name]
    lines = generate(read_code(header))
    output.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main()
