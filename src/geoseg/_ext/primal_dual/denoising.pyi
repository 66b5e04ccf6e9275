import numpy as np
from numpy.typing import NDArray

from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout

def solve(
    layout: Layout,
    tol: float,
    max_iter: int,
    mu: float,
    mu2: float,
    fidelity: Field,
    z: Field,
    u: Field,
    runner: Runner,
) -> tuple[NDArray[np.float64], bool, float, float]: ...
