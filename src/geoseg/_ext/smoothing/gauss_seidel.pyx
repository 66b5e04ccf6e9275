"""The paper's edge-preserving smoother (15), by red-black Gauss–Seidel.

In this file u is the smoothed image, which docs/method.md calls s. It starts as the image z. A
sweep replaces each pixel p by a weighted mean of z_p and of its neighbours q:

    u_p ← (ι z_p + Σ w u_q)/(ι + Σ w)

Here ι is the fidelity, and w is the weight of the face between p and q. The paper has the term
ι z_p in equation (14), but omits it from (15). Pixels are coloured as on a chessboard, and a half
sweep updates the pixels of one colour.

Rows and planes are padded to odd lengths, so a pixel's colour is the parity of its flat index. Each
colour has its own arrays, which makes a half sweep one loop over consecutive elements.

The work is ordered to suit the cache and the workers. The result has the same bits as plain sweeps.

- A slab is one row of a slice, or one plane of a volume.
- A pass goes through the slabs once, and runs several half sweeps while they are in the cache. Each
  half sweep works one slab behind the previous half sweep, whose results it reads.
- A tile is a part of a slab. Slabs that are too large for the cache are swept one tile at a time.
- A band is a range of consecutive slabs. Different workers can sweep different bands at once.

References
----------
C. C. Douglas et al., "Cache optimization for structured and unstructured grid multigrid",
Electronic Transactions on Numerical Analysis 10, 2000.
"""

from libc.math cimport NAN

from geoseg._ext.common.executor cimport NO_MEMORY, OK, POLL_WORK, end_iteration, parallel_for
from geoseg._ext.common.grid cimport offset_after, outer_axis, pixel_count, row_count
from geoseg._ext.common.platform cimport (
    ONE, Out, allocate, ceil_div, pad_to_lines, pad_to_odd_lines, release
)
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid

import numpy as np

cdef enum:
    # The arrays of this many pixels fit together in one core's cache.
    CACHED = 24576
    # One pass runs at most this many sweeps. A volume takes fewer, because its slabs are larger.
    SLICE_SWEEPS = 10
    VOLUME_SWEEPS = 4
    # A half sweep over this many pixels counts as one unit of the executor's work.
    PIXELS_PER_WORK = 8

cdef extern from *:
    # `Job.fidelity` is at least this, so that 1/(ι + Σ w) is finite even where every w is 0.
    const double MIN_FIDELITY "1e-30"


# Pixel p of the padded grid is element p // 2 of colour p % 2. The padding stays 0.
ctypedef struct Colour:
    float* u
    # This is ι z.
    float* source
    # This is 1/(ι + Σ w).
    float* inverse
    # This is the weight w between a pixel and the next one on each axis. It is 0 across the border.
    float* face[3]


ctypedef struct Job:
    const Grid* grid
    # These are the strides of the padded grid, which are all odd.
    Index pitch[3]
    # The slabs are stacked along this axis. It is 0 in a volume and 1 in a slice.
    int outer
    Colour colours[2]
    float fidelity
    # A face's w is the coupling of its axis times the sum of the edge weights g of its two pixels.
    float coupling[3]
    const float* g
    # These point to the channel that is being smoothed.
    const float* z
    float* smoothed
    # The current pass has `depth` half sweeps, tiles of `tile` padded pixels, and `bands` bands.
    Index depth
    Index tile
    Index bands


cdef inline Index padded_start(const Job* job, Index row) noexcept nogil:
    """Return the index, in the padded grid, of a row's first pixel."""
    return row // job.grid.n[1] * job.pitch[0] + row % job.grid.n[1] * job.pitch[1]


