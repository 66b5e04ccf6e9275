#!/usr/bin/env python3
"""Generate a header that renames the kernels' symbols for one instruction set.

libgeoseg compiles each vectorised kernel once for every instruction set. To keep those builds
apart, their symbols get the name of the set as a suffix. A kernel that is compiled only once gets
the suffix ``scalar``. Every symbol also gets the prefix ``geoseg_``, so that it cannot clash with a
name in a program that links the library statically.
"""

import argparse
import re
from pathlib import Path


def find_symbols(module: Path) -> list[str]:
    """Return a ``.pyx`` file's external symbols, whether it or its ``.pxd`` declares them."""
    symbols = []
    for file in module, module.with_suffix(".pxd"):
        if file.exists():
            text = file.read_text("utf-8")
            symbols += re.findall(r"^cdef extern [\w *]+?(\w+)\(", text, flags=re.MULTILINE)
    # Cython also defines this one global variable in every module.
    symbols.append(f"__pyx_module_is_main_geoseg___ext__{module.parent.name}__{module.stem}")
    return symbols


def define_renames(modules: list[Path], suffix: str) -> str:
    """Return a ``#define`` line for each symbol of some modules."""
    lines = []
    for module in modules:
        for symbol in find_symbols(module):
            stem = symbol.removeprefix("geoseg_").lstrip("_")
            lines.append(f"#define {symbol} geoseg_{stem}_{suffix}\n")
    return "".join(lines)


def main() -> None:
    """Write the header that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the header to write")
    parser.add_argument("suffix", help="the name of the instruction set")
    parser.add_argument("--scalar", type=Path, nargs="+", help="modules that are built only once")
    parser.add_argument("--vector", type=Path, nargs="+", help="modules built for each set")
    arguments = parser.parse_args()

    text = define_renames(arguments.scalar, "scalar")
    text += define_renames(arguments.vector, arguments.suffix)
    # Rewriting an unchanged header would make Ninja compile every kernel again.
    if not arguments.output.exists() or arguments.output.read_text("utf-8") != text:
        arguments.output.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
