from collections.abc import Sequence

from geoseg._core.layout import Field, Layout
from geoseg._ext import Executor

def flip_in_place(
    layout: Layout, flips: Sequence[bool], arrays: Sequence[Field], executor: Executor
) -> None: ...
