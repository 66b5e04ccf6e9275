from geoseg._ext.grid cimport Grid
from geoseg._ext.history cimport History
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


# The energy Σ mu |∇⁺u| + mu2 |∇⁺u|² + fidelity (z − u)², over u in [0, 1]. No term is negative.
ctypedef struct Denoising:
    const Grid* grid
    const float* z  # in [0, 1]
    const float* fidelity
    float mu
    float mu2


# Minimise until the duality gap is at most `tol` of the energy. u holds the start, in [0, 1], and
# ends as the solution. `gap` bounds the excess of its `energy`.
cdef Status denoise(
    const Denoising* problem, double tol, Index max_iter, float* u, double* energy, double* gap,
    History* history, Host* host,
) noexcept nogil
