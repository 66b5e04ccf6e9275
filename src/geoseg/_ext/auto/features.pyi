from typing import Any

from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout, Mask

def measured(
    layout: Layout, z: Field, r: Field, wall: Mask, taste: dict[str, Any], runner: Runner
) -> tuple[Field, Field]: ...
