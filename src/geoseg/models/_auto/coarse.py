"""The default model's energy on a working grid, and its minimiser."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from geoseg import _ext
from geoseg._layout import Field, Layout, Mask
from geoseg._problem import Problem
from geoseg._resampling import Box, resampled, touched
from geoseg._results import Solution
from geoseg.models._constants import Taste
from geoseg.solvers import PrimalDual, _Solver

_TOL = 0.03  # the mask settles long before the gap does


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
        if dims == self.seeds.shape:
            return self
        seeds, wall = touched(self.seeds, dims), np.zeros(dims, bool)
        if self.wall.any():
            wall = resampled(self.wall.astype(np.float32), dims, runner) > 0.5
        return type(self)(seeds, touched(self.stops, dims) & ~seeds, wall & ~seeds)


@dataclass(frozen=True)
class Tools:
    """What one call solves with."""

    solver: _Solver | None
    runner: _ext.Runner

    def solve(
        self,
        grid: Layout,
        weight: Field,
        forcing: Field,
        marks: Marks,
        start: Field,
        tol: float,
        warm: bool = False,
    ) -> Solution:
        """Pin the marks, minimise, and keep the pieces that hold a seed. Overwrites the arrays."""
        if marks.wall.any():
            _ext.pricing.seal_in_place(grid, marks.wall, weight, forcing, self.runner)
        forcing[marks.stops], forcing[marks.seeds] = np.inf, -np.inf
        solver = self.solver or PrimalDual(tol=tol, max_iter=1000)
        found, _ = solver._solve(Problem(grid, weight, forcing, warm), start, self.runner)
        return replace(found, mask=_ext.flooding.pieces(grid, found.mask, marks.seeds, self.runner))


class Cut(NamedTuple):
    """A piece on a working grid."""

    grid: Layout
    z: Field
    marks: Marks
    solution: Solution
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
    survey = _survey(grid, z, marks, taste, runner)
    distance = survey.distance
    weight, rho, forcing = _energy(grid, survey, marks, taste, inner_sides, runner)
    if taste.doubt == math.inf:
        del survey, rho  # a volume's solver needs the memory
        solution = tools.solve(grid, weight, forcing, marks, start, _TOL)
    else:
        solution = tools.solve(grid, weight, forcing, marks, start, _TOL)
        u, nothing = solution.mask.astype(np.float32), np.zeros_like(rho)
        paid, length = (_ext.energy.energy(grid, w, nothing, u, runner) for w in (weight, rho))
        if paid > (taste.floor + taste.doubt) * length:
            bold = taste.grown(taste.boldness)
            weight, _, forcing = _energy(grid, survey, marks, bold, inner_sides, runner)
            second = tools.solve(grid, weight, forcing, marks, u, _TOL)
            if np.count_nonzero(second.mask) < taste.leap * np.count_nonzero(solution.mask):
                solution = second
    _ext.maps.normalise_in_place(grid, distance, runner)
    return Cut(grid, z, marks, solution, distance)


class _Survey(NamedTuple):
    """The image as seen from the seeds."""

    r: Field
    stop_r: Field
    cues: Field  # G, d and cos φ
    distance: Field  # T


def _survey(grid: Layout, z: Field, marks: Marks, taste: Taste, runner: _ext.Runner) -> _Survey:
    r, stop_r = (_ext.euclidean.distance(grid, m, runner) for m in (marks.seeds, marks.stops))
    cues, cost = _ext.cues.measured(grid, z, r, marks.wall, vars(taste), runner)
    return _Survey(r, stop_r, cues, _ext.marching.distance(grid, cost, marks.seeds, runner))


def _energy(
    grid: Layout,
    survey: _Survey,
    marks: Marks,
    taste: Taste,
    inner_sides: list[bool],
    runner: _ext.Runner,
) -> tuple[Field, Field, Field]:
    """Return the weight g ρ, ρ and the forcing."""
    r, stop_r, cues, distance = survey
    # A hole around one marker must cost about as much as a boundary of the size that it implies.
    growth = grid.axes - 1 - taste.decay
    spread = float(np.sqrt((np.argwhere(marks.seeds) * grid.h).var(axis=0).sum()))
    # A filled outline has no room for holes, and says how large the object is.
    rim = np.count_nonzero(r < 1.1) / np.count_nonzero(marks.seeds) - 1
    filled = max(1 - 2 * rim, 0) if grid.axes == 2 else 0
    hole = taste.seed_hole * (1 - filled) * spread / (spread + 1)
    taste = replace(taste, decay=taste.decay - filled)
    stops = int(np.count_nonzero(marks.stops))
    nearest_stop = float(r[marks.stops].min()) if stops else 0
    setting = {
        "offset": taste.spread * spread,
        "seed_hole": hole * (spread + taste.radius) ** growth,
        "stop_hole": taste.stop_hole * (nearest_stop + 1) ** growth / max(stops, 1) ** 0.5,
        "inner": inner_sides,
    }
    return _ext.pricing.energy(
        grid, vars(taste), setting, r, cues, distance, stop_r, marks.wall, runner
    )
