"""The base of the models, and how the rest of the package runs one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from geoseg._core.cache import Cache
from geoseg._core.checks import values
from geoseg._core.checks.markers import Bounds
from geoseg._core.layout import Field, Mask
from geoseg._core.patches import Indices, Patch, mask_at
from geoseg._core.prepared import PreparedImage
from geoseg._core.problem import Fit, Problem
from geoseg._distance import Distance
from geoseg._ext import Executor
from geoseg._ext.energy import terms
from geoseg._ext.image.hull import convex_hull
from geoseg._ext.marching import euclidean
from geoseg._results import Segmentation, Solution
from geoseg._solver import Solver, solve
from geoseg.solvers import AOS, PrimalDual


@dataclass(frozen=True)
class Request:
    """The checked arguments of one segmentation, on the kernels' grid."""

    image: PreparedImage
    marker_indices: Indices  # none only if there is a prior or a box
    anti_marker_indices: Indices
    prior: Patch | None
    box: Bounds | None
    init: Field | None  # the model's to overwrite
    solver: Solver | None
    executor: Executor
    # This holds the arrays that depend on the markers. `tune` gives it to each model in turn.
    cache: Cache = field(default_factory=Cache)

    @property
    def markers(self) -> Mask:
        """The markers, as a mask of the whole image."""
        return self._as_mask("markers", self.marker_indices)

    @property
    def anti_markers(self) -> Mask | None:
        """The anti-markers in that form, or None if there are none."""
        indices = self.anti_marker_indices
        return self._as_mask("anti-markers", indices) if len(indices) else None

    def _as_mask(self, name: str, indices: Indices) -> Mask:
        return self.cache.get(name, (), lambda: mask_at(indices, self.image.layout.dims))

    def hull(self) -> Mask:
        """Return the convex hull of the markers on each slice."""
        layout = self.image.layout
        return self.cache.get("hull", (), lambda: convex_hull(layout, self.markers, self.executor))

    def euclidean_distance(self) -> Field:
        """Return a new array of each pixel's distance from the nearest marker."""
        measure = partial(euclidean.distance, self.image.layout, self.markers, self.executor)
        return self.cache.get("Euclidean distance", (), measure).copy()

    def geodesic_distance(self, settings: Distance) -> Field:
        """Return the distance D_G of equation (18), with a model's constants."""
        constants = tuple(getattr(settings, each.name) for each in fields(Distance))
        given = self.image, self.markers, self.anti_markers, self.executor
        return self.cache.get("geodesic distance", constants, partial(settings._distance, *given))


class Accepts(NamedTuple):
    """The arguments that a model can use."""

    prior: bool = False
    box: bool = False
    anti_markers: bool = False
    needs_anti_markers: bool = False
    solvers: tuple[type[AOS | PrimalDual], ...] = (AOS, PrimalDual)  # the default first


class Model(values.Settings, ABC):
    """The type of every model, for annotations. It is not meant to be subclassed.

    Examples
    --------
    >>> import geoseg
    >>> model: geoseg.Model = geoseg.models.Geodesic()
    """

    _accepts: ClassVar[Accepts] = Accepts()

    @abstractmethod
    def _segment(self, request: Request) -> Segmentation:
        """Build the energy, and solve it."""

    def _candidates(self, request: Request, count: int) -> list[Segmentation]:
        """Return up to `count` clearly different results, with that of `_segment` first."""
        return [self._segment(request)]

    def _start(self, request: Request) -> Field:
        return request.hull().astype(np.float32)

    def _initial_u(self, request: Request, problem: Problem) -> Field:
        if request.init is not None:
            return request.init
        return problem.fit.hull if problem.fit else self._start(request)

    def _solve(
        self, request: Request, problem: Problem, distance: Field | None = None
    ) -> Segmentation:
        solver = request.solver or self._accepts.solvers[0]()
        solution = solve(solver, problem, self._initial_u(request, problem), request.executor)
        return as_segmentation(request, solution, problem.fit, distance)


def accepts(model: Model | type[Model]) -> Accepts:
    """Return what a model can use."""
    return model._accepts


def fastest_solver(model: Model | type[Model]) -> Solver:
    """Return `PrimalDual` if a model takes it, and otherwise `AOS`."""
    return PrimalDual() if PrimalDual in model._accepts.solvers else AOS()


def check_anti_markers(model: Model, given: bool) -> None:
    """Refuse anti-markers that a model cannot use, or the lack of those that it needs."""
    name = type(model).__name__
    if given and not model._accepts.anti_markers:
        raise ValueError(f"{name} has no term for anti_markers; Geodesic and AutoGeodesic do")
    if not given and model._accepts.needs_anti_markers:
        raise ValueError(f"{name} needs anti_markers, to learn the background from")


def check_solver(model: Model, solver: Solver | None) -> None:
    """Refuse a solver that cannot minimise a model's energy."""
    if solver is not None and not isinstance(solver, model._accepts.solvers):
        names = " or ".join(kind.__name__ for kind in model._accepts.solvers)
        raise ValueError(
            f"the solver of {type(model).__name__} cannot be {type(solver).__name__}; use {names}"
        )


def segment_request(model: Model, request: Request) -> Segmentation:
    """Return a model's result. The request's executor must have been entered already."""
    return model._segment(request)


def run(model: Model, request: Request, count: int) -> list[Segmentation]:
    """Return up to `count` of a model's results."""
    with request.executor:
        return model._candidates(request, count)


def as_segmentation(
    request: Request, solution: Solution, fit: Fit | None, distance: Field | None
) -> Segmentation:
    """Add the means and the distance to a solution: a fit's, or else the mask's and this one."""
    image, layout, theta = request.image, request.image.layout, None
    if fit:
        means = fit.means
        if fit.distance is not None:
            distance, theta = fit.distance, fit.theta
    else:
        inside = solution.mask.reshape(layout.dims).astype(np.float32)
        means = terms.phase_means(layout, image.z, inside, request.executor)
    c1, c2 = image.intensities(means)
    if distance is None:
        distance = np.zeros(layout.dims, np.float32)
    return Segmentation(
        **vars(solution), distance=distance.reshape(layout.shape), c1=c1, c2=c2, theta=theta
    )
