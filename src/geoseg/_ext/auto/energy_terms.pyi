from geoseg._core.layout import Field, Layout, Mask
from geoseg._ext import Executor
from geoseg.models._auto.energy import Features
from geoseg.models._auto.parameters import Energy

def energy(features: Features, constants: Energy, executor: Executor) -> Field: ...
def exclude_in_place(
    layout: Layout, excluded: Mask, weight: Field, forcing: Field, executor: Executor
) -> None: ...
