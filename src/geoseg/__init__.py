"""Selective image segmentation with geodesic distances and convex energies."""

from geoseg import models, solvers
from geoseg._core.progress import Callback, Progress
from geoseg._distance import fast_marching, geodesic_distance
from geoseg._embedding import get_cmake_dir, get_include, get_library_dir
from geoseg._metrics import dice, tanimoto
from geoseg._refinement import refine, track
from geoseg._results import Segmentation, Solution
from geoseg._segment import Segmenter, candidates, segment, segment_labels
from geoseg._shapes import polygon
from geoseg._smoothing import smooth
from geoseg._solver_base import Solver
from geoseg._tuning import Tuning, tune
from geoseg._version import __version__ as __version__
from geoseg.models._base import Model
from geoseg.solvers import minimize

__all__ = [
    "Callback",
    "Model",
    "Progress",
    "Segmentation",
    "Segmenter",
    "Solution",
    "Solver",
    "Tuning",
    "candidates",
    "dice",
    "fast_marching",
    "geodesic_distance",
    "get_cmake_dir",
    "get_include",
    "get_library_dir",
    "minimize",
    "models",
    "polygon",
    "refine",
    "segment",
    "segment_labels",
    "smooth",
    "solvers",
    "tanimoto",
    "track",
    "tune",
]
