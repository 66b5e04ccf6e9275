from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor

def energy(
    layout: Layout, weight: Field, forcing: Field, u: Field, py_executor: Executor
) -> float: ...
