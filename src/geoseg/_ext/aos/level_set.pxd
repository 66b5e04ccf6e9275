from geoseg._ext.fit cimport Fit
from geoseg._ext.grid cimport Grid
from geoseg._ext.history cimport History
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


ctypedef struct Evolution:
    double tau
    double epsilon2  # under the root of |∇φ|; positive
    double tol
    Index max_iter
    Index patience   # 0 for none
    double gamma     # the weight of the area term, which is 2 gamma (Σ u − area)²/pixels
    double area
    bint local       # only the contour moves, so no new piece appears away from it


# Descend on Σ weight |∇u| + forcing u + the area term, where u = H(φ) = clip(φ + ½, 0, 1).
# u holds the start, in [0, 1], and ends as the solution. The forcing and the fit are as in run_aos.
cdef Status evolve(
    const Grid* grid, const Evolution* settings, const float* weight, float* forcing,
    const Fit* fit, float* u, History* history, Host* host,
) noexcept nogil
