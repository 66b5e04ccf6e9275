# The two-phase fit: the means c₁ and c₂ of a solution, and the forcing that follows from them.

from libc.math cimport isfinite

from geoseg._ext.host cimport CHUNK, NO_MEMORY, OK, OVERFLOWED, Host, Status, spread
from geoseg._ext.lanes cimport largest, total
from geoseg._ext.platform cimport HALF, In, Index, ONE, Out, ZERO, allocate, ceil_div, release


# forcing = emphasis (lam[0] (z − c₁)² − lam[1] (z − c₂)²) + theta · distance, with the squares as
# means over the channels. The caller owns every array.
ctypedef struct Fit:
    const float* z  # channel first
    Index channels
    const float* distance  # NULL for 0
    const float* emphasis  # NULL for 1; it weights the means too
    float theta
    float lam[2]
    double* means   # c₁ for each channel, then c₂; NaN until the first refit sets them
    const float* hull  # of the markers, as 0 and 1. It may be the start itself.


ctypedef struct FitJob:
    const Fit* fit
    Index size
    const float* u
    float* forcing
    double* partial  # `width` sums for each chunk
    Index width


cdef inline void sum_both(Index count, In u, In values, Out inside, double* sums) noexcept nogil:
    """Sum some values where u > ½, and everywhere."""
    cdef float value
    cdef Index x
    for x in range(count):
        value = values[x]
        inside[x] = value if u[x] > HALF else ZERO
    sums[0], sums[1] = total(count, inside), total(count, values)


cdef inline void sum_phases(void* data, Index chunk, int worker) noexcept nogil:
    """Sum the emphasis, and then each emphasised channel, inside and everywhere."""
    cdef FitJob* job = <FitJob*>data
    cdef Index start = chunk * CHUNK, count = min(CHUNK, job.size - start), channel, x
    cdef double* sums = job.partial + chunk * job.width
    cdef const float* u = job.u + start
    cdef const float* emphasis = job.fit.emphasis
    cdef const float* z
    cdef float inside[CHUNK]
    cdef float weighted[CHUNK]
    cdef int pixels = 0
    if emphasis == NULL:
        for x in range(count):
            pixels += u[x] > HALF
        sums[0], sums[1] = pixels, count
    else:
        sum_both(count, u, emphasis + start, inside, sums)
    for channel in range(job.fit.channels):
        z, sums = job.fit.z + channel * job.size + start, sums + 2
        if emphasis != NULL:
            for x in range(count):
                weighted[x] = emphasis[start + x] * z[x]
            z = weighted
        if emphasis == NULL and not pixels:
            sums[0], sums[1] = 0, total(count, z)
        else:
            sum_both(count, u, z, inside, sums)


cdef inline void write_forcing(void* data, Index chunk, int worker) noexcept nogil:
    cdef FitJob* job = <FitJob*>data
    cdef Fit fit = job.fit[0]
    cdef Index start = chunk * CHUNK, count = min(CHUNK, job.size - start), channel, x
    cdef float* forcing = job.forcing + start
    cdef const float* z
    cdef float c1, c2, misfit, lam1 = fit.lam[0] / fit.channels, lam2 = fit.lam[1] / fit.channels
    for x in range(count):
        forcing[x] = ZERO if fit.distance == NULL else fit.theta * fit.distance[start + x]
    for channel in range(fit.channels):
        z = fit.z + channel * job.size + start
        c1, c2 = <float>fit.means[channel], <float>fit.means[fit.channels + channel]
        for x in range(count):
            misfit = lam1 * ((z[x] - c1) * (z[x] - c1)) - lam2 * ((z[x] - c2) * (z[x] - c2))
            forcing[x] += misfit * (ONE if fit.emphasis == NULL else fit.emphasis[start + x])
    job.partial[chunk] = largest(count, forcing)


cdef inline void update_means(const FitJob* job, Index chunks) noexcept nogil:
    cdef double* sums = job.partial
    cdef double* c1 = job.fit.means
    cdef double* c2 = job.fit.means + job.fit.channels
    cdef Index chunk, i
    for chunk in range(1, chunks):
        for i in range(job.width):
            sums[i] += sums[chunk * job.width + i]
    cdef double inside = sums[0], whole = sums[1]
    for i in range(job.fit.channels):
        sums += 2
        if not isfinite(c1[i]):
            c1[i] = c2[i] = sums[1] / whole if whole else 0
        # An empty phase keeps its last mean.
        if inside > 0:
            c1[i] = sums[0] / inside
        if whole - inside > 1e-10 * whole:
            c2[i] = (sums[1] - sums[0]) / (whole - inside)


cdef inline Status refit(
    const Fit* fit, Index size, const float* u, float* forcing, float* peak, Host* host
) noexcept nogil:
    """Set the means from u > ½; then, unless it is NULL, the forcing and its largest magnitude."""
    cdef Index chunks = ceil_div(size, CHUNK), width = 2 + 2 * fit.channels, chunk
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
    cdef const float[:, :, ::1] distance = fit.distance, emphasis = fit.emphasis, hull = fit.hull
    terms.z, terms.channels = &z[0, 0, 0, 0], z.shape[0]
    terms.distance = terms.emphasis = NULL
    if distance is not None:
        terms.distance = &distance[0, 0, 0]
    if emphasis is not None:
        terms.emphasis = &emphasis[0, 0, 0]
    terms.theta, terms.lam[0], terms.lam[1] = fit.theta, fit.lam[0], fit.lam[1]
    terms.means, terms.hull = &means[0, 0], &hull[0, 0, 0]
    return terms
