from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.history cimport History
from geoseg._ext.common.platform cimport Index
from geoseg._ext.energy.problem cimport Problem


ctypedef struct AOSSettings:
    double tau        # τ, the time step
    double zeta       # ζ: the flow is damped where u is within this of 0 or 1
    double epsilon    # ε of the penalty; positive
    double epsilon2   # ε₂, under the root of |∇u|; positive
    double tol        # for the residual ‖u⁺ − u‖/‖u‖
    double threshold  # γ̃: the mask is where u is above this
    Index max_iter
    Index patience    # the steps without a change of the mask that end the flow; 0 for none


# Algorithm 1 of the paper, for a finite forcing. u holds the start, and ends as the solution,
# clipped to [0, 1]. With a `patience`, a fit's means are the hull's until the mask nearly settles,
# and steps are taken only on the box of active_box.pxd.
cdef extern Status run_aos(
    const Problem* problem, const AOSSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil
