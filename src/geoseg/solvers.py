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
from geoseg._solver_base import Solver, checked_solver, solve

__all__ = ["AOS", "PrimalDual", "minimize"]


@dataclass(frozen=True, kw_only=True)
class AOS(Solver):
    """The paper's solver: a gradient flow, by additive operator splitting (AOS).

    A smooth penalty keeps u near [0, 1], in place of exact bounds. AOS does not accept pinned
    pixels, at which the forcing is infinite.

    Its `Solution.converged` means that u or its mask has stopped moving, not that the energy has
    reached its minimum. Use `PrimalDual` if you need a bound on the energy.

    Parameters
    ----------
    tau : float
        τ, the time step.
    zeta : float
        ζ. A step is damped wherever u is within ζ of 0 or 1, which keeps the penalty stable.
    tol : float
        Stop once a step from u to u⁺ has a residual ``‖u⁺ − u‖/‖u‖`` below this.
    max_iter : int
        The most steps to take.
    patience : int or None
        Also stop once the mask has settled for this many steps: no pixel has flipped, and u is not
        drifting towards the threshold. On real scans the residual often stalls above `tol`. With
        ``patience=None``, the solver is exactly the paper's Algorithm 1, whose result can depend on
        the initial u.
    threshold : float
        γ̃. The mask is where u is above this.
    epsilon : float
        ε, the width over which the penalty is smoothed at u = 0 and u = 1.
    epsilon2 : float
        ε₂. The flow divides by ``√(|∇u|² + ε₂)``, so this prevents a division by 0.

    Notes
    -----
    :doc:`/method` gives the formula for a step. It also explains how the mean intensities c₁ and c₂
    are updated, how far from the minimum AOS can stop, and how this solver differs from the paper.

    AOS is also the solver for the level-set models, such as `models.ChanVese`, which move a contour
    instead of minimising the convex energy. The contour moves by up to 50 τ pixels in a step. Those
    models do not use the penalty on u, so they refuse any `zeta` or `epsilon` but the default.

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
        # Only a fixed forcing needs checking. If the problem has a fitting term, the solver
        # computes the forcing itself, and that forcing is always finite.
        if problem.fit is None:
            is_pinned = np.isinf(problem.forcing)
            if is_pinned.any():
                pixel = arrays.first_pixel(is_pinned.reshape(problem.layout.shape))
                raise ValueError(f"AOS takes no pinned pixels, but forcing is infinite at {pixel}")
        return aos.solve(problem, self, u, executor)


@dataclass(frozen=True, kw_only=True)
class PrimalDual(Solver):
    """A primal-dual solver that certifies its answer, and is much faster than `AOS`.

    It keeps u in [0, 1] exactly, and accepts pinned pixels. It reports the duality gap,
    `Solution.gap`, which bounds how far the energy is above its minimum. It solves on coarser grids
    first, and then iterates only on the parts of the image that contribute most to the gap.

    Parameters
    ----------
    tol : float
        Stop once the relative gap is at most this. That is the gap divided by the magnitude of the
        minimum energy. The notes explain what happens if that energy is close to 0.
    max_iter : int
        The most steps to take on the full grid.
    threshold : float
        The mask is where u is above this.

    Notes
    -----
    The gap is measured every 16 steps, and `Solution.residuals` holds the latest relative gap for
    each step.

    If the minimum energy were close to 0, dividing by it would make any gap look large. So the
    divisor of the relative gap is at least ``0.01 (S + w)``. Here S is
    ``Σ weight·|∇u| + |forcing·u|``, and w is roughly the geometric mean of the positive weights.
    The minimum lies between ``energy − gap`` and ``energy``. If that interval includes 0, the
    divisor is also at least ``0.004 Σ weight·u (1 − u)``. Rounding errors keep the gap itself above
    about 1e-6 S.

    The initial u is used only on the coarsest grid, so it matters only where the minimiser is not
    unique. :doc:`/method` gives the iteration, and how the means c₁ and c₂ are updated.

    References
    ----------
    A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
    applications to imaging", 2011.

    Examples
    --------
    With one end pinned inside and the other outside, the boundary falls where the weight is least.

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

    The gradient uses forward differences, which are 0 at the last pixel of each axis.

    Parameters
    ----------
    forcing : array_like
        The cost of including each pixel of a slice or a volume, so a negative value favours the
        inside. −inf pins a pixel to 1 and +inf pins it to 0. A pinned pixel's forcing is left out
        of the energy.
    weight : float or array_like
        The edge weight: the cost of a unit of boundary at each pixel. It is finite and not
        negative.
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
    A lone pixel is left out, because its boundary costs more than its negative forcing saves. A
    large square saves more than its boundary costs, so it is kept.

    >>> import numpy as np, geoseg
    >>> forcing = np.ones((30, 30))
    >>> forcing[3, 3] = forcing[10:25, 10:25] = -1
    >>> mask = geoseg.minimize(forcing, 1).mask
    >>> bool(mask[3, 3]), bool(mask[17, 17])
    (False, True)
    """
    solver = checked_solver(solver) or PrimalDual()
    image = described(forcing, spacing)
    array = arrays.real_array("forcing", image.array)
    layout = arrays.layout("forcing", array.shape, image.spacing)
    executor = values.executor(workers, callback)
    checked_forcing = arrays.forcing(array, layout)
    problem = Problem(layout, arrays.weight(weight, layout), checked_forcing)
    u = (checked_forcing < 0).astype(np.float32) if init is None else arrays.init(init, layout)
    with executor:
        return solve(solver, problem, u, executor)
