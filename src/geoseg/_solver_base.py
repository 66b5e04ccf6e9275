"""The base class of the solvers, and the functions with which the package runs one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field, Mask
from geoseg._core.problem import Convergence, Problem
from geoseg._ext import Executor
from geoseg._ext.energy.energy import energy
from geoseg._results import Solution


@dataclass(frozen=True, kw_only=True)
class Solver(values.Settings, ABC):
    """The type of `AOS` and `PrimalDual`, for annotations. It is not meant to be subclassed.

    Examples
    --------
    >>> import geoseg
    >>> solver: geoseg.Solver = geoseg.solvers.AOS()
    """

    tol: float
    max_iter: int
    threshold: float = values.option(0.5, values.number, 0, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        # u is float32, so a threshold that rounds to 0 or 1 in float32 is refused too.
        if np.float32(self.threshold) in (0, 1):
            raise ValueError(f"threshold must be strictly between 0 and 1, not {self.threshold}")

    @abstractmethod
    def _run(self, problem: Problem, u: Field, executor: Executor) -> Convergence:
        """Minimise the energy. `u` holds the start, and is overwritten with the solution."""


def checked_solver(solver: object) -> Solver | None:
    """Return a caller's `solver` argument, which must be a solver or None."""
    if solver is not None and not isinstance(solver, Solver):
        raise TypeError(f"solver must be an instance from geoseg.solvers, not {solver!r}")
    return solver


def solve(solver: Solver, problem: Problem, u: Field, executor: Executor) -> Solution:
    """Minimise an energy from the start `u`, which is overwritten and becomes `Solution.u`."""
    convergence = solver._run(problem, u, executor)
    value = energy(problem.layout, problem.weight, problem.forcing, u, executor)
    u = u.reshape(problem.layout.shape)
    return as_solution(u, u > solver.threshold, value, convergence)


def as_solution(u: Field, mask: Mask, energy: float, convergence: Convergence) -> Solution:
    """Build a `Solution` from the outputs of a solver's kernel."""
    residuals, converged, gap = convergence
    return Solution(
        u=u,
        mask=mask,
        energy=energy,
        gap=gap,
        iterations=len(residuals),
        converged=converged,
        residuals=residuals,
    )
