from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypedDict, type_check_only

import numpy as np
from numpy.typing import NDArray
from typing_extensions import disjoint_base

from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.patches import Box, Patch, Points
from geoseg._ext import Executor

@type_check_only
class CellValues(TypedDict):
    # There is one value for each cell of a crop.
    values: Field
    # This is the position of the first cell's centre, in pixels.
    first: list[float]
    # This is the distance between cells along each axis, in pixels.
    step: list[float]

@type_check_only
class Answer(TypedDict):
    # The mask covers only this box of the image.
    box: Box
    mask: Mask
    # This is the last solve's solution, or None if nothing was solved.
    u: CellValues | None
    # This is the geodesic distance around the mask, or None if the mask is empty.
    distance: CellValues | None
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

@disjoint_base
class PyNetwork:
    def __init__(self, named_arrays: Mapping[str, NDArray[Any]]) -> None: ...
    def run(self, inputs: Field, py_executor: Executor) -> tuple[Field, float]: ...

@disjoint_base
class PyPyramid:
    def __init__(
        self, layout: Layout, pixels: NDArray[Any], low: float, high: float, py_executor: Executor
    ) -> None: ...
    def sample(self, crop: Crop, py_executor: Executor) -> Field: ...
    def inputs(
        self,
        crop: Crop,
        markers: Points,
        anti_markers: Points,
        prior: Patch | None,
        box: Box | None,
        stroke: Points,
        adding: bool,
        py_executor: Executor,
    ) -> Field: ...

@disjoint_base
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
    def segment(self, count: int, py_executor: Executor) -> list[Answer]: ...
    def refine(self, py_executor: Executor) -> Answer: ...
