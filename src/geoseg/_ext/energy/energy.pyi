from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout

def energy(layout: Layout, weight: Field, forcing: Field, u: Field, runner: Runner) -> float: ...
