# One step of additive operator splitting, as in equation (22): the mean, over the axes, of an
# implicit diffusion along each. The caller says how to build a row of the system.
#
# A slab is a row of a slice or a plane of a volume, and a band is a few slabs that fit in cache.
# The forward pass builds each band, solves it along the axes within its slabs, and does its part
# of the elimination across slabs. The backward pass substitutes, and measures the change of u.
#
# Reference: J. Weickert, B. M. ter Haar Romeny and M. A. Viergever, "Efficient and reliable schemes
# for nonlinear diffusion filtering", IEEE Transactions on Image Processing 7(3), 1998.

from libc.math cimport fabsf
from libc.string cimport memcpy, memset

from geoseg._ext.aos.thomas cimport (
    BLOCK, STRIP, add_column_solutions, begin_elimination, eliminate, end_elimination, solve_rows
)
from geoseg._ext.common.executor cimport NO_MEMORY, OK, Executor, Status, parallel_for
from geoseg._ext.common.grid cimport Grid, axis_count, pixel_count, stride
from geoseg._ext.common.platform cimport (
    HALF, ONE, ZERO, In, Index, Out, allocate, ceil_div, release
)
from geoseg._ext.common.reductions cimport total

cdef enum:
    BAND = 8192   # pixels in a band, for each worker
    GROUP = 2048  # the most slab-crossing lines in one item of a parallel loop

