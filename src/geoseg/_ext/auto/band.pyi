from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor

def discriminant(
    layout: Layout, sums: Field, share: Field, level: float, min_contrast: float
) -> Field: ...
def add_fit_in_place(
    layout: Layout, z: Field, line: Field, fit: float, forcing: Field, executor: Executor
) -> None: ...
