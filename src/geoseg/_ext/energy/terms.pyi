import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor

def edge_weight(
    layout: Layout, z: Field, beta: float, mu: float, py_executor: Executor
) -> Field: ...
def edge_cost(
    layout: Layout, z: Field, beta: float, floor: float, py_executor: Executor
) -> Field: ...
def normalise_in_place(
    layout: Layout,
    values: Field,
    py_executor: Executor,
    scale: float = ...,
    base: Field | None = ...,
) -> None: ...
def add_anti_marker_term_in_place(
    layout: Layout, distance: Field, anti: Field, decay: float, py_executor: Executor
) -> None: ...
def phase_means(
    layout: Layout, z: Field, u: Field, py_executor: Executor
) -> NDArray[np.float64]: ...
