from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypedDict, type_check_only

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.patches import Box, Patch, Points
from geoseg._ext import Executor

# Values on the cells of a crop, the centre of its first cell, and the step between its cells.
OnCells: TypeAlias = tuple[Field, list[float], list[float]]

@type_check_only
class Answer(TypedDict):
    box: Box
    mask: Mask
    u: OnCells | None
    distance: OnCells | None
    confidence: float
    energy: float
    gap: float
    residuals: NDArray[np.float64]
    converged: bool

@type_check_only
class Crop(Protocol):
    @property
    def n(self) -> Sequence[int]: ...
    @property
    def first(self) -> Sequence[float]: ...
    @property
    def step(self) -> Sequence[float]: ...

@type_check_only
class SolverSettings(Protocol):
    @property
    def tol(self) -> float: ...
    @property
    def max_iter(self) -> int: ...
    @property
    def threshold(self) -> float: ...

class PyNetwork:
    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None: ...
    def run(self, inputs: Field, executor: Executor) -> tuple[Field, float]: ...

class PyPyramid:
    def __init__(
        self, layout: Layout, pixels: NDArray[Any], low: float, high: float, executor: Executor
    ) -> None: ...
    def sample(self, crop: Crop, executor: Executor) -> Field: ...
    def inputs(
        self,
        crop: Crop,
        markers: Points,
        anti_markers: Points,
        prior: Patch | None,
        box: Box | None,
        stroke: Points,
        adding: bool,
        executor: Executor,
    ) -> Field: ...

class PyQuery:
    def __init__(
        self,
        image: PyPyramid,
        for_slices: PyNetwork,
        for_volumes: PyNetwork,
        markers: Points,
        anti_markers: Points,
        prior: Patch | None,
        box: Box | None,
        flat_axis: int | None,
        grow: float,
        solver: SolverSettings,
    ) -> None: ...
    def segment(self, count: int, executor: Executor) -> list[Answer]: ...
    def refine(self, executor: Executor) -> Answer: ...
