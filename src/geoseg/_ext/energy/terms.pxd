# The single passes between the larger kernels. Images are channel first.

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index


# z = (image − low)/(high − low), clipped to [0, 1], and 0 if the two are equal. All are finite.
cdef extern Status scale_floats(
    Index size, const float* image, double low, double high, float* z, Host* host
) noexcept nogil

# weight = mu/(1 + beta |∇z|²)
cdef extern Status weigh_edges(
    const Grid* grid, const float* z, Index channels, float beta, float mu, float* weight,
    Host* host,
) noexcept nogil

# cost = floor + beta |∇z|², which is the paper's f₁ for a smoothed z
cdef extern Status price_edges(
    const Grid* grid, const float* z, Index channels, float beta, float floor, float* cost,
    Host* host,
) noexcept nogil

# values = base + scale · values/max(values), in place. The quotient is 0 if the maximum is, and a
# NULL base is 0. This gives f₂ from the Euclidean distance, and D_M from the marching's.
cdef extern Status normalise(
    Index size, float* values, float scale, const float* base, Host* host
) noexcept nogil

# distance = (distance + D_AM)/2, where `anti` is the normalised distance from the anti-markers
cdef extern Status repel(
    Index size, float* distance, const float* anti, double decay, Host* host
) noexcept nogil
