from geoseg._core.layout import Mask
from geoseg._core.patches import Points
from geoseg._core.windows import Window

def cells_at(window: Window, points: Points) -> Mask: ...