cdef void load_faces(void* data, Index row, int worker) noexcept nogil:
    """Compute the weights of the faces after each pixel of a row."""
    cdef Job* job = <Job*>data
    cdef Index width = job.grid.n[2], start = padded_start(job, row), first, ahead, count, i
    cdef const float* g
    cdef float* face
    cdef float coupling
    cdef int axis
    for axis in range(job.outer, 3):
        if axis == 2:
            ahead, count = 1, width - 1
        else:
            ahead = offset_after(job.grid, row, axis)
            count = width if ahead != 0 else 0
        coupling = job.coupling[axis]
        # The even columns have one colour, and the odd columns have the other.
        for first in range(2):
            g = job.g + row * width + first
            face = job.colours[(start + first) & 1].face[axis] + ((start + first) >> 1)
            for i in range((count - first + 1) // 2):
                face[i] = coupling * (g[2 * i] + g[2 * i + ahead])


cdef void load_row(void* data, Index row, int worker) noexcept nogil:
    """Split a row of z between the two colours, and compute its `source` and `inverse`."""
    cdef Job* job = <Job*>data
    cdef Index width = job.grid.n[2], first, p, count, i
    cdef Colour* own
    cdef const float* z
    cdef const float* ahead
    cdef const float* behind
    cdef float* inverse
    cdef float fidelity = job.fidelity
    cdef int axis
    for first in range(2):
        p, count = padded_start(job, row) + first, (width - first + 1) // 2
        own, z = &job.colours[p & 1], job.z + row * width + first
        inverse = own.inverse + (p >> 1)
        for i in range(count):
            own.u[(p >> 1) + i] = z[2 * i]
            own.source[(p >> 1) + i] = fidelity * z[2 * i]
        for i in range(count):
            inverse[i] = fidelity
        for axis in range(job.outer, 3):
            ahead = own.face[axis] + (p >> 1)
            behind = job.colours[~p & 1].face[axis] + ((p - job.pitch[axis]) >> 1)
            for i in range(count):
                inverse[i] += ahead[i] + behind[i]
        for i in range(count):
            inverse[i] = ONE / inverse[i]


cdef void store_row(void* data, Index row, int worker) noexcept nogil:
    """Interleave the two colours of a row into the result."""
    cdef Job* job = <Job*>data
    cdef Index width = job.grid.n[2], p = padded_start(job, row), i
    cdef const float* even = job.colours[p & 1].u + (p >> 1)
    cdef const float* odd = job.colours[~p & 1].u + ((p + 1) >> 1)
    cdef float* out = job.smoothed + row * width
    # Rounding can carry a weighted mean of ones just past 1.
    for i in range(width // 2):
        out[2 * i] = min(even[i], ONE)
        out[2 * i + 1] = min(odd[i], ONE)
    if width & 1:
        out[width - 1] = min(even[width // 2], ONE)


cdef inline void relax(
    const Job* job, bint volume, int colour, Index start, Index stop, Out u
) noexcept nogil:
    """Update the elements [start, stop) of one colour from their neighbours of the other colour."""
    cdef Colour own = job.colours[colour], other = job.colours[1 - colour]
    # These are the offsets from an element to its six neighbours, in the other colour's arrays.
    cdef Index east = colour, west = east - 1, i
    cdef Index south = (colour + job.pitch[1]) >> 1, north = south - job.pitch[1]
    cdef Index above = (colour + job.pitch[0]) >> 1, below = above - job.pitch[0]
    cdef float numerator
    for i in range(start, stop):
        numerator = (
            own.source[i]
            + (own.face[2][i] * other.u[i + east] + other.face[2][i + west] * other.u[i + west])
            + (own.face[1][i] * other.u[i + south] + other.face[1][i + north] * other.u[i + north])
        )
        if volume:
            numerator += (
                own.face[0][i] * other.u[i + above] + other.face[0][i + below] * other.u[i + below]
            )
        u[i] = numerator * own.inverse[i]


cdef void sweep_slabs(
    const Job* job, Index first, Index last, Index first_slope, Index last_slope
) noexcept nogil:
    """Run one pass over some slabs.

    Half sweep k covers the slabs [first + k · first_slope, last + k · last_slope). So a slope,
    which is −1, 0 or 1, moves one end of the range at each half sweep. `sweep_band` uses the slopes
    to shrink its range, and `sweep_between_bands` to widen its range over the slabs that were left
    out.
    """
    # Each half sweep's tile lags the previous half sweep's by `skew`, which is one row of a plane
    # or one pixel of a row. So the neighbours that it reads are already up to date.
    cdef Index length = job.pitch[job.outer], skew = job.pitch[job.outer + 1]
    cdef Index tile, leading_slab, half_sweep, slab, start, stop
    cdef int colour
    for tile in range(ceil_div(length + (job.depth - 1) * skew, job.tile)):
        for leading_slab in range(first, last + (job.depth - 1) * (last_slope + 1)):
            for half_sweep in range(job.depth):
                slab, colour = leading_slab - half_sweep, half_sweep & 1
                start = tile * job.tile - half_sweep * skew
                start, stop = max(start, 0), min(start + job.tile, length)
                if start >= stop or not (
                    first + half_sweep * first_slope <= slab < last + half_sweep * last_slope
                ):
                    continue
                # Convert pixels of the slab to elements of this colour.
                start = (slab * length + start + 1 - colour) >> 1
                stop = (slab * length + stop + 1 - colour) >> 1
                if job.outer == 0:
                    relax(job, True, colour, start, stop, job.colours[colour].u)
                else:
                    relax(job, False, colour, start, stop, job.colours[colour].u)


cdef void sweep_band(void* data, Index band, int worker) noexcept nogil:
    """Run the part of a pass that needs no values from another band.

    Where the band meets another, each half sweep stops one slab short of the previous half sweep.
    """
    cdef Job* job = <Job*>data
    cdef Index slabs = job.grid.n[job.outer]
    cdef Index first_slope = 1 if band > 0 else 0
    cdef Index last_slope = -1 if band + 1 < job.bands else 0
    sweep_slabs(
        job, slabs * band // job.bands, slabs * (band + 1) // job.bands, first_slope, last_slope
    )


cdef void sweep_between_bands(void* data, Index border, int worker) noexcept nogil:
    """Do the half sweeps that two neighbouring bands left undone near their border."""
    cdef Job* job = <Job*>data
    cdef Index slab = job.grid.n[job.outer] * (border + 1) // job.bands
    sweep_slabs(job, slab, slab, -1, 1)


cdef Status run_sweeps(Job* job, Index sweeps, Index done, Executor* executor) noexcept nogil:
    """Smooth one channel. `done` counts the earlier channels' sweeps, for reporting progress."""
    cdef Index slabs = job.grid.n[job.outer], length = job.pitch[job.outer], work
    cdef Index max_sweeps = VOLUME_SWEEPS if job.outer == 0 else SLICE_SWEEPS, goal = done + sweeps
    cdef Status status = OK
    while status == OK and done < goal:
        job.depth = 2 * min(max_sweeps, goal - done)
        # The cache must hold one tile from each of `depth` slabs, and from one more slab on each
        # side.
        job.tile = max(CACHED // (job.depth + 2), 2 * job.pitch[job.outer + 1])
        work = slabs * length * job.depth // PIXELS_PER_WORK
        # Use at least one band for each worker, and enough that no band has much more than
        # POLL_WORK, so that the caller can cancel promptly. But a band needs 2 · depth slabs,
        # because each of its ends retreats by one slab at every half sweep.
        job.bands = max(1, min(max(executor.workers, work // POLL_WORK), slabs // (2 * job.depth)))
        status = parallel_for(executor, sweep_band, job, job.bands, work // job.bands)
        if status == OK:
            status = parallel_for(
                executor, sweep_between_bands, job, job.bands - 1, length * job.depth * job.depth
            )
        done += job.depth // 2
        if status == OK:
            status = end_iteration(executor, done, NAN)
    return status


cdef extern Status smooth_channels(
    const Grid* grid, const SmoothingSettings* settings, const float* z, Index channels,
    const float* g, float* smoothed, Executor* executor,
) noexcept nogil:
    cdef Job job
    cdef int axis, colour
    job.grid, job.g, job.outer = grid, g, outer_axis(grid)
    job.pitch[2], job.pitch[1] = 1, grid.n[2] | 1
    job.pitch[0] = grid.n[1] * job.pitch[1] | 1

    # The smoother's grid step is 1/N, where N is the image's longest side, so the diffusion is
    # multiplied by N². Only the ratio of diffusion to fidelity matters, so both are divided by the
    # larger, which keeps them within the range of float32.
    cdef double extent = max(grid.n[0] * grid.h[0], grid.n[1] * grid.h[1], grid.n[2] * grid.h[2])
    cdef double diffusion = settings.diffusion * extent * extent
    cdef double scale = max(diffusion, settings.fidelity)
    job.fidelity = <float>max(settings.fidelity / scale, MIN_FIDELITY)
    for axis in range(3):
        job.coupling[axis] = <float>(diffusion / scale / (2 * grid.h[axis] * grid.h[axis]))

    # Each colour has u, `source`, `inverse` and one array of faces for each axis. Margins of zeros
    # lie between the arrays, for the first and last slabs to read.
    cdef Index arrays = 3 + (3 - job.outer)
    cdef Index margin = pad_to_lines(job.pitch[job.outer] // 2 + 1)
    cdef Index span = pad_to_odd_lines(ceil_div(grid.n[0] * job.pitch[0], 2) + margin)
    cdef float* block = <float*>allocate(2 * arrays * span + margin, sizeof(float))
    cdef float* start
    if block == NULL:
        return NO_MEMORY
    for colour in range(2):
        start = block + margin + colour * arrays * span
        job.colours[colour].u = start
        job.colours[colour].source = start + span
        job.colours[colour].inverse = start + 2 * span
        job.colours[colour].face[0] = NULL
        for axis in range(job.outer, 3):
            job.colours[colour].face[axis] = start + (3 + (2 - axis)) * span

    cdef Index rows = row_count(grid), width = grid.n[2], channel
    cdef Status status = parallel_for(executor, load_faces, &job, rows, width)
    for channel in range(channels):
        job.z = z + channel * pixel_count(grid)
        job.smoothed = smoothed + channel * pixel_count(grid)
        if status == OK:
            status = parallel_for(executor, load_row, &job, rows, width)
        if status == OK:
            status = run_sweeps(&job, settings.sweeps, channel * settings.sweeps, executor)
        if status == OK:
            status = parallel_for(executor, store_row, &job, rows, width)
    release(block)
    return status


def smoothed(
    layout, constants, const float[:, :, :, ::1] z, const float[:, :, ::1] g, PyExecutor py_executor
):
    """Return Sᵏz. `constants` has the fields of `SmoothingSettings`."""
    cdef Grid grid = as_grid(layout, (z, g))
    cdef SmoothingSettings settings = SmoothingSettings(
        constants.diffusion, constants.fidelity, constants.sweeps
    )
    result = np.empty((z.shape[0], *layout.dims), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef Executor* executor = py_executor.begin("smooth")
    with nogil:
        status = smooth_channels(
            &grid, &settings, &z[0, 0, 0, 0], z.shape[0], &g[0, 0, 0], &out[0, 0, 0, 0], executor
        )
    py_executor.finish(status)
    return result
