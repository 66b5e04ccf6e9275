from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor
from geoseg._smoothing import Smoothing

def smoothed(
    layout: Layout, constants: Smoothing, z: Field, g: Field, py_executor: Executor
) -> Field: ...
