from typing import Any

from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout, Mask

def energy(
    layout: Layout,
    taste: dict[str, Any],
    setting: dict[str, Any],
    r: Field,
    cues: Field,
    T: Field,
    stop_r: Field,
    wall: Mask,
    runner: Runner,
) -> tuple[Field, Field, Field]: ...
def seal_in_place(
    layout: Layout, wall: Mask, weight: Field, forcing: Field, runner: Runner
) -> None: ...
