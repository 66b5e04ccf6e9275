from typing import Any

from numpy.typing import NDArray

from geoseg._core.layout import Field
from geoseg._ext import Executor

def scaled(image: NDArray[Any], low: float, high: float, py_executor: Executor) -> Field: ...
