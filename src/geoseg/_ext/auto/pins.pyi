from collections.abc import Sequence

from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor

def pin_in_place(
    layout: Layout, markers: Mask, anti_markers: Mask, forcing: Field, executor: Executor
) -> tuple[bool, bool, bool]: ...
def flip_in_place(
    layout: Layout, flips: Sequence[bool], arrays: Sequence[Field], executor: Executor
) -> None: ...
