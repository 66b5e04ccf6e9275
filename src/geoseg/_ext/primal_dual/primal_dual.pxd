from geoseg._ext.common.executor cimport Executor, Status
from geoseg._ext.common.history cimport History
from geoseg._ext.common.platform cimport Index
from geoseg._ext.energy.problem cimport Problem


ctypedef struct PrimalDualSettings:
    double tol      # for the relative duality gap
    Index max_iter  # on the finest grid
    bint warm       # the start is near the solution, so coarser grids are not used


# Minimise the energy over u in [0, 1]. u holds the start, and ends as the solution. A forcing of
# −inf pins a pixel to 1, and +inf to 0. With a fit, the first solve has the hull's means and later
# ones have u's; the gap is that of the last.
cdef extern Status run_primal_dual(
    const Problem* problem, const PrimalDualSettings* settings, float* u, History* history,
    Executor* executor,
) noexcept nogil
