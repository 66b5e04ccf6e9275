"""What `Segmenter` asks of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from geoseg._ext import Runner
from geoseg._layout import Field, Mask
from geoseg._results import Segmentation
from geoseg._scene import Scene
from geoseg.solvers import _Solver


@dataclass(frozen=True)
class Request:
    """The checked arguments of one segmentation, on the kernels' grid."""

    markers: Mask  # empty only if there is a prior
    anti_markers: Mask | None
    prior: Mask | None
    init: Field | None  # the model's to overwrite
    solver: _Solver | None


class Model(ABC):
    """The base of every model. Models are frozen, and remember nothing."""

    _takes_prior = False

    @abstractmethod
    def _segment(self, scene: Scene, request: Request, runner: Runner) -> Segmentation:
        """Build the energy, and solve it."""
