from geoseg._ext.runner import Runner
from geoseg._layout import Field, Layout, Mask

def distance(layout: Layout, sources: Mask, runner: Runner) -> Field: ...
