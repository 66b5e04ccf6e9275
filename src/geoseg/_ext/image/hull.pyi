from geoseg._ext.runner import Runner
from geoseg._layout import Layout, Mask

def convex_hull(layout: Layout, mask: Mask, runner: Runner) -> Mask: ...
