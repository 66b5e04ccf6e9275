# The two-phase fit: the means c₁ and c₂ of a solution, and the forcing that follows from them.

from libc.math cimport isfinite

from geoseg._ext.host cimport CHUNK, NO_MEMORY, OK, OVERFLOWED, Host, Status, spread
from geoseg._ext.lanes cimport largest, total
from geoseg._ext.platform cimport HALF, Index, ZERO, allocate, ceil_div, release


# forcing = lam[0] (z − c₁)² − lam[1] (z − c₂)² + theta · distance, with the squares as means over
# the channels. The caller owns every array.
ctypedef struct Fit:
    const float* z  # channel first
    Index channels
    const float* distance
    float theta
    float lam[2]
    double* means   # c₁ for each channel, then c₂; NaN until the first refit sets them


ctypedef struct FitJob:
    const Fit* fit
    Index size
    const float* u
    float* forcing
    double* partial  # `width` sums for each chunk
    Index width


cdef inline void sum_phases(void* data, Index chunk, int worker) noexcept nogil:
    """Count the pixels inside; then, for each channel, sum z inside and everywhere."""
    cdef FitJob* job = <FitJob*>data
    cdef Index start = chunk * CHUNK, count = min(CHUNK, job.size - start), channel, x
    cdef double* sums = job.partial + chunk * job.width
    cdef const float* u = job.u + start
    cdef const float* z
    cdef float inside[CHUNK]
    cdef float value
    cdef int pixels = 0
    for x in range(count):
        pixels += u[x] > HALF
    sums[0] = pixels
    for channel in range(job.fit.channels):
        z = job.fit.z + channel * job.size + start
        for x in range(count if pixels else 0):
            value = z[x]
            inside[x] = value if u[x] > HALF else ZERO
        sums[1 + 2 * channel] = total(count, inside) if pixels else 0
        sums[2 + 2 * channel] = total(count, z)


cdef inline void write_forcing(void* data, Index chunk, int worker) noexcept nogil:
    cdef FitJob* job = <FitJob*>data
    cdef Fit fit = job.fit[0]
    cdef Index start = chunk * CHUNK, count = min(CHUNK, job.size - start), channel, x
    cdef float* forcing = job.forcing + start
    cdef const float* z
    cdef float c1, c2, lam1 = fit.lam[0] / fit.channels, lam2 = fit.lam[1] / fit.channels
    for x in range(count):
        forcing[x] = fit.theta * fit.distance[start + x]
    for channel in range(fit.channels):
        z = fit.z + channel * job.size + start
        c1, c2 = <float>fit.means[channel], <float>fit.means[fit.channels + channel]
        for x in range(count):
            forcing[x] += lam1 * ((z[x] - c1) * (z[x] - c1)) - lam2 * ((z[x] - c2) * (z[x] - c2))
    job.partial[chunk] = largest(count, forcing)


cdef inline void update_means(const FitJob* job, Index chunks) noexcept nogil:
    cdef double* sums = job.partial
    cdef double* c1 = job.fit.means
    cdef double* c2 = job.fit.means + job.fit.channels
    cdef Index chunk, i
    for chunk in range(1, chunks):
        for i in range(job.width):
            sums[i] += sums[chunk * job.width + i]
    for i in range(job.fit.channels):
        if not isfinite(c1[i]):
            c1[i] = c2[i] = sums[2 + 2 * i] / job.size
        # An empty phase keeps its last mean.
        if sums[0] > 0:
            c1[i] = sums[1 + 2 * i] / sums[0]
        if sums[0] < job.size:
            c2[i] = (sums[2 + 2 * i] - sums[1 + 2 * i]) / (job.size - sums[0])


cdef inline Status refit(
    const Fit* fit, Index size, const float* u, float* forcing, float* peak, Host* host
) noexcept nogil:
    """Set the means from u > ½; then, unless it is NULL, the forcing and its largest magnitude."""
    cdef Index chunks = ceil_div(size, CHUNK), width = 1 + 2 * fit.channels, chunk
    cdef FitJob job = FitJob(
        fit, size, u, forcing, <double*>allocate(chunks * width, sizeof(double)), width
    )
    if job.partial == NULL:
        return NO_MEMORY
    cdef Status status = spread(host, sum_phases, &job, chunks, CHUNK * fit.channels)
    if status == OK:
        update_means(&job, chunks)
    if status == OK and forcing != NULL:
        status = spread(host, write_forcing, &job, chunks, CHUNK * fit.channels)
    peak[0] = 0
    for chunk in range(chunks if status == OK and forcing != NULL else 0):
        peak[0] = max(peak[0], <float>job.partial[chunk])
        if not isfinite(job.partial[chunk]):
            status = OVERFLOWED
    release(job.partial)
    return status


cdef inline const Fit* as_fit(fit, double[:, ::1] means, Fit* terms) except? NULL:
    """Point `terms` into the arrays of a Python `Fit`, and return it. None gives NULL."""
    if fit is None:
        return NULL
    cdef const float[:, :, :, ::1] z = fit.z
    cdef const float[:, :, ::1] distance = fit.distance
    terms.z, terms.channels, terms.distance = &z[0, 0, 0, 0], z.shape[0], &distance[0, 0, 0]
    terms.theta, terms.lam[0], terms.lam[1] = fit.theta, fit.lam[0], fit.lam[1]
    terms.means = &means[0, 0]
    return terms
