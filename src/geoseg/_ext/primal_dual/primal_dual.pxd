from geoseg._ext.fit cimport Fit
from geoseg._ext.grid cimport Grid
from geoseg._ext.history cimport History
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


# Minimise Σ weight |∇⁺u| + forcing u over u in [0, 1], until the relative duality gap is at most
# `tol`. u holds the start, in [0, 1], and ends as the solution. `gap` bounds its excess energy.
# A `warm` start is near the solution already, and is not replaced by one from coarser grids.
#
# With no fit, `forcing` is only read; −inf pins a pixel to 1 and +inf to 0. With one, the
# first solve has the hull's means, later ones have u's, and the forcing and the gap are the last's.
# The weight is finite and not negative.
cdef extern Status run_primal_dual(
    const Grid* grid, double tol, Index max_iter, bint warm, const float* weight, float* forcing,
    const Fit* fit, float* u, double* gap, History* history, Host* host,
) noexcept nogil
