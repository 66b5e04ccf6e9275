"""The default model's energy on a working grid, and its minimiser."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.problem import Problem
from geoseg._core.resampling import Box, resampled, touched
from geoseg._ext import Executor
from geoseg._ext.auto import energy_terms, features
from geoseg._ext.energy import energy, terms
from geoseg._ext.image import components
from geoseg._ext.marching import euclidean, marching
from geoseg._results import Solution
from geoseg._solver import Solver, solve
from geoseg.models._auto.parameters import Parameters
from geoseg.solvers import PrimalDual

_TOL = 0.03  # the mask settles long before the gap does


@dataclass(frozen=True)
class Constraints:
    """Where a region must be, and where it may not."""

    markers: Mask
    anti_markers: Mask
    excluded: Mask  # the prior's other side, which the region may run along

    def within(self, box: Box) -> Self:
        """Crop the constraints."""
        return type(self)(*(np.ascontiguousarray(mask[box]) for mask in vars(self).values()))

    def on(self, dims: tuple[int, ...], executor: Executor) -> Self:
        """Move the constraints to a coarser grid, where a marker wins the cell that it shares."""
        if dims == self.markers.shape:
            return self
        markers, excluded = touched(self.markers, dims), np.zeros(dims, bool)
        if self.excluded.any():
            excluded = resampled(self.excluded.astype(np.float32), dims, executor) > 0.5
        return type(self)(markers, touched(self.anti_markers, dims) & ~markers, excluded & ~markers)


@dataclass(frozen=True)
class SolveContext:
    """What one call solves with."""

    solver: Solver | None
    executor: Executor

    def solve(
        self,
        grid: Layout,
        weight: Field,
        forcing: Field,
        constraints: Constraints,
        start: Field,
        tol: float,
        warm: bool = False,
    ) -> Solution:
        """Minimise under the constraints, and keep what holds a marker. Overwrites the arrays."""
        if constraints.excluded.any():
            energy_terms.exclude_in_place(
                grid, constraints.excluded, weight, forcing, self.executor
            )
        forcing[constraints.anti_markers], forcing[constraints.markers] = np.inf, -np.inf
        solver = self.solver or PrimalDual(tol=tol, max_iter=1000)
        found = solve(solver, Problem(grid, weight, forcing, warm=warm), start, self.executor)
        return replace(
            found,
            mask=components.marked_components(grid, found.mask, constraints.markers, self.executor),
        )


class Coarse(NamedTuple):
    """A region on a working grid."""

    grid: Layout
    z: Field
    constraints: Constraints
    solution: Solution
    distance: Field  # T over its maximum


def solve_coarse(
    grid: Layout,
    z: Field,
    constraints: Constraints,
    parameters: Parameters,
    inner_sides: list[bool],
    start: Field,
    context: SolveContext,
) -> Coarse:
    """Minimise ``Σ g ρ |∇u| + forcing·u`` between the markers and the frame."""
    executor = context.executor
    measured = _compute_features(grid, z, constraints, parameters, executor)
    distance = measured.distance
    weight, rho, forcing = _energy(grid, measured, constraints, parameters, inner_sides, executor)
    if parameters.weak_boundary == math.inf:
        del measured, rho  # a volume's solver needs the memory
        solution = context.solve(grid, weight, forcing, constraints, start, _TOL)
    else:
        solution = context.solve(grid, weight, forcing, constraints, start, _TOL)
        u, nothing = solution.mask.astype(np.float32), np.zeros_like(rho)
        paid, length = (energy.energy(grid, w, nothing, u, executor) for w in (weight, rho))
        if paid > (parameters.floor + parameters.weak_boundary) * length:
            larger = parameters.grown(parameters.second_grow)
            weight, _, forcing = _energy(grid, measured, constraints, larger, inner_sides, executor)
            second = context.solve(grid, weight, forcing, constraints, u, _TOL)
            if np.count_nonzero(second.mask) < parameters.max_growth * np.count_nonzero(
                solution.mask
            ):
                solution = second
    terms.normalise_in_place(grid, distance, executor)
    return Coarse(grid, z, constraints, solution, distance)


class _Features(NamedTuple):
    """The image as seen from the markers."""

    r: Field
    anti_r: Field
    maps: Field  # G, d and cos φ
    distance: Field  # T


def _compute_features(
    grid: Layout, z: Field, constraints: Constraints, parameters: Parameters, executor: Executor
) -> _Features:
    r, anti_r = (
        euclidean.distance(grid, m, executor)
        for m in (constraints.markers, constraints.anti_markers)
    )
    maps, cost = features.features_and_cost(grid, z, r, constraints.excluded, parameters, executor)
    return _Features(r, anti_r, maps, marching.distance(grid, cost, constraints.markers, executor))


def _energy(
    grid: Layout,
    measured: _Features,
    constraints: Constraints,
    parameters: Parameters,
    inner_sides: list[bool],
    executor: Executor,
) -> tuple[Field, Field, Field]:
    """Return the weight g ρ, ρ and the forcing."""
    r, anti_r, maps, distance = measured
    # A hole around one marker must cost about as much as a boundary of the size that it implies.
    growth = grid.axes - 1 - parameters.decay
    spread = float(np.sqrt((np.argwhere(constraints.markers) * grid.h).var(axis=0).sum()))
    # A filled outline has no room for holes, and says how large the object is.
    rim = np.count_nonzero(r < 1.1) / np.count_nonzero(constraints.markers) - 1
    filled = max(1 - 2 * rim, 0) if grid.axes == 2 else 0
    hole = parameters.marker_peak * (1 - filled) * spread / (spread + 1)
    parameters = replace(parameters, decay=parameters.decay - filled)
    anti_markers = int(np.count_nonzero(constraints.anti_markers))
    nearest_anti_marker = float(r[constraints.anti_markers].min()) if anti_markers else 0
    geometry = {
        "offset": parameters.spread * spread,
        "marker_peak": hole * (spread + parameters.radius) ** growth,
        "anti_marker_peak": parameters.anti_marker_peak
        * (nearest_anti_marker + 1) ** growth
        / max(anti_markers, 1) ** 0.5,
        "inner": inner_sides,
    }
    return energy_terms.energy(
        grid, parameters, geometry, r, maps, distance, anti_r, constraints.excluded, executor
    )
