#!/usr/bin/env python3
"""Write a header that renames the kernels' functions in one of their builds.

One library holds a build for each instruction set, so each gets that set's name as a suffix. All
get the prefix ``geoseg_``, so that they cannot clash with a program that links them statically.
"""

import argparse
import re
from pathlib import Path


def symbols(module: Path) -> list[str]:
    """Return what a ``.pyx`` file and its ``.pxd`` leave for the linker."""
    files = [file for file in (module, module.with_suffix(".pxd")) if file.exists()]
    text = "".join(file.read_text("utf-8") for file in files)
    names = re.findall(r"^cdef extern [\w *]+?(\w+)\(", text, flags=re.M)
    return [*names, f"__pyx_module_is_main_geoseg___ext__{module.parent.name}__{module.stem}"]


def main() -> None:
    """Leave an output that is already right untouched, or else everything would be rebuilt."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("suffix")
    parser.add_argument("--scalar", type=Path, nargs="+", help="modules that are built only once")
    parser.add_argument("--vector", type=Path, nargs="+")
    arguments = parser.parse_args()

    text = ""
    for modules, suffix in (arguments.scalar, "scalar"), (arguments.vector, arguments.suffix):
        for name in (name for module in modules for name in symbols(module)):
            text += f"#define {name} geoseg_{name.removeprefix('geoseg_').lstrip('_')}_{suffix}\n"
    if not arguments.output.exists() or arguments.output.read_text("utf-8") != text:
        arguments.output.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
