"""The default model."""

from geoseg.models._auto.model import AutoGeodesic

__all__ = ["AutoGeodesic"]
