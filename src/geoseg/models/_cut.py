"""The default model's energy on a working grid, and its minimiser."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geoseg import _ext
from geoseg._layout import Field, Layout, Mask
from geoseg._problem import Problem
from geoseg._resampling import Box, resampled, touched
from geoseg._results import Solution
from geoseg.models._constants import Taste
from geoseg.solvers import PrimalDual


@dataclass(frozen=True)
class Marks:
    """Where a piece must be, and where it may not."""

    seeds: Mask
    stops: Mask
    wall: Mask  # the prior's other side, which the piece may run along

    def within(self, box: Box) -> Self:
        """Crop the marks."""
        return type(self)(*(np.ascontiguousarray(mask[box]) for mask in vars(self).values()))

    def on(self, dims: tuple[int, ...], runner: _ext.Runner) -> Self:
        """Move the marks to a coarser grid, where a seed wins the cell that it shares."""
        seeds, wall = touched(self.seeds, dims), np.zeros(dims, bool)
        if self.wall.any():
            wall = resampled(self.wall.astype(np.float32), dims, runner) > 0.5
        return type(self)(seeds, touched(self.stops, dims) & ~seeds, wall & ~seeds)


@dataclass(frozen=True)
class Tools:
    """What one call solves with."""

    solver: PrimalDual | None
    runner: _ext.Runner

    def solve(
        self, grid: Layout, weight: Field, forcing: Field, marks: Marks, start: Field, tol: float
    ) -> Solution:
        """Pin the marks, minimise, and keep the pieces that hold a seed. Overwrites the arrays."""
        if marks.wall.any():
            _ext.pricing.seal_in_place(grid, marks.wall, weight, forcing, self.runner)
        forcing[marks.stops], forcing[marks.seeds] = np.inf, -np.inf
        solver = self.solver or PrimalDual(tol=tol, max_iter=1000)
        found, _ = solver._solve(Problem(grid, weight, forcing), start, self.runner)
        return replace(found, mask=_ext.flooding.pieces(grid, found.mask, marks.seeds, self.runner))


class Cut(NamedTuple):
    """A piece on a working grid."""

    grid: Layout
    z: Field
    marks: Marks
    solution: Solution
    weakness: float  # the mean of g along the boundary
    distance: Field  # T over its maximum


def cheapest_cut(
    grid: Layout,
    z: Field,
    marks: Marks,
    taste: Taste,
    inner_sides: list[bool],
    start: Field,
    tools: Tools,
) -> Cut:
    """Minimise ``Σ g ρ |∇u| + forcing·u`` between the seeds and the frame."""
    runner = tools.runner
    weight, rho, forcing, distance = _energy(grid, z, marks, taste, inner_sides, runner)
    # The mask settles long before the gap does.
    solution = tools.solve(grid, weight, forcing, marks, start, tol=0.03)
    u, nothing = solution.mask.astype(np.float32), np.zeros_like(rho)
    paid, length = (_ext.energy.energy(grid, w, nothing, u, runner) for w in (weight, rho))
    return Cut(grid, z, marks, solution, paid / length if length else 1.0, distance)


def _energy(
    grid: Layout, z: Field, marks: Marks, taste: Taste, inner_sides: list[bool], runner: _ext.Runner
) -> tuple[Field, Field, Field, Field]:
    """Return the weight g ρ, ρ, the forcing, and T over its maximum."""
    constants = vars(taste)
    r = _ext.euclidean.distance(grid, marks.seeds, runner)
    stop_r = _ext.euclidean.distance(grid, marks.stops, runner)
    cues, cost = _ext.cues.measured(grid, z, r, marks.wall, constants, runner)
    distance = _ext.marching.distance(grid, cost, marks.seeds, runner)

    # A hole around one marker must cost about as much as a boundary of the size that it implies.
    growth = grid.axes - 1 - taste.decay
    spread = float(np.sqrt((np.argwhere(marks.seeds) * grid.h).var(axis=0).sum()))
    stops = int(np.count_nonzero(marks.stops))
    nearest_stop = float(r[marks.stops].min()) if stops else 0
    setting = {
        "offset": taste.spread * spread,
        "seed_hole": taste.seed_hole * (spread + taste.radius) ** growth * spread / (spread + 1),
        "stop_hole": taste.stop_hole * (nearest_stop + 1) ** growth / max(stops, 1) ** 0.5,
        "inner": inner_sides,
    }
    weight, rho, forcing = _ext.pricing.energy(
        grid, constants, setting, r, cues, distance, stop_r, marks.wall, runner
    )
    _ext.maps.normalise_in_place(grid, distance, runner)
    return weight, rho, forcing, distance
