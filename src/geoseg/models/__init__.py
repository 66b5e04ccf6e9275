"""Models, which turn an image and its markers into an energy for a solver.

"The paper" is that of Roberts, Chen and Irion, which `Geodesic` cites. Numbers in brackets are its
equations, and M1 to M7 are its names for the models that it compares. In the formulas, z is the
image scaled to [0, 1], u is the solution, and c₁ and c₂ are the means of z inside and outside the
object. :doc:`/models` defines the other symbols.
"""

from geoseg.models._auto import AutoGeodesic
from geoseg.models._convex import ConvexChanVese, SpencerChen
from geoseg.models._geodesic import Geodesic
from geoseg.models._level_sets import (
    BadshahChen,
    ChanVese,
    GeodesicActiveContour,
    Gout,
    RadaChen,
    RadaChenGeodesic,
)
from geoseg.models._liu import Liu, LiuGeodesic
from geoseg.models._nguyen import Nguyen

__all__ = [
    "AutoGeodesic",
    "BadshahChen",
    "ChanVese",
    "ConvexChanVese",
    "Geodesic",
    "GeodesicActiveContour",
    "Gout",
    "Liu",
    "LiuGeodesic",
    "Nguyen",
    "RadaChen",
    "RadaChenGeodesic",
    "SpencerChen",
]
