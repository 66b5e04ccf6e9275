"""The compiled kernels, in the widest vectors that this processor has."""

import os
import pkgutil
import sys
from importlib import import_module

from geoseg._ext.common.py_executor import PyExecutor as Executor
from geoseg._ext.common.py_executor import instruction_sets

__all__ = ["INSTRUCTION_SET", "Executor"]

INSTRUCTION_SET = os.environ.get("GEOSEG_SIMD") or instruction_sets()[-1]
if INSTRUCTION_SET not in instruction_sets():
    raise ImportError(
        f"GEOSEG_SIMD is {INSTRUCTION_SET!r}, but this processor runs only "
        + ", ".join(instruction_sets())
    )

# A vector module is built once for each instruction set, as `aos_avx2` for one. Import the chosen
# builds under the names of their sources.
for _name in [module.name for module in pkgutil.walk_packages(__path__, f"{__name__}.")]:
    if _name.endswith(f"_{INSTRUCTION_SET}"):
        sys.modules[_name.removesuffix(f"_{INSTRUCTION_SET}")] = import_module(_name)
