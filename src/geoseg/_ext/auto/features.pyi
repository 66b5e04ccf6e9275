from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor
from geoseg.models._auto.parameters import Parameters

def features_and_cost(
    layout: Layout, z: Field, r: Field, excluded: Mask, parameters: Parameters, executor: Executor
) -> tuple[Field, Field]: ...
