# The declaration of the kernel in aos.pyx.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.history cimport History
from geoseg._ext.common.platform cimport Index
from geoseg._ext.energy.problem cimport Problem


ctypedef struct AOSSettings:
    # τ is the time step.
    double tau
    # The flow is damped where u is within ζ of 0 or 1.
    double zeta
    # ε smooths the penalty that holds u near [0, 1], and ε₂ is added under the square root in |∇u|.
    # Both are positive.
    double epsilon
    double epsilon2
    # The flow has converged when the residual ‖u⁺ − u‖/‖u‖ is below this.
    double tol
    # The mask is where u is above this threshold, γ̃.
    double threshold
    Index max_iter
    # The flow has also converged when, for this many steps, the mask has not changed and u has not
    # drifted away from it. A value of 0 switches off this rule, and with it the other additions to
    # the paper that aos.pyx lists.
    Index patience


# Minimise the energy by the paper's Algorithm 1.
#
#     problem  in       The forcing is finite. If the problem has a `Fit` (problem.pxd), the solver
#                       rewrites its means and the forcing.
#     u        in, out  This has the grid's shape. It is the start on entry, and the solution,
#                       clipped to [0, 1], on return.
#     history  in, out  This is empty on entry, and receives the residual of each step.
cdef extern Status run_aos(
    const Problem* problem, const AOSSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil
