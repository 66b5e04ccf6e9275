"""Solvers for the convex energy ``Σ weight·|∇u| + forcing·u`` over u in [0, 1]."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geoseg._core.checks import arrays, values
from geoseg._core.checks.images import described
from geoseg._core.layout import Field
from geoseg._core.problem import Convergence, Problem
from geoseg._core.progress import Callback
from geoseg._ext import Executor
from geoseg._ext.aos import aos
from geoseg._ext.primal_dual import primal_dual
from geoseg._results import Solution
from geoseg._solver import Solver, checked_solver, solve

__all__ = ["AOS", "PrimalDual", "minimize"]


@dataclass(frozen=True, kw_only=True)
class AOS(Solver):
    """The paper's solver: a gradient flow, by additive operator splitting.

    A smooth penalty holds u near [0, 1], and the flow is damped where that penalty bends. AOS takes
    no pinned pixels.

    `Solution.converged` promises only that u or its mask has stopped moving, not that the energy is
    least. The flow has a smoothed energy of its own, and is slow where the forcing is faint, so it
    can end a tenth or more above the minimum. Use `PrimalDual` for a bound.

    Parameters
    ----------
    tau : float
        τ, the time step.
    zeta : float
        ζ. The damping acts where u is within this of 0 or 1.
    tol : float
        Stop once the residual ``‖u⁺ − u‖/‖u‖`` of a step is below this.
    max_iter : int
        The most steps to take.
    patience : int or None
        Also stop once the mask has settled for this many steps: no pixel has flipped, and u is not
        drifting towards the threshold. On real scans the residual often stalls above `tol`. None
        gives the paper's Algorithm 1 to the letter, whose result can depend on the start.
    threshold : float
        γ̃. The mask is where u is above this.
    epsilon : float
        ε, the width of the penalty's corners.
    epsilon2 : float
        ε₂, which keeps ``√(|∇u|² + ε₂)`` from 0.

    Notes
    -----
    The step is the paper's (22) with the sign of the forcing corrected, and ε is 0.01 where the
    paper has 1.

    A convex model's means c₁ and c₂ are held at those of the markers' hull until the mask has
    nearly settled, or for half of `max_iter`, and then follow u. Steps are taken only on the box
    where u can still change. With no `patience` the means always follow u, on the whole frame.

    AOS also moves the contour of a level-set model, by up to 50 τ pixels in a step. Such a model
    has no penalty, and so no use for `zeta` or `epsilon`.

    References
    ----------
    J. Weickert, B. M. ter Haar Romeny and M. A. Viergever, "Efficient and reliable schemes for
    nonlinear diffusion filtering", 1998.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> solver = geoseg.solvers.AOS(max_iter=3)
    >>> solution = geoseg.minimize(np.eye(8) - 0.5, 1, solver=solver)
    >>> solution.iterations, solution.converged
    (3, False)
    """

    tau: float = values.option(0.01, values.number, values.SMALLEST)
    zeta: float = 0.01
    tol: float = 1e-6
    max_iter: int = values.option(5000, values.count, 1)
    patience: int | None = values.option(100, values.count_or_none, 1)
    epsilon: float = values.option(0.01, values.number, values.SMALLEST)
    epsilon2: float = values.option(1e-6, values.number, 1e-30)

    def _run(self, problem: Problem, u: Field, executor: Executor) -> Convergence:
        if problem.fit is None and (pins := np.isinf(problem.forcing)).any():
            pixel = arrays.first_pixel(pins.reshape(problem.layout.shape))
            raise ValueError(f"AOS takes no pinned pixels, but forcing is infinite at {pixel}")
        return aos.solve(problem, self, u, executor)


@dataclass(frozen=True, kw_only=True)
class PrimalDual(Solver):
    """A primal-dual solver that certifies its answer, and is much faster than `AOS`.

    It keeps u in [0, 1] exactly, takes pinned pixels, and reports a `Solution.gap` that bounds the
    distance from the minimum. It starts on coarser grids, and then iterates only where the gap is.

    Parameters
    ----------
    tol : float
        Stop once the gap is at most this share of the minimum energy. Near a minimum of 0, the
        share is of a floor: a hundredth of ``Σ |terms of the energy| + a typical weight``, or
        ``0.004 Σ weight·u (1 − u)``. Rounding keeps the gap above about 1e-6 of those terms.
    max_iter : int
        The most steps to take on the full grid.
    threshold : float
        The mask is where u is above this.

    Notes
    -----
    The gap is measured every 16 steps, and `Solution.residuals` holds the latest relative gap for
    each step. The start seeds the coarsest grid, so it matters only where the minimiser is not
    unique. A model's means c₁ and c₂ are those of the markers' hull for the first solve, and follow
    u between later ones.

    References
    ----------
    A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
    applications to imaging", 2011.

    Examples
    --------
    The cheapest cut between two pins:

    >>> import numpy as np, geoseg
    >>> forcing = [[-np.inf, 0, 0, 0, np.inf]]
    >>> solver = geoseg.solvers.PrimalDual()
    >>> solution = geoseg.minimize(forcing, [[5, 4, 1, 3, 9]], solver=solver)
    >>> solution.mask.astype(int)
    array([[1, 1, 1, 0, 0]])
    >>> solution.energy - solution.gap <= 1 <= solution.energy
    True
    """

    tol: float = 1e-3
    max_iter: int = values.option(10000, values.count, 1)

    def _run(self, problem: Problem, u: Field, executor: Executor) -> Convergence:
        return primal_dual.solve(problem, self, u, executor)


def minimize(
    forcing: ArrayLike,
    weight: ArrayLike,
    *,
    solver: Solver | None = None,
    init: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
) -> Solution:
    """Minimise ``Σ weight·|∇u| + forcing·u`` over u in [0, 1].

    The gradient is by forward differences, which are 0 at the far border.

    Parameters
    ----------
    forcing : array_like
        A slice or a volume, negative where a pixel would rather be inside. −inf pins a pixel to
        1 and +inf pins it to 0; a pinned pixel adds no forcing to the energy.
    weight : float or array_like
        The cost of a unit of boundary at each pixel. It is finite and not negative.
    solver : PrimalDual or AOS, optional
        The default is ``PrimalDual()``.
    init : array_like, optional
        Where the solver starts, in [0, 1]. The default is ``forcing < 0``.
    spacing, workers, callback : optional
        As in `segment`.

    Returns
    -------
    Solution

    Examples
    --------
    A lone pixel is not worth its boundary, but a square is.

    >>> import numpy as np, geoseg
    >>> forcing = np.ones((30, 30))
    >>> forcing[3, 3] = forcing[10:25, 10:25] = -1
    >>> mask = geoseg.minimize(forcing, 1).mask
    >>> bool(mask[3, 3]), bool(mask[17, 17])
    (False, True)
    """
    solver = checked_solver(solver) or PrimalDual()
    forcing, spacing, *_ = described(forcing, spacing)
    array = arrays.real_array("forcing", forcing)
    layout = arrays.layout("forcing", array.shape, spacing)
    executor = values.executor(workers, callback)
    force = arrays.forcing(array, layout)
    problem = Problem(layout, arrays.weight(weight, layout), force)
    u = (force < 0).astype(np.float32) if init is None else arrays.start(init, layout)
    with executor:
        return solve(solver, problem, u, executor)
