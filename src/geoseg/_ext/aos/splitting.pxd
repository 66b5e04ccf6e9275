# One step of additive operator splitting (AOS), as in the paper's equation (22).
#
# The new u is the mean, over the axes, of an implicit diffusion along each axis. thomas.pxd gives
# the linear system for one axis, and the caller supplies a function that builds its coefficients.
#
# A slab is a row of a slice, or a plane of a volume. A band is a few consecutive slabs that fit in
# cache. A line is a sequence of pixels along one axis, and has its own tridiagonal system. Adjacent
# lines are solved together, one in each vector lane. Within a slab, the lines that are solved
# together are a block of up to BLOCK rows, or a strip of up to STRIP columns.
#
# A step makes two passes over memory. The forward pass takes one band at a time. It builds the
# band's coefficients, solves the lines that lie within a slab, and continues the forward
# elimination of the lines that cross the slabs. The backward pass does the back substitution of
# those crossing lines, writes u, and measures how u has changed.
#
# Reference: J. Weickert, B. M. ter Haar Romeny and M. A. Viergever, "Efficient and reliable schemes
# for nonlinear diffusion filtering", IEEE Transactions on Image Processing 7(3), 1998.

from libc.math cimport fabsf
from libc.string cimport memcpy, memset

from geoseg._ext.aos.thomas cimport (
    BLOCK, STRIP, add_column_solutions, begin_elimination, eliminate, end_elimination, solve_rows
)
from geoseg._ext.common.executor cimport NO_MEMORY, OK, Executor, Status, parallel_for
from geoseg._ext.common.grid cimport Grid, axis_count, outer_axis, pixel_count, stride
from geoseg._ext.common.platform cimport (
    HALF, ONE, ZERO, In, Index, Out, allocate, ceil_div, pad_to_lines, pad_to_odd_lines, release
)
from geoseg._ext.common.reductions cimport total

cdef enum:
    # A band has about this many pixels for each worker.
    BAND = 8192
    # A plane with at least this many pixels is a band by itself, however many workers there are.
    LARGE_PLANE = 4 * BAND
    # The lines that cross the slabs are divided into groups of at most this many adjacent lines.
    # Each group is one item of a parallel loop.
    GROUP = 2048

# A `BuildRow` writes the coefficients of the system in thomas.pxd, for one row of the image. They
# are the diffusivity G, the damping `mobility`, and the right-hand side `rhs`.
ctypedef void (*BuildRow)(
    const void* model, Index row, float* G, float* mobility, float* rhs
) noexcept nogil


# This measures the change that one step makes, from u to u⁺.
ctypedef struct Change:
    # These are Σ (u⁺ − u)² and Σ u².
    double step_squared
    double u_squared
    # The drift is Σ (|u⁺ − mask| − |u − mask|), where the mask is 1 if u⁺ is above the threshold
    # and 0 elsewhere. The drift is positive if u is moving away from that mask.
    double drift
    # This counts the pixels that crossed the threshold.
    Index flipped
    # This counts the pixels that crossed ½, and so change the fitting term's means c₁ and c₂.
    Index phase_changes


ctypedef struct Splitting:
    # The caller sets these five fields before `allocate_splitting`. `model` goes to `build_row`.
    const Grid* grid
    BuildRow build_row
    const void* model
    float* u
    float threshold

    # For each axis, this is m τ/(2h²), where m is the number of axes, τ is the time step, and h is
    # the spacing along that axis.
    float k[3]
    # There are `slabs` slabs, of `slab_size` pixels each.
    Index slabs
    Index slab_size
    # A band has at most `band_slabs` slabs. The current band has `count`, starting at `first`.
    Index band_slabs
    Index first
    Index count
    Index group_size

    # These arrays cover the current band. Just before the start of `G`, `mobility` and `summed` is
    # a copy of the previous band's last slab. `summed` is the sum of the solutions along the axes
    # within a slab.
    float* G
    float* mobility
    float* rhs
    float* summed
    # Each of these three arrays has one value for each line that crosses the slabs. The forward
    # pass uses the first two as the `pivot` and `reduced` of thomas.pxd. The backward pass reuses
    # all three, for each line's part of a `Change`'s `step_squared`, `u_squared` and `drift`.
    float* carried[3]
    # These cover the whole image, and hold the result of the elimination across the slabs. Back
    # substitution finds the solution in slab i as x_i = offset_i + ratio_i x_{i+1}. We add summed_i
    # − ratio_i summed_{i+1} to each stored offset. The same recurrence then gives x_i + summed_i,
    # which is the sum of the solutions over all the axes.
    float* ratio
    float* offset
    # Each worker has `scratch_size` floats.
    float* scratch
    Index scratch_size
    # This has one `Change` for each group, of which only `flipped` and `phase_changes` are used.
    Change* changes


cdef inline Index slabs_in_band(const Grid* grid, Index slab_size, int workers) noexcept nogil:
    """Return how many slabs make a band. In a slice, that is a multiple of BLOCK rows."""
    if outer_axis(grid) == 1:
        return workers * BLOCK * ceil_div(BAND, BLOCK * slab_size)
    if slab_size >= LARGE_PLANE:
        return 1
    return workers * ceil_div(BAND, slab_size)


cdef inline Status allocate_splitting(Splitting* s, double tau, int workers) noexcept nogil:
    """Size and allocate the working arrays. Call `free_splitting` whatever the status."""
    cdef const Grid* grid = s.grid
    cdef int axes = axis_count(grid), outer = outer_axis(grid), axis
    for axis in range(3):
        s.k[axis] = <float>(axes * tau / (2 * grid.h[axis] * grid.h[axis]))
    s.slabs, s.slab_size = grid.n[outer], stride(grid, outer)
    s.band_slabs = min(slabs_in_band(grid, s.slab_size, workers), s.slabs)
    s.group_size = min(GROUP, pad_to_lines(ceil_div(s.slab_size, workers)))

    # A worker needs two floats for each pixel of a block of rows, or of a strip of columns.
    cdef Index solved_at_once = min(BLOCK, grid.n[0] * grid.n[1]) * grid.n[2]
    if axes == 3:
        solved_at_once = max(solved_at_once, grid.n[1] * min(STRIP, grid.n[2]))
    s.scratch_size = 2 * pad_to_lines(solved_at_once)

    # One allocation holds two arrays for the image, three for a slab, four for a band, and the
    # scratch space. Each array for a band has room for one more slab before it. The padding is to
    # cache lines, which are unrelated to the lines of pixels.
    cdef Index whole = pad_to_odd_lines(pixel_count(grid))
    cdef Index slab_span = pad_to_odd_lines(s.slab_size)
    cdef Index band_span = pad_to_odd_lines(slab_span + s.band_slabs * s.slab_size)
    s.changes = <Change*>allocate(ceil_div(s.slab_size, s.group_size), sizeof(Change))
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
    """Build one block of the current band's rows, and solve along them into `summed`."""
    cdef Splitting* s = <Splitting*>data
    cdef Index width = s.grid.n[2]
    cdef Index rows = min(BLOCK, s.count * s.slab_size // width - block * BLOCK)
    cdef Index first_row = s.first * s.slab_size // width, row, at
    cdef float* scratch = s.scratch + worker * s.scratch_size
    for row in range(block * BLOCK, block * BLOCK + rows):
        at = row * width
        s.build_row(s.model, first_row + row, s.G + at, s.mobility + at, s.rhs + at)
    at = block * BLOCK * width
    cdef float* x = s.summed + at
    # Given a constant number of rows, the compiler keeps the lanes in registers.
    if rows == BLOCK:
        solve_rows(width, BLOCK, s.G + at, s.mobility + at, s.rhs + at, s.k[2], scratch, x)
    else:
        solve_rows(width, rows, s.G + at, s.mobility + at, s.rhs + at, s.k[2], scratch, x)


cdef inline void solve_strip(void* data, Index item, int worker) noexcept nogil:
    """Solve along one strip of columns of one plane, and add the solutions to `summed`."""
    cdef Splitting* s = <Splitting*>data
    cdef Index width = s.grid.n[2], strips = ceil_div(width, STRIP), column = item % strips * STRIP
    cdef Index at = item // strips * s.slab_size + column
    add_column_solutions(
        s.grid.n[1], min(STRIP, width - column), width, s.G + at, s.mobility + at, s.rhs + at,
        s.k[1], s.scratch + worker * s.scratch_size, s.summed + at,
    )


cdef inline void add_slab_solutions(
    Index lanes, Index step, In summed, In ratio, Out offset
) noexcept nogil:
    """Fold the solutions within slabs into the offsets, as `Splitting.offset` describes."""
    cdef Index lane
    for lane in range(lanes):
        offset[lane] += summed[lane - step] - ratio[lane] * summed[lane]


cdef inline void eliminate_across_slabs(void* data, Index item, int worker) noexcept nogil:
    """Continue the elimination of one group of lines through the current band."""
    cdef Splitting* s = <Splitting*>data
    cdef Index start = item * s.group_size, lanes = min(s.group_size, s.slab_size - start)
    cdef Index i, at = 0, out, lane
    cdef float* pivot = s.carried[0] + start
    cdef float* reduced = s.carried[1] + start
    cdef float k = s.k[outer_axis(s.grid)]
    for i in range(s.count):
        at, out = i * s.slab_size + start, (s.first + i - 1) * s.slab_size + start
        if s.first + i == 0:
            begin_elimination(lanes, s.rhs + at, pivot, reduced)
            continue
        eliminate(
            lanes, s.slab_size, k, s.G + at, s.mobility + at, s.rhs + at, pivot, reduced,
            s.ratio + out, s.offset + out,
        )
        add_slab_solutions(lanes, s.slab_size, s.summed + at, s.ratio + out, s.offset + out)

    if s.first + s.count < s.slabs:
        # Keep the band's last slab for the next band.
        memcpy(s.G + start - s.slab_size, s.G + at, lanes * sizeof(float))
        memcpy(s.mobility + start - s.slab_size, s.mobility + at, lanes * sizeof(float))
        memcpy(s.summed + start - s.slab_size, s.summed + at, lanes * sizeof(float))
    else:
        out = (s.slabs - 1) * s.slab_size + start
        end_elimination(lanes, pivot, reduced, s.offset + out)
        # An image of a single row has no axis across the slabs, so the solution along that axis is
        # discarded.
        if s.slabs == 1:
            memset(s.offset + out, 0, lanes * sizeof(float))
        for lane in range(lanes):
            s.offset[out + lane] += s.summed[at + lane]


cdef inline void substitute_and_average(
    Index lanes, float share, float threshold, In ratio, In offset, Out x, Out u,
    Out step_squared, Out u_squared, Out drift, Change* change,
) noexcept nogil:
    """Substitute in one slab, write its new u, and add its change to the sums and counts.

    x is the sum of the solutions over the axes. For slab i, it holds the sum in slab i + 1 on
    entry, and the sum in slab i on return. `share` is 1 over the number of axes.
    """
    cdef int flipped = 0, phase_changes = 0
    cdef float old, new, mask
    cdef Index lane
    for lane in range(lanes):
        x[lane] = offset[lane] + ratio[lane] * x[lane]
        old, new = u[lane], share * x[lane]
        u[lane] = new
        step_squared[lane] += (new - old) * (new - old)
        u_squared[lane] += old * old
        mask = ONE if new > threshold else ZERO
        drift[lane] += fabsf(new - mask) - fabsf(old - mask)
        flipped += (new > threshold) ^ (old > threshold)
        phase_changes += (new > HALF) ^ (old > HALF)
    change.flipped += flipped
    change.phase_changes += phase_changes


cdef inline void substitute_across_slabs(void* data, Index item, int worker) noexcept nogil:
    """Run the backward pass for one group of lines."""
    cdef Splitting* s = <Splitting*>data
    cdef Index start = item * s.group_size, lanes = min(s.group_size, s.slab_size - start), i, at
    cdef float share = <float>(1.0 / axis_count(s.grid))
    cdef Change change = Change(0, 0, 0, 0, 0)
    cdef float x[GROUP]
    memset(x, 0, lanes * sizeof(float))
    for i in range(3):
        memset(s.carried[i] + start, 0, lanes * sizeof(float))
    for i in range(s.slabs - 1, -1, -1):
        at = i * s.slab_size + start
        substitute_and_average(
            lanes, share, s.threshold, s.ratio + at, s.offset + at, x, s.u + at,
            s.carried[0] + start, s.carried[1] + start, s.carried[2] + start, &change,
        )
    s.changes[item] = change


cdef inline Status take_step(Splitting* s, Change* change, Executor* executor) noexcept nogil:
    """Advance u by one step, and measure the change."""
    cdef Index width = s.grid.n[2], groups = ceil_div(s.slab_size, s.group_size), band, item
    cdef Status status = OK
    # The last argument of each `parallel_for` estimates the work of one item. It is the item's
    # number of pixels, times a rough cost for each pixel.
    for band in range(ceil_div(s.slabs, s.band_slabs)):
        s.first = band * s.band_slabs
        s.count = min(s.band_slabs, s.slabs - s.first)
        status = parallel_for(
            executor, solve_block, s, ceil_div(s.count * s.slab_size, BLOCK * width),
            4 * BLOCK * width,
        )
        if status == OK and s.grid.n[0] > 1:
            status = parallel_for(
                executor, solve_strip, s, s.count * ceil_div(width, STRIP), 2 * STRIP * s.grid.n[1]
            )
        if status == OK:
            status = parallel_for(
                executor, eliminate_across_slabs, s, groups, 2 * s.count * s.group_size
            )
        if status != OK:
            return status
    status = parallel_for(executor, substitute_across_slabs, s, groups, s.slabs * s.group_size)
    change[0] = Change(
        step_squared=total(s.slab_size, s.carried[0]), u_squared=total(s.slab_size, s.carried[1]),
        drift=total(s.slab_size, s.carried[2]), flipped=0, phase_changes=0,
    )
    for item in range(groups):
        change.flipped += s.changes[item].flipped
        change.phase_changes += s.changes[item].phase_changes
    return status
