# The single passes between the larger kernels. Images are channel first.

from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t

from geoseg._ext.grid cimport Grid
from geoseg._ext.host cimport Host, Status
from geoseg._ext.platform cimport Index

ctypedef fused Pixel:
    uint8_t
    int16_t
    uint16_t
    int32_t
    float
    double


# z = (image − low)/(high − low), clipped to [0, 1], and 0 if the two are equal. All are finite.
cdef Status scale_intensity(
    Index size, const Pixel* image, double low, double high, float* z, Host* host
) noexcept nogil

# weight = mu/(1 + beta |∇z|²)
cdef Status weigh_edges(
    const Grid* grid, const float* z, Index channels, float beta, float mu, float* weight,
    Host* host,
) noexcept nogil

# cost = floor + beta |∇z|², which is the paper's f₁ for a smoothed z
cdef Status price_edges(
    const Grid* grid, const float* z, Index channels, float beta, float floor, float* cost,
    Host* host,
) noexcept nogil

# values = base + scale · values/max(values), in place. The quotient is 0 if the maximum is, and a
# NULL base is 0. This gives f₂ from the Euclidean distance, and D_M from the marching's.
cdef Status normalise(
    Index size, float* values, float scale, const float* base, Host* host
) noexcept nogil

# distance = (distance + D_AM)/2, where `anti` is the normalised distance from the anti-markers
cdef Status repel(
    Index size, float* distance, const float* anti, double decay, Host* host
) noexcept nogil
