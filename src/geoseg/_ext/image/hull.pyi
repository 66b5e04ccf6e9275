from geoseg._core.layout import Layout, Mask
from geoseg._ext import Executor

def convex_hull(layout: Layout, mask: Mask, py_executor: Executor) -> Mask: ...
