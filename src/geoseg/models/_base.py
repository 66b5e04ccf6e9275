"""The base class of the models, and the functions with which the package runs one.

A model's methods are private, since its class is public and they are not part of the API. Other
modules reach them through the functions at the end of this file. docs/adding-a-model.md works
through an example of a model.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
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
from geoseg._solver_base import Solver, solve
from geoseg.solvers import AOS, PrimalDual


@dataclass(frozen=True)
class Request:
    """The checked arguments of one segmentation.

    Arrays are on the three-axis grid that the kernels use, which `Layout` describes.

    Attributes
    ----------
    image : PreparedImage
        The image, with the cache of the arrays that do not depend on the markers.
    marker_indices : ndarray of int
        The flat indices of the markers. It can be empty only if there is a prior or a box.
    anti_marker_indices : ndarray of int
        The flat indices of the anti-markers. It may be empty.
    prior : Patch or None
        The mask to correct.
    box : Bounds or None
        The box around the object.
    init : ndarray of float32 or None
        A copy of the caller's initial u for the solver. The model may overwrite it.
    solver : Solver or None
        The caller's solver, or None for the model's default.
    executor : Executor
        The threads and the callback for this call's kernels.
    cache : Cache
        The arrays that depend on the markers. `tune` shares it among all the models that it tries.
    """

    image: PreparedImage
    marker_indices: Indices
    anti_marker_indices: Indices
    prior: Patch | None
    box: Bounds | None
    init: Field | None
    solver: Solver | None
    executor: Executor
    cache: Cache = field(default_factory=Cache)

    @property
    def markers(self) -> Mask:
        """The markers, as a mask of the whole image."""
        return self._cached_mask("markers", self.marker_indices)

    @property
    def anti_markers(self) -> Mask | None:
        """The anti-markers, as a mask of the whole image, or None if there are none."""
        if not len(self.anti_marker_indices):
            return None
        return self._cached_mask("anti-markers", self.anti_marker_indices)

    def _cached_mask(self, name: str, indices: Indices) -> Mask:
        return self.cache.get(name, (), lambda: mask_at(indices, self.image.layout.dims))

    def hull(self) -> Mask:
        """Return the convex hull of the markers on each slice. Do not write to it."""
        layout = self.image.layout
        return self.cache.get("hull", (), lambda: convex_hull(layout, self.markers, self.executor))

    def euclidean_distance(self) -> Field:
        """Return each pixel's distance from the nearest marker, as a new array.

        The unit of distance is the image's smallest spacing.
        """

        def compute() -> Field:
            return euclidean.distance(self.image.layout, self.markers, self.executor)

        return self.cache.get("Euclidean distance", (), compute).copy()

    def geodesic_distance(self, settings: Distance) -> Field:
        """Return the distance D_G of equation (18) for a model's parameters. Do not write to it."""

        def compute() -> Field:
            return settings._distance(self.image, self.markers, self.anti_markers, self.executor)

        return self.cache.get("geodesic distance", values.field_values(settings, Distance), compute)


class Accepts(NamedTuple):
    """The arguments of `segment` that a model can use. Any other is refused before the model runs.

    Attributes
    ----------
    prior, box, anti_markers : bool
        Whether the model can use the argument of that name.
    needs_anti_markers : bool
        Whether the model cannot run without anti-markers.
    solvers : tuple of type
        The solvers that can minimise the model's energy. The first is its default.
    """

    prior: bool = False
    box: bool = False
    anti_markers: bool = False
    needs_anti_markers: bool = False
    solvers: tuple[type[AOS | PrimalDual], ...] = (AOS, PrimalDual)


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
        """Build the model's energy, and minimise it."""

    def _candidates(self, request: Request, count: int) -> list[Segmentation]:
        """Return up to `count` clearly different results, with the result of `_segment` first."""
        return [self._segment(request)]

    def _default_start(self, request: Request) -> Field:
        """Return, as a new array, the u from which the solver starts if the caller gives none."""
        return request.hull().astype(np.float32)

    def _initial_u(self, request: Request, problem: Problem) -> Field:
        """Return the u from which the solver starts, and which it overwrites."""
        if request.init is not None:
            return request.init
        if problem.fit is not None:
            # `fit.hull` already holds the result of `_default_start`. No copy is needed, since the
            # solvers allow u and `fit.hull` to be the same array.
            return problem.fit.hull
        return self._default_start(request)

    def _solve(
        self, request: Request, problem: Problem, distance: Field | None = None
    ) -> Segmentation:
        """Minimise an energy. The result reports `distance`, unless `problem.fit` holds one."""
        default_solver = self._accepts.solvers[0]
        solver = request.solver or default_solver()
        solution = solve(solver, problem, self._initial_u(request, problem), request.executor)
        return as_segmentation(request, solution, problem.fit, distance)


def accepts(model: Model | type[Model]) -> Accepts:
    """Return which arguments of `segment` a model can use."""
    return model._accepts


def fastest_solver(model: Model | type[Model]) -> Solver:
    """Return `PrimalDual` if a model takes it, and otherwise `AOS`."""
    return PrimalDual() if PrimalDual in model._accepts.solvers else AOS()


def check_anti_markers(model: Model, given: bool) -> None:
    """Raise an error if a model is given anti-markers that it cannot use, or needs and has none."""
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


def find_candidates(model: Model, request: Request, count: int) -> list[Segmentation]:
    """Run a model, and return up to `count` results with the best first.

    Call this inside ``with request.executor``, which starts the worker threads.
    """
    return model._candidates(request, count)


def as_segmentation(
    request: Request, solution: Solution, fit: Fit | None, distance: Field | None
) -> Segmentation:
    """Make a `Segmentation` from a solution, by adding the means c₁ and c₂, the distance and θ.

    `fit` holds the terms of the forcing, if the solver computed the forcing itself. The means are
    then those that the solver wrote to `fit.means`. With no `fit`, they are measured inside and
    outside the mask. The distance is `fit.distance` if there is one, or else `distance`, or else 0.
    """
    image, layout = request.image, request.image.layout
    if fit is not None:
        means = fit.means
    else:
        inside = solution.mask.reshape(layout.dims).astype(np.float32)
        means = terms.phase_means(layout, image.z, inside, request.executor)
    c1, c2 = image.intensities(means)

    theta = None
    if fit is not None and fit.distance is not None:
        distance, theta = fit.distance, fit.theta
    elif distance is None:
        distance = np.zeros(layout.dims, np.float32)
    return Segmentation(
        **vars(solution), distance=distance.reshape(layout.shape), c1=c1, c2=c2, theta=theta
    )
