"""Models, which turn an image and its markers into an energy for a solver."""

from geoseg.models._auto import AutoGeodesic
from geoseg.models._geodesic import Geodesic

__all__ = ["AutoGeodesic", "Geodesic"]
