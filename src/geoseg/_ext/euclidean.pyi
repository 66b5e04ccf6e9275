import numpy as np
from numpy.typing import NDArray

from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout

def distance(layout: Layout, sources: NDArray[np.uint8], runner: Runner) -> Field: ...
