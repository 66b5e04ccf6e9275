# One step of additive operator splitting: the mean, over the axes, of an implicit diffusion along
# each. The caller says how to set up a row of the system.
#
# The image is read twice. A slab is a row of a slice or a plane of a volume. On the way down, a
# band of slabs at a time is set up in cache, solved along the axes within a slab, and taken
# into the elimination across slabs. The way up substitutes back, and measures the change.

from libc.math cimport fabsf
from libc.string cimport memcpy, memset

from geoseg._ext.grid cimport Grid, axis_count, pixel_count, stride
from geoseg._ext.host cimport NO_MEMORY, OK, Host, Status, spread
from geoseg._ext.lanes cimport total
from geoseg._ext.platform cimport HALF, In, Index, ONE, Out, ZERO, allocate, ceil_div, release
from geoseg._ext.thomas cimport (
    BLOCK, STRIP, add_column_solutions, close_lines, eliminate, open_lines, solve_rows,
)

cdef enum:
    BAND = 8192   # pixels in a band, for each worker
    SHEAF = 2048  # the most lines across slabs in one item

# Writes one row of the system that thomas.pxd describes.
ctypedef void (*SetUp)(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil


# Sums over the pixels of one step.
ctypedef struct Change:
    double step    # (u⁺ − u)²
    double size    # u²
    double doubt   # |u⁺ − mask|
    Index flipped  # pixels that crossed the threshold
    Index moved    # pixels that crossed ½


ctypedef struct Splitting:
    # Set by the caller, before `prepare`.
    const Grid* grid
    SetUp set_up
    const void* model
    float* u
    float threshold

    float k[3]         # m τ/2h²
    Index slabs
    Index slab         # pixels in one
    Index band         # the most slabs in one
    Index first        # slab of the present band
    Index count        # slabs in the present band
    Index sheaf        # lines across slabs in one item
    # For the band, each with the slab before it at a negative index.
    float* G
    float* mobility
    float* rhs
    float* summed      # the solutions within slabs
    # For each line across slabs: `own` and `load` on the way down, a Change's sums on the way up.
    float* carried[3]
    # For each pixel. With X for `summed`, offset + X − ratio · X_next is stored in place of the
    # offset, so that substitution gives the sum over all the axes and X need not be kept.
    float* ratio
    float* offset
    float* scratch
    Index scratch_size  # for each worker
    Change* changes     # the counts of each item


cdef inline Status prepare(Splitting* s, double tau, int workers) noexcept nogil:
    """Size and allocate the working arrays. Call `dismantle` whatever the status."""
    cdef const Grid* grid = s.grid
    cdef int axes = axis_count(grid), outer = 0 if axes == 3 else 1, axis
    for axis in range(3):
        s.k[axis] = <float>(axes * tau / (2 * grid.h[axis] * grid.h[axis]))
    s.slabs, s.slab = grid.n[outer], stride(grid, outer)
    s.band = workers * (BLOCK * ceil_div(BAND, BLOCK * s.slab) if outer else ceil_div(BAND, s.slab))
    s.band = min(s.band if outer or s.slab < 4 * BAND else 1, s.slabs)
    s.sheaf = min(SHEAF, 16 * ceil_div(s.slab, 16 * workers))
    s.scratch_size = min(BLOCK, grid.n[0] * grid.n[1]) * grid.n[2]
    if axes == 3:
        s.scratch_size = max(s.scratch_size, grid.n[1] * min(STRIP, grid.n[2]))
    s.scratch_size = 32 * ceil_div(s.scratch_size, 16)

    # An odd number of cache lines apart, arrays do not evict each other.
    cdef Index whole = 16 * (ceil_div(pixel_count(grid), 16) | 1)
    cdef Index slab = 16 * (ceil_div(s.slab, 16) | 1)
    cdef Index band = 16 * (ceil_div(slab + s.band * s.slab, 16) | 1)
    s.changes = <Change*>allocate(ceil_div(s.slab, s.sheaf), sizeof(Change))
    s.ratio = <float*>allocate(
        2 * whole + 3 * slab + 4 * band + workers * s.scratch_size, sizeof(float)
    )
    if s.ratio == NULL or s.changes == NULL:
        return NO_MEMORY
    s.offset = s.ratio + whole
    for axis in range(3):
        s.carried[axis] = s.offset + whole + axis * slab
    s.G = s.carried[2] + 2 * slab
    s.mobility, s.rhs, s.summed = s.G + band, s.G + 2 * band, s.G + 3 * band
    s.scratch = s.summed + band - slab
    return OK


cdef inline void dismantle(Splitting* s) noexcept nogil:
    release(s.ratio)
    release(s.changes)


cdef inline void solve_block(void* data, Index block, int worker) noexcept nogil:
    cdef Splitting* s = <Splitting*>data
    cdef Index width = s.grid.n[2], rows = min(BLOCK, s.count * s.slab // width - block * BLOCK)
    cdef Index first_row = s.first * s.slab // width, row, at
    cdef float* scratch = s.scratch + worker * s.scratch_size
    for row in range(block * BLOCK, block * BLOCK + rows):
        at = row * width
        s.set_up(s.model, first_row + row, s.G + at, s.mobility + at, s.rhs + at)
    at = block * BLOCK * width
    cdef float* x = s.summed + at
    if rows == BLOCK:  # a constant lets the compiler keep the lanes in registers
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


cdef inline void fold(Index lanes, Index step, In summed, In ratio, Out offset) noexcept nogil:
    cdef Index lane
    for lane in range(lanes):
        offset[lane] += summed[lane - step] - ratio[lane] * summed[lane]


cdef inline void descend(void* data, Index item, int worker) noexcept nogil:
    cdef Splitting* s = <Splitting*>data
    cdef Index start = item * s.sheaf, lanes = min(s.sheaf, s.slab - start), i, at = 0, out, lane
    cdef float* own = s.carried[0] + start
    cdef float* load = s.carried[1] + start
    cdef float k = s.k[0 if s.grid.n[0] > 1 else 1]
    for i in range(s.count):
        at, out = i * s.slab + start, (s.first + i - 1) * s.slab + start
        if s.first + i == 0:
            open_lines(lanes, s.rhs + at, own, load)
            continue
        eliminate(
            lanes, s.slab, k, s.G + at, s.mobility + at, s.rhs + at, own, load,
            s.ratio + out, s.offset + out,
        )
        fold(lanes, s.slab, s.summed + at, s.ratio + out, s.offset + out)

    if s.first + s.count < s.slabs:
        memcpy(s.G + start - s.slab, s.G + at, lanes * sizeof(float))
        memcpy(s.mobility + start - s.slab, s.mobility + at, lanes * sizeof(float))
        memcpy(s.summed + start - s.slab, s.summed + at, lanes * sizeof(float))
    else:
        out = (s.slabs - 1) * s.slab + start
        close_lines(lanes, own, load, s.offset + out)
        if s.slabs == 1:  # a single row has no second axis
            memset(s.offset + out, 0, lanes * sizeof(float))
        for lane in range(lanes):
            s.offset[out + lane] += s.summed[at + lane]


cdef inline void average(
    Index lanes, float share, float threshold, In ratio, In offset, Out x, Out u, Out step,
    Out size, Out doubt, Change* change,
) noexcept nogil:
    cdef int flipped = 0, moved = 0
    cdef float old, new
    cdef Index lane
    for lane in range(lanes):
        x[lane] = offset[lane] + ratio[lane] * x[lane]
        old, new = u[lane], share * x[lane]
        u[lane] = new
        step[lane] += (new - old) * (new - old)
        size[lane] += old * old
        doubt[lane] += fabsf(new - (ONE if new > threshold else ZERO))
        flipped += (new > threshold) ^ (old > threshold)
        moved += (new > HALF) ^ (old > HALF)
    change.flipped += flipped
    change.moved += moved


cdef inline void ascend(void* data, Index item, int worker) noexcept nogil:
    cdef Splitting* s = <Splitting*>data
    cdef Index start = item * s.sheaf, lanes = min(s.sheaf, s.slab - start), i, at
    cdef float share = <float>(1.0 / axis_count(s.grid))
    cdef Change change = Change(0, 0, 0, 0, 0)
    cdef float x[SHEAF]
    memset(x, 0, lanes * sizeof(float))
    for i in range(3):
        memset(s.carried[i] + start, 0, lanes * sizeof(float))
    for i in range(s.slabs - 1, -1, -1):
        at = i * s.slab + start
        average(
            lanes, share, s.threshold, s.ratio + at, s.offset + at, x, s.u + at,
            s.carried[0] + start, s.carried[1] + start, s.carried[2] + start, &change,
        )
    s.changes[item] = change


cdef inline Status take_step(Splitting* s, Change* change, Host* host) noexcept nogil:
    cdef Index width = s.grid.n[2], sheaves = ceil_div(s.slab, s.sheaf), band, item
    cdef Status status = OK
    for band in range(ceil_div(s.slabs, s.band)):
        s.first = band * s.band
        s.count = min(s.band, s.slabs - s.first)
        status = spread(
            host, solve_block, s, ceil_div(s.count * s.slab, BLOCK * width), 4 * BLOCK * width
        )
        if status == OK and s.grid.n[0] > 1:
            status = spread(
                host, solve_strip, s, s.count * ceil_div(width, STRIP), 2 * STRIP * s.grid.n[1]
            )
        if status == OK:
            status = spread(host, descend, s, sheaves, 2 * s.count * s.sheaf)
        if status != OK:
            return status
    status = spread(host, ascend, s, sheaves, s.slabs * s.sheaf)
    change[0] = Change(
        total(s.slab, s.carried[0]), total(s.slab, s.carried[1]), total(s.slab, s.carried[2]), 0, 0
    )
    for item in range(sheaves):
        change.flipped += s.changes[item].flipped
        change.moved += s.changes[item].moved
    return status
