from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor

def discriminant(
    layout: Layout, sums: Field, share: Field, level: float, min_contrast: float
) -> Field: ...
def forcing(
    layout: Layout,
    z: Field,
    line: Field,
    share: Field,
    fit: float,
    coarse_weight: float,
    band_limit: float,
    executor: Executor,
) -> Field: ...
