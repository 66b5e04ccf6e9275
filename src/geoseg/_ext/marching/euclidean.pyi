from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor

def distance(layout: Layout, sources: Mask, py_executor: Executor) -> Field: ...
