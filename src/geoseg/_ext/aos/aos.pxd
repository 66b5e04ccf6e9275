from geoseg._ext.fit cimport Fit
from geoseg._ext.grid cimport Grid
from geoseg._ext.history cimport History
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


ctypedef struct Settings:
    double tau
    double zeta
    double epsilon   # of the penalty; positive
    double epsilon2  # under the root of |∇u|; positive
    double tol
    double threshold
    Index max_iter
    Index patience   # 0 for none


# Algorithm 1 of the paper. u holds the start, and ends as the solution, clipped to [0, 1].
#
# With no fit, `forcing` is finite and is only read. With one, the forcing is rewritten whenever the
# means move, and ends as that of the last step. They are the hull's until u first settles, unless
# `patience` is 0. The weight is finite and not negative.
cdef extern Status run_aos(
    const Grid* grid, const Settings* settings, const float* weight, float* forcing,
    const Fit* fit, float* u, History* history, Host* host,
) noexcept nogil
