"""The compiled kernels, and the choice of the instruction set that they use.

A kernel module that gains from vector instructions is compiled once for each instruction set. For
example, on x86-64 `aos/aos.pyx` becomes `aos_baseline`, `aos_avx2` and `aos_avx512`, and there is
no file for `aos` itself. Importing this package chooses one set, and registers each of its builds
under the plain name. The rest of geoseg can then write ``from geoseg._ext.aos import aos``.
"""

import os
import pkgutil
import sys
from importlib import import_module

from geoseg._ext.common.py_executor import PyExecutor as Executor
from geoseg._ext.common.py_executor import instruction_sets

__all__ = ["INSTRUCTION_SET", "Executor"]


def _choose_instruction_set() -> str:
    """Return the instruction set that GEOSEG_SIMD names, or else the widest one available."""
    available = instruction_sets()
    requested = os.environ.get("GEOSEG_SIMD")
    if not requested:
        return available[-1]
    if requested not in available:
        raise ImportError(
            f"GEOSEG_SIMD is {requested!r}, but this processor runs only {', '.join(available)}"
        )
    return requested


def _register_builds(instruction_set: str) -> None:
    """Import every build for one instruction set, and register it under its plain name.

    The import system looks in `sys.modules` before it looks for a file. The builds are found by
    their suffix, so that `meson.build` remains the only list of them.
    """
    suffix = f"_{instruction_set}"
    for module in pkgutil.walk_packages(__path__, prefix=f"{__name__}."):
        if module.name.endswith(suffix):
            plain_name = module.name.removesuffix(suffix)
            sys.modules[plain_name] = import_module(module.name)


INSTRUCTION_SET = _choose_instruction_set()
_register_builds(INSTRUCTION_SET)
