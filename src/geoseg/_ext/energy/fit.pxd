# The update of a `Fit`: first its means c₁ and c₂, and then the forcing that they give.
#
# problem.pxd defines `Fit` and its forcing. z is the image, and ω² is a weight for each pixel,
# which is 1 except in Liu's model.
#
# The two phases are the pixels where u > ½ (inside) and the rest (outside). The means are those of
# the paper's equation (19), with the phases in place of u and 1 − u:
#
#     c₁ = Σ_inside ω² z / Σ_inside ω²,    c₂ = Σ_outside ω² z / Σ_outside ω²
#
# Each chunk of pixels gives one sum over its inside pixels and one over all its pixels. The sum
# over the outside is the difference of the two. The chunks' sums are added in order, so the result
# does not depend on the number of workers.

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


cdef extern from *:
    # The outside counts as empty if it has less than this share of Σ ω². Its sum is a difference,
    # so rounding can leave a small remainder even when it is empty.
    const double EMPTY_SHARE "1e-10"


ctypedef struct FitJob:
    const Fit* fit
    # This is the number of pixels.
    Index size
    const float* u
    float* forcing
    # `sum_phases` writes `sum_count` sums here for each chunk. `write_forcing` then reuses the
    # array for one number from each chunk, its largest |forcing|.
    double* partial
    Index sum_count


cdef inline void sum_inside_and_all(
    Index count, In u, In values, Out inside, double* sums
) noexcept nogil:
    """Write two sums of the values: where u > ½, and everywhere. `inside` is scratch space."""
    cdef float value
    cdef Index x
    for x in range(count):
        value = values[x]
        inside[x] = value if u[x] > HALF else ZERO
    sums[0], sums[1] = total(count, inside), total(count, values)


cdef inline void sum_phases(void* data, Index chunk, int worker) noexcept nogil:
    """Write a chunk's sums of ω², and then of ω² z for each channel.

    Each quantity has two sums: over the inside, and over the whole chunk.
    """
    cdef FitJob* job = <FitJob*>data
    cdef Index start = chunk * CHUNK, count = min(CHUNK, job.size - start), channel, x
    cdef double* sums = job.partial + chunk * job.sum_count
    cdef const float* u = job.u + start
    cdef const float* omega_squared = job.fit.omega_squared
    cdef const float* z
    cdef float inside[CHUNK]
    cdef float weighted[CHUNK]
    cdef int inside_count = 0
    if omega_squared == NULL:
        # Adding the comparison, with no branch, lets the loop vectorise.
        for x in range(count):
            inside_count += u[x] > HALF
        sums[0], sums[1] = inside_count, count
    else:
        sum_inside_and_all(count, u, omega_squared + start, inside, sums)
    for channel in range(job.fit.channels):
        z, sums = job.fit.z + channel * job.size + start, sums + 2
        if omega_squared != NULL:
            for x in range(count):
                weighted[x] = omega_squared[start + x] * z[x]
            z = weighted
        if omega_squared == NULL and inside_count == 0:
            sums[0], sums[1] = 0, total(count, z)
        else:
            sum_inside_and_all(count, u, z, inside, sums)


cdef inline void write_forcing(void* data, Index chunk, int worker) noexcept nogil:
    """Write one chunk of the forcing, and record its largest magnitude."""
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
    """Add up the chunks' sums, and set the means. An empty phase keeps its previous mean."""
    cdef double* sums = job.partial
    cdef double* c1 = job.fit.means
    cdef double* c2 = job.fit.means + job.fit.channels
    cdef Index chunk, channel, i
    for chunk in range(1, chunks):
        for i in range(job.sum_count):
            sums[i] += sums[chunk * job.sum_count + i]
    cdef double inside_weight = sums[0], whole_weight = sums[1], inside_sum, whole_sum
    cdef double outside_weight = whole_weight - inside_weight
    for channel in range(job.fit.channels):
        sums += 2
        inside_sum, whole_sum = sums[0], sums[1]
        if not isfinite(c1[channel]):
            # There are no previous means, so an empty phase gets the mean of the whole image.
            c1[channel] = c2[channel] = whole_sum / whole_weight if whole_weight != 0 else 0
        if inside_weight > 0:
            c1[channel] = inside_sum / inside_weight
        if outside_weight > EMPTY_SHARE * whole_weight:
            c2[channel] = (whole_sum - inside_sum) / outside_weight


cdef inline Status update_fit(
    const Problem* problem, const float* u, float* max_forcing, Executor* executor
) noexcept nogil:
    """Update the means of a problem's fit from u, and rewrite its forcing.

    `max_forcing` receives the largest |forcing|, and the status is OVERFLOWED if that is not
    finite. If `problem.forcing` is NULL, only the means are updated, and `max_forcing` receives 0.
    """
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
    if status == OK and forcing != NULL:
        for chunk in range(chunks):
            max_forcing[0] = max(max_forcing[0], <float>job.partial[chunk])
            if not isfinite(job.partial[chunk]):
                status = OVERFLOWED
    release(job.partial)
    return status
