from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Layout, Mask
from geoseg._ext import Executor

_Real = TypeVar("_Real", bound=np.floating)

def distance(
    layout: Layout,
    cost: NDArray[_Real],
    sources: Mask,
    py_executor: Executor,
    unit: float = ...,
    limit: float = ...,
) -> NDArray[_Real]: ...
