"""Choosing the parameters of one of the paper's models, from a few images with known masks."""

from geoseg._tuning.result import Tuning
from geoseg._tuning.search import tune

__all__ = ["Tuning", "tune"]
