import numpy as np
from numpy.typing import NDArray

from geoseg._ext.runner import Runner
from geoseg._layout import Field

def filtered(source: Field, first: NDArray[np.int64], weights: Field, runner: Runner) -> Field: ...
