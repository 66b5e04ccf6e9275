from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout

def smoothed(
    layout: Layout,
    z: Field,
    g: Field,
    diffusion: float,
    fidelity: float,
    sweeps: int,
    runner: Runner,
) -> Field: ...
