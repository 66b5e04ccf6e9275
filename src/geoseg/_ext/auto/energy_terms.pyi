from typing import Any

from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor
from geoseg.models._auto.parameters import Parameters

def energy(
    layout: Layout,
    parameters: Parameters,
    geometry: dict[str, Any],
    r: Field,
    features: Field,
    T: Field,
    anti_r: Field,
    excluded: Mask,
    executor: Executor,
) -> tuple[Field, Field, Field]: ...
def exclude_in_place(
    layout: Layout, excluded: Mask, weight: Field, forcing: Field, executor: Executor
) -> None: ...
