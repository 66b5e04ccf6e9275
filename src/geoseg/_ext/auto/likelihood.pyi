from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor

def likelihood(
    layout: Layout, z: Field, inside: Field, outside: Field, executor: Executor
) -> Field: ...
