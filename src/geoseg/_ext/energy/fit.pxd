# The forcing of equation (18), and its means c₁ and c₂: those of (19), with the mask u > ½ for u.

from libc.math cimport isfinite

from geoseg._ext.common.executor cimport (
    CHUNK, NO_MEMORY, OK, OVERFLOWED, Executor, Status, parallel_for
)
from geoseg._ext.common.grid cimport pixel_count
from geoseg._ext.common.platform cimport (
    HALF, ONE, ZERO, In, Index, Out, allocate, ceil_div, release
)
from geoseg._ext.common.reductions cimport max_abs, total
from geoseg._ext.energy.problem cimport Fit, Problem


ctypedef struct FitJob:
    const Fit* fit
    Index size
    const float* u
    float* forcing
    double* partial  # `sum_count` sums for each chunk; later, each chunk's largest |forcing|
    Index sum_count


cdef inline void sum_inside_and_all(
    Index count, In u, In values, Out inside, double* sums
) noexcept nogil:
    """Sum some values where u > ½, and everywhere."""
    cdef float value
    cdef Index x
    for x in range(count):
        value = values[x]
        inside[x] = value if u[x] > HALF else ZERO
    sums[0], sums[1] = total(count, inside), total(count, values)


cdef inline void sum_phases(void* data, Index chunk, int worker) noexcept nogil:
    """Sum ω², and then ω² z for each channel, inside and everywhere."""
    cdef FitJob* job = <FitJob*>data
    cdef Index start = chunk * CHUNK, count = min(CHUNK, job.size - start), channel, x
    cdef double* sums = job.partial + chunk * job.sum_count
    cdef const float* u = job.u + start
    cdef const float* omega_squared = job.fit.omega_squared
    cdef const float* z
    cdef float inside[CHUNK]
    cdef float weighted[CHUNK]
    cdef int pixels = 0
    if omega_squared == NULL:
        for x in range(count):
            pixels += u[x] > HALF
        sums[0], sums[1] = pixels, count
    else:
        sum_inside_and_all(count, u, omega_squared + start, inside, sums)
    for channel in range(job.fit.channels):
        z, sums = job.fit.z + channel * job.size + start, sums + 2
        if omega_squared != NULL:
            for x in range(count):
                weighted[x] = omega_squared[start + x] * z[x]
            z = weighted
        if omega_squared == NULL and not pixels:
            sums[0], sums[1] = 0, total(count, z)
        else:
            sum_inside_and_all(count, u, z, inside, sums)


cdef inline void write_forcing(void* data, Index chunk, int worker) noexcept nogil:
    cdef FitJob* job = <FitJob*>data
    cdef Fit fit = job.fit[0]
    cdef Index start = chunk * CHUNK, count = min(CHUNK, job.size - start), channel, x
    cdef float* forcing = job.forcing + start
    cdef const float* z
    cdef const float* omega_squared = fit.omega_squared
    cdef float c1, c2, misfit, lam1 = fit.lam[0] / fit.channels, lam2 = fit.lam[1] / fit.channels
    for x in range(count):
        forcing[x] = ZERO if fit.distance == NULL else fit.theta * fit.distance[start + x]
    for channel in range(fit.channels):
        z = fit.z + channel * job.size + start
        c1, c2 = <float>fit.means[channel], <float>fit.means[fit.channels + channel]
        for x in range(count):
            misfit = lam1 * ((z[x] - c1) * (z[x] - c1)) - lam2 * ((z[x] - c2) * (z[x] - c2))
            forcing[x] += misfit * (ONE if omega_squared == NULL else omega_squared[start + x])
    job.partial[chunk] = max_abs(count, forcing)


cdef inline void update_means(const FitJob* job, Index chunks) noexcept nogil:
    cdef double* sums = job.partial
    cdef double* c1 = job.fit.means
    cdef double* c2 = job.fit.means + job.fit.channels
    cdef Index chunk, i
    for chunk in range(1, chunks):
        for i in range(job.sum_count):
            sums[i] += sums[chunk * job.sum_count + i]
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


cdef inline Status update_fit(
    const Problem* problem, const float* u, float* max_forcing, Executor* executor
) noexcept nogil:
    """Set the means from u > ½. If `problem.forcing` is not NULL, set it and `max_forcing`."""
    cdef const Fit* fit = &problem.fit
    cdef float* forcing = problem.forcing
    cdef Index size = pixel_count(&problem.grid)
    cdef Index chunks = ceil_div(size, CHUNK), sum_count = 2 + 2 * fit.channels, chunk
    cdef FitJob job = FitJob(
        fit, size, u, forcing, <double*>allocate(chunks * sum_count, sizeof(double)), sum_count
    )
    if job.partial == NULL:
        return NO_MEMORY
    cdef Status status = parallel_for(executor, sum_phases, &job, chunks, CHUNK * fit.channels)
    if status == OK:
        update_means(&job, chunks)
    if status == OK and forcing != NULL:
        status = parallel_for(executor, write_forcing, &job, chunks, CHUNK * fit.channels)
    max_forcing[0] = 0
    for chunk in range(chunks if status == OK and forcing != NULL else 0):
        max_forcing[0] = max(max_forcing[0], <float>job.partial[chunk])
        if not isfinite(job.partial[chunk]):
            status = OVERFLOWED
    release(job.partial)
    return status
