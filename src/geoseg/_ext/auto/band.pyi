from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout

def discriminant(
    layout: Layout, sums: Field, share: Field, level: float, caution: float
) -> Field: ...
def forcing(
    layout: Layout,
    z: Field,
    line: Field,
    share: Field,
    fit: float,
    pull: float,
    hold: float,
    runner: Runner,
) -> Field: ...
