import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field
from geoseg._ext import Executor

def filtered(
    source: Field, first: NDArray[np.int64], weights: Field, executor: Executor
) -> Field: ...
