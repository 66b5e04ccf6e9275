from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor

def gradient_features(
    layout: Layout, z: Field, r: Field, excluded: Mask, executor: Executor
) -> Field: ...
def sample_weights(
    layout: Layout, T: Field, r: Field, excluded: Mask, reach: float, volume: bool
) -> Field: ...
