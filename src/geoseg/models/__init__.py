"""Models, which turn an image and its markers into an energy for a solver."""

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
