"""What `Segmenter` asks of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from geoseg import _ext
from geoseg._inputs import values
from geoseg._layout import Field, Mask
from geoseg._problem import Problem
from geoseg._results import Segmentation, Solution
from geoseg._scene import Scene
from geoseg.solvers import AOS, PrimalDual, _Solver


@dataclass(frozen=True)
class Request:
    """The checked arguments of one segmentation, on the kernels' grid."""

    markers: Mask  # empty only if there is a prior
    anti_markers: Mask | None
    prior: Mask | None
    init: Field | None  # the model's to overwrite
    solver: _Solver | None


class Model(values.Settings, ABC):
    """The base of every model. Models are frozen, and remember nothing."""

    _takes_prior: ClassVar[bool] = False
    _takes_anti_markers: ClassVar[bool] = False
    _solvers: ClassVar[tuple[type[AOS | PrimalDual], ...]] = (AOS, PrimalDual)  # the default first

    @abstractmethod
    def _segment(self, scene: Scene, request: Request, runner: _ext.Runner) -> Segmentation:
        """Build the energy, and solve it."""

    def _check_anti_markers(self, given: bool) -> None:
        if given and not self._takes_anti_markers:
            raise ValueError(
                f"{type(self).__name__} has no term for anti_markers; Geodesic and AutoGeodesic do"
            )

    def _start(self, scene: Scene, markers: Mask, runner: _ext.Runner) -> Mask:
        return _ext.hull.convex_hull(scene.layout, markers, runner)

    def _solve(
        self,
        scene: Scene,
        problem: Problem,
        request: Request,
        runner: _ext.Runner,
        distance: Field | None = None,
    ) -> Segmentation:
        """Solve as the caller asked. The result shows a fit's distance, or else this one."""
        hull = self._start(scene, request.markers, runner).astype(np.float32)
        start = hull if request.init is None else request.init
        if problem.fit:
            problem = replace(problem, forcing=replace(problem.fit, hull=hull))
        solver = request.solver or self._solvers[0]()
        solution, means = solver._solve(problem, start, runner)
        if (fit := problem.fit) and fit.distance is not None:
            return described(scene, solution, runner, means, fit.distance, fit.theta)
        return described(scene, solution, runner, means, distance)


def described(
    scene: Scene,
    solution: Solution,
    runner: _ext.Runner,
    means: NDArray[np.float64] | None,
    distance: Field | None,
    theta: float | None = None,
) -> Segmentation:
    """Add the values that a model used to its solution. With no means, take the mask's."""
    layout = scene.layout
    if means is None:
        inside = solution.mask.reshape(layout.dims).astype(np.float32)
        means = _ext.maps.phase_means(layout, scene.z, inside, runner)
    c1, c2 = scene.intensities(means)
    if distance is None:
        distance = np.zeros(layout.dims, np.float32)
    return Segmentation(
        **vars(solution), distance=distance.reshape(layout.shape), c1=c1, c2=c2, theta=theta
    )
