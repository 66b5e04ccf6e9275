from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from geoseg._core.layout import Field
from geoseg._core.resampling import AxisSampling
from geoseg._ext import Executor

def filtered(values: Field, samplings: Sequence[AxisSampling], py_executor: Executor) -> Field: ...
def scaled_sum(image: NDArray[Any], low: float, high: float, py_executor: Executor) -> float: ...
