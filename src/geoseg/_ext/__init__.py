"""The compiled kernels, in the widest vectors that this processor has."""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from geoseg._ext import flooding, hull, marching
from geoseg._ext.runner import Runner, instruction_sets

__all__ = [
    "Runner",
    "aos",
    "band",
    "cues",
    "denoising",
    "energy",
    "euclidean",
    "flooding",
    "hull",
    "level_set",
    "maps",
    "marching",
    "pricing",
    "primal_dual",
    "resampling",
    "smoothing",
]

VECTOR_MODULES = (
    "aos",
    "band",
    "cues",
    "denoising",
    "energy",
    "euclidean",
    "level_set",
    "maps",
    "pricing",
    "primal_dual",
    "resampling",
    "smoothing",
)


def load(instruction_set: str) -> dict[str, ModuleType]:
    """Import one build of every vector module."""
    if instruction_set not in instruction_sets():
        raise ImportError(
            f"GEOSEG_SIMD is {instruction_set!r}, but this processor runs only "
            + ", ".join(instruction_sets())
        )
    return {name: import_module(f"{__name__}.{name}_{instruction_set}") for name in VECTOR_MODULES}


INSTRUCTION_SET = os.environ.get("GEOSEG_SIMD") or instruction_sets()[-1]

if TYPE_CHECKING:
    from geoseg._ext import (
        aos,
        band,
        cues,
        denoising,
        energy,
        euclidean,
        level_set,
        maps,
        pricing,
        primal_dual,
        resampling,
        smoothing,
    )
else:
    globals().update(load(INSTRUCTION_SET))
