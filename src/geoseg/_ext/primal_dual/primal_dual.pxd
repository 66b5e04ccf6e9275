# The declaration of the kernel in primal_dual.pyx.

from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.history cimport History
from geoseg._ext.common.platform cimport Index
from geoseg._ext.energy.problem cimport Problem


ctypedef struct PrimalDualSettings:
    # The solver has converged when the relative duality gap is at most this.
    double tol
    # This limits the steps on the finest grid.
    Index max_iter
    # Set this if the start is near the solution. The solver then skips the coarser grids.
    bint warm


# Minimise the energy over u in [0, 1].
#
#     problem  in       A forcing of −inf pins its pixel to 1, and +inf pins it to 0. With a fit,
#                       the means and the forcing are rewritten. The first solve uses the means of
#                       the markers' hull, and later solves use those of u.
#     u        in, out  This has the grid's shape. It is the start on entry, and the solution on
#                       return.
#     history  in, out  This is empty on entry. It receives the relative gap at each step, and the
#                       absolute gap for the final means.
cdef extern Status run_primal_dual(
    const Problem* problem, const PrimalDualSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil
