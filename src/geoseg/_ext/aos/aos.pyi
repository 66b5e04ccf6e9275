import numpy as np
from numpy.typing import NDArray

from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout
from geoseg._problem import Fit

def solve(
    layout: Layout,
    settings: dict[str, float],
    weight: Field,
    forcing: Field,
    fit: Fit | None,
    means: NDArray[np.float64] | None,
    u: Field,
    runner: Runner,
) -> tuple[NDArray[np.float64], bool]: ...