# Writes one row of the system that thomas.pxd describes.
ctypedef void (*BuildRow)(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil


# Sums over the pixels of one step.
ctypedef struct Change:
    double step_squared  # (u⁺ − u)²
    double u_squared     # u²
    double drift         # |u⁺ − mask| − |u − mask|
    Index flipped        # pixels that crossed the threshold
    Index phase_changes  # pixels that crossed ½, and so change the means


ctypedef struct Splitting:
    # Set by the caller, before `allocate_splitting`.
    const Grid* grid
    BuildRow build_row
    const void* model
    float* u
    float threshold

    float k[3]         # (the number of axes) τ/(2h²), for each axis
    Index slabs
    Index slab         # pixels in a slab
    Index band         # the most slabs in a band
    Index first        # the first slab of the present band
    Index count        # slabs in the present band
    Index group        # lines across slabs in one item
    # Arrays over the band. Negative indices hold the previous band's last slab.
    float* G
    float* mobility
    float* rhs
    float* summed      # the solutions within slabs
    # For each line across slabs: `pivot` and `reduced` going forward, a Change's sums going back.
    float* carried[3]
    # For each pixel, as in thomas.pxd. With X for `summed`, the offset is stored as
    # offset + X − ratio · X_next, so that substitution gives the sum over all the axes at once.
    float* ratio
    float* offset
    float* scratch
    Index scratch_size  # for each worker
    Change* changes     # the counts of each item


cdef inline Status allocate_splitting(Splitting* s, double tau, int workers) noexcept nogil:
    """Size and allocate the working arrays. Call `free_splitting` whatever the status."""
    cdef const Grid* grid = s.grid
    cdef int axes = axis_count(grid), outer = 0 if axes == 3 else 1, axis
    for axis in range(3):
        s.k[axis] = <float>(axes * tau / (2 * grid.h[axis] * grid.h[axis]))
    s.slabs, s.slab = grid.n[outer], stride(grid, outer)
    s.band = workers * (BLOCK * ceil_div(BAND, BLOCK * s.slab) if outer else ceil_div(BAND, s.slab))
    s.band = min(s.band if outer or s.slab < 4 * BAND else 1, s.slabs)
    s.group = min(GROUP, 16 * ceil_div(s.slab, 16 * workers))
    s.scratch_size = min(BLOCK, grid.n[0] * grid.n[1]) * grid.n[2]
    if axes == 3:
        s.scratch_size = max(s.scratch_size, grid.n[1] * min(STRIP, grid.n[2]))
    s.scratch_size = 32 * ceil_div(s.scratch_size, 16)

    # Arrays that start an odd number of cache lines apart do not evict each other from the cache.
    cdef Index whole = 16 * (ceil_div(pixel_count(grid), 16) | 1)
    cdef Index slab_span = 16 * (ceil_div(s.slab, 16) | 1)
    cdef Index band_span = 16 * (ceil_div(slab_span + s.band * s.slab, 16) | 1)
    s.changes = <Change*>allocate(ceil_div(s.slab, s.group), sizeof(Change))
    s.ratio = <float*>allocate(
        2 * whole + 3 * slab_span + 4 * band_span + workers * s.scratch_size, sizeof(float)
    )
    if s.ratio == NULL or s.changes == NULL:
        return NO_MEMORY
    s.offset = s.ratio + whole
    for axis in range(3):
        s.carried[axis] = s.offset + whole + axis * slab_span
    s.G = s.carried[2] + 2 * slab_span
    s.mobility, s.rhs, s.summed = s.G + band_span, s.G + 2 * band_span, s.G + 3 * band_span
    s.scratch = s.summed + band_span - slab_span
    return OK


cdef inline void free_splitting(Splitting* s) noexcept nogil:
    release(s.ratio)
    release(s.changes)


cdef inline void solve_block(void* data, Index block, int worker) noexcept nogil:
    cdef Splitting* s = <Splitting*>data
    cdef Index width = s.grid.n[2], rows = min(BLOCK, s.count * s.slab // width - block * BLOCK)
    cdef Index first_row = s.first * s.slab // width, row, at
    cdef float* scratch = s.scratch + worker * s.scratch_size
    for row in range(block * BLOCK, block * BLOCK + rows):
        at = row * width
        s.build_row(s.model, first_row + row, s.G + at, s.mobility + at, s.rhs + at)
    at = block * BLOCK * width
    cdef float* x = s.summed + at
    if rows == BLOCK:  # with a constant count, the compiler keeps the lanes in registers
        solve_rows(width, BLOCK, s.G + at, s.mobility + at, s.rhs + at, s.k[2], scratch, x)
    else:
        solve_rows(width, rows, s.G + at, s.mobility + at, s.rhs + at, s.k[2], scratch, x)


cdef inline void solve_strip(void* data, Index item, int worker) noexcept nogil:
    cdef Splitting* s = <Splitting*>data
    cdef Index width = s.grid.n[2], strips = ceil_div(width, STRIP), column = item % strips * STRIP
    cdef Index at = item // strips * s.slab + column
    add_column_solutions(
        s.grid.n[1], min(STRIP, width - column), width, s.G + at, s.mobility + at, s.rhs + at,
        s.k[1], s.scratch + worker * s.scratch_size, s.summed + at,
    )


cdef inline void add_slab_solutions(
    Index lanes, Index step, In summed, In ratio, Out offset
) noexcept nogil:
    cdef Index lane
    for lane in range(lanes):
        offset[lane] += summed[lane - step] - ratio[lane] * summed[lane]


cdef inline void eliminate_across_slabs(void* data, Index item, int worker) noexcept nogil:
    cdef Splitting* s = <Splitting*>data
    cdef Index start = item * s.group, lanes = min(s.group, s.slab - start), i, at = 0, out, lane
    cdef float* pivot = s.carried[0] + start
    cdef float* reduced = s.carried[1] + start
    cdef float k = s.k[0 if s.grid.n[0] > 1 else 1]
    for i in range(s.count):
        at, out = i * s.slab + start, (s.first + i - 1) * s.slab + start
        if s.first + i == 0:
            begin_elimination(lanes, s.rhs + at, pivot, reduced)
            continue
        eliminate(
            lanes, s.slab, k, s.G + at, s.mobility + at, s.rhs + at, pivot, reduced, s.ratio + out,
            s.offset + out,
        )
        add_slab_solutions(lanes, s.slab, s.summed + at, s.ratio + out, s.offset + out)

    if s.first + s.count < s.slabs:
        memcpy(s.G + start - s.slab, s.G + at, lanes * sizeof(float))
        memcpy(s.mobility + start - s.slab, s.mobility + at, lanes * sizeof(float))
        memcpy(s.summed + start - s.slab, s.summed + at, lanes * sizeof(float))
    else:
        out = (s.slabs - 1) * s.slab + start
        end_elimination(lanes, pivot, reduced, s.offset + out)
        if s.slabs == 1:  # a single row has no second axis
            memset(s.offset + out, 0, lanes * sizeof(float))
        for lane in range(lanes):
            s.offset[out + lane] += s.summed[at + lane]


cdef inline void substitute_and_average(
    Index lanes, float share, float threshold, In ratio, In offset, Out x, Out u, Out step,
    Out size, Out drift, Change* change,
) noexcept nogil:
    cdef int flipped = 0, phase_changes = 0
    cdef float old, new, mask
    cdef Index lane
    for lane in range(lanes):
        x[lane] = offset[lane] + ratio[lane] * x[lane]
        old, new = u[lane], share * x[lane]
        u[lane] = new
        step[lane] += (new - old) * (new - old)
        size[lane] += old * old
        mask = ONE if new > threshold else ZERO
        drift[lane] += fabsf(new - mask) - fabsf(old - mask)
        flipped += (new > threshold) ^ (old > threshold)
        phase_changes += (new > HALF) ^ (old > HALF)
    change.flipped += flipped
    change.phase_changes += phase_changes


cdef inline void substitute_across_slabs(void* data, Index item, int worker) noexcept nogil:
    cdef Splitting* s = <Splitting*>data
    cdef Index start = item * s.group, lanes = min(s.group, s.slab - start), i, at
    cdef float share = <float>(1.0 / axis_count(s.grid))
    cdef Change change = Change(0, 0, 0, 0, 0)
    cdef float x[GROUP]
    memset(x, 0, lanes * sizeof(float))
    for i in range(3):
        memset(s.carried[i] + start, 0, lanes * sizeof(float))
    for i in range(s.slabs - 1, -1, -1):
        at = i * s.slab + start
        substitute_and_average(
            lanes, share, s.threshold, s.ratio + at, s.offset + at, x, s.u + at,
            s.carried[0] + start, s.carried[1] + start, s.carried[2] + start, &change,
        )
    s.changes[item] = change


cdef inline Status take_step(Splitting* s, Change* change, Executor* executor) noexcept nogil:
    cdef Index width = s.grid.n[2], groups = ceil_div(s.slab, s.group), band, item
    cdef Status status = OK
    for band in range(ceil_div(s.slabs, s.band)):
        s.first = band * s.band
        s.count = min(s.band, s.slabs - s.first)
        status = parallel_for(
            executor, solve_block, s, ceil_div(s.count * s.slab, BLOCK * width), 4 * BLOCK * width
        )
        if status == OK and s.grid.n[0] > 1:
            status = parallel_for(
                executor, solve_strip, s, s.count * ceil_div(width, STRIP), 2 * STRIP * s.grid.n[1]
            )
        if status == OK:
            status = parallel_for(
                executor, eliminate_across_slabs, s, groups, 2 * s.count * s.group
            )
        if status != OK:
            return status
    status = parallel_for(executor, substitute_across_slabs, s, groups, s.slabs * s.group)
    change[0] = Change(
        total(s.slab, s.carried[0]), total(s.slab, s.carried[1]), total(s.slab, s.carried[2]), 0, 0
    )
    for item in range(groups):
        change.flipped += s.changes[item].flipped
        change.phase_changes += s.changes[item].phase_changes
    return status
