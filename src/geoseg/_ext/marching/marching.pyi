from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from geoseg._ext.runner import Runner
from geoseg._layout import Layout, Mask

_Real = TypeVar("_Real", bound=np.floating)

def distance(
    layout: Layout,
    cost: NDArray[_Real],
    sources: Mask,
    runner: Runner,
    unit: float = ...,
    limit: float = ...,
) -> NDArray[_Real]: ...
