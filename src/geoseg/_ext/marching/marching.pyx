"""Fast marching, which solves the eikonal equation (11).

Pixels are accepted in small groups of the nearest, so that their updates vectorise and no branch
depends on a distance. A pixel that another of its group lowers is accepted again, so the result is
that of accepting them one by one. No flag marks accepted pixels: every value is an upper bound,
which the upwind scheme may safely read.

References
----------
J. A. Sethian, "A fast marching level set method for monotonically advancing fronts", Proceedings of
the National Academy of Sciences 93(4), 1996.

S. Kim, "An O(N) level set method for eikonal equations", SIAM Journal on Scientific Computing
22(6), 2001.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, NO_MEMORY, OK, checkpoint
from geoseg._ext.common.grid cimport pixel_count, stride
from geoseg._ext.common.platform cimport Index, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.marching.entries cimport Entries, Entry, Entry32, Entry64, key_of, pixel_of
from geoseg._ext.marching.front cimport (
    Front, front_clear, front_push, narrow_nearest, remove_pivot
)
from geoseg._ext.marching.upwind cimport (
    STENCIL_SIZE, Real, fill_stencil, solve_three_axes, solve_two_axes
)

import numpy as np

cdef enum:
    VISIT_WORK = 32  # accepting a pixel counts as this many pixel operations between polls
    GROUP = 64       # the most pixels that are accepted together
    UPDATES = 2 * GROUP  # along one axis


# A struct cannot have fused fields, so the arrays are of the precision that `march` was given.
ctypedef struct March:
    uint32_t planes, rows, columns
    Index row, plane, size  # strides, and the number of pixels
    double unit, limit
    const void* cost
    const void* stencils    # along columns, rows and planes
    Front* front


# The offsets of a pixel's two neighbours on an axis. Past the border the pixel stands in for its
# own neighbour, which changes nothing.
ctypedef struct Offsets:
    Index before, after


cdef inline void make_entry(Real distance, Index pixel, Entry* entry) noexcept nogil:
    cdef uint32_t bits
    if Entry is Entry32:
        memcpy(&bits, &distance, 4)
        entry[0] = <uint64_t>bits << 32 | <uint64_t>pixel
    else:
        memcpy(&entry.bits, &distance, sizeof(Real))
        entry.pixel = <uint32_t>pixel


cdef inline bint is_current(const Real* distance, Entry entry) noexcept nogil:
    """Tell whether no later entry has lowered this one's pixel."""
    cdef Entry now
    make_entry(<Real>distance[pixel_of(entry)], pixel_of(entry), &now)
    return key_of(now) == key_of(entry)


cdef inline Offsets offsets(uint32_t at, uint32_t length, Index step) noexcept nogil:
    return Offsets(-step if at > 0 else 0, step if at + 1 < length else 0)


cdef inline Index list_update(
    int axes, const Real* cost, const Real* distance, Real current, Index q, Offsets b, Offsets c,
    Index count, uint32_t* pixels, Real* terms,
) noexcept nogil:
    """Write down a neighbour's terms, and count it only if the accepted pixel is nearer."""
    pixels[count], terms[count], terms[UPDATES + count] = <uint32_t>q, current, cost[q]
    terms[2 * UPDATES + count] = min(distance[q + b.before], distance[q + b.after])
    if axes == 3:
        terms[3 * UPDATES + count] = min(distance[q + c.before], distance[q + c.after])
    return count + (distance[q] > current)


cdef inline void solve_updates(
    int axes, const Real* constants, Real unit, Index count, Real* terms
) noexcept nogil:
    """Replace the first term of each update by the distance that it offers."""
    cdef Real stencil[STENCIL_SIZE]
    cdef Real one = 1, current, step, inverse, b, arrival
    cdef Index i
    memcpy(stencil, constants, sizeof(stencil))
    for i in range(count):
        current, step = terms[i], unit * terms[UPDATES + i]
        inverse = one / step
        b = (terms[2 * UPDATES + i] - current) * inverse
        if axes == 2:
            arrival = solve_two_axes(stencil, b, False)
        else:
            arrival = solve_three_axes(stencil, b, (terms[3 * UPDATES + i] - current) * inverse)
        terms[i] = max(current, current + step * arrival)


cdef inline Index accept(
    March m, int axes, Real* distance, Index size, const Entry* group, Entry* lowered,
    Index* reached,
) noexcept nogil:
    """Update the neighbours of a group, and return how many entries that writes to `lowered`."""
    cdef const Real* cost = <const Real*>m.cost
    cdef uint32_t pixels[3][UPDATES]
    cdef Real terms[3][4 * UPDATES]  # the accepted distance, the cost, and b and c of upwind.pxd
    cdef Index counts[3]
    cdef Offsets around[3]
    cdef Offsets b, c
    cdef Index i, q, count = 0, first = 0
    cdef uint32_t p, line, z
    cdef Real current, old, new
    cdef int axis, side
    counts[0] = counts[1] = counts[2] = 0
    for i in range(size):
        p = <uint32_t>pixel_of(group[i])
        line, current = p // m.columns, distance[p]
        z = line // m.rows if axes == 3 else 0
        around[0] = offsets(p - line * m.columns, m.columns, 1)
        around[1] = offsets(line - z * m.rows, m.rows, m.row)
        around[2] = offsets(z, m.planes, m.plane)
        for axis in range(axes):
            b, c = around[1 if axis == 0 else 0], around[1 if axis == 2 else 2]  # the other axes
            for side in range(2):
                counts[axis] = list_update(
                    axes, cost, distance, current,
                    p + (around[axis].after if side else around[axis].before), b, c, counts[axis],
                    pixels[axis], terms[axis],
                )
    for axis in range(axes):
        solve_updates(
            axes, <const Real*>m.stencils + axis * STENCIL_SIZE, <Real>m.unit, counts[axis],
            terms[axis],
        )
    for axis in range(axes):
        for i in range(counts[axis]):
            q, new = pixels[axis][i], terms[axis][i]
            if new <= m.limit:
                old = distance[q]
                distance[q] = min(old, new)
                make_entry(new, q, lowered + count)
                count += new < old
                first += old == <Real>INFINITY
    reached[0] += first
    return count


cdef inline void drop_stale(const Real* distance, Entries* group, Entry* entries) noexcept nogil:
    cdef uint32_t count = 0, i
    cdef Entry entry
    for i in range(group.size):
        entry = entries[i]
        entries[count] = entry
        count += is_current(distance, entry)
    group.size = count


cdef inline bint should_join(const Entries* nearest) noexcept nogil:
    """A few entries join the next group, unless dividing that again would cost too much."""
    return nearest.size == 0 or nearest.size < GROUP // 4 and (nearest - 1).size <= 4 * GROUP


cdef inline Status propagate(
    const March* m, int axes, Real* distance, Entry* entry, Executor* executor
) noexcept nogil:
    cdef Front* front = m.front
    cdef Entry lowered[3 * UPDATES]
    cdef Entries* group
    cdef Index size, count, i
    cdef bint tied
    while True:
        while front.count and should_join(&front.groups[front.count]):
            if not remove_pivot(front, front.count - 1, sizeof(Entry)):
                return NO_MEMORY
        group = &front.groups[front.count]
        if group.size == 0:
            return OK
        drop_stale(distance, group, <Entry*>group.data)
        if not narrow_nearest(front, GROUP, entry):
            return NO_MEMORY
        group = &front.groups[front.count]
        tied = group.size > GROUP  # then any order will do, until the group is empty
        while group.size:
            size = min(group.size, GROUP)
            group.size -= size
            count = accept(
                m[0], axes, distance, size, <Entry*>group.data + group.size, lowered,
                &executor.iteration,
            )
            for i in range(count):
                if not front_push(front, lowered[i]):
                    return NO_MEMORY
            if checkpoint(executor, VISIT_WORK * size):
                return CANCELLED
            if not tied:
                break


cdef inline Status start_and_propagate(
    const March* m, const uint8_t* sources, Real* distance, Entry* entry, Executor* executor
) noexcept nogil:
    cdef Index start = 0, stop, p
    cdef uint8_t found
    while start < m.size:
        stop, found = min(m.size, start + CHUNK), 0
        for p in range(start, stop):
            distance[p] = <Real>INFINITY
        for p in range(start, stop):
            found |= sources[p]
        for p in range(start, stop if found else start):
            if sources[p]:
                distance[p] = 0
                make_entry(distance[p], p, entry)
                if not front_push(m.front, entry[0]):
                    return NO_MEMORY
        if checkpoint(executor, CHUNK):
            return CANCELLED
        start = stop
    if m.planes == 1:
        return propagate(m, 2, distance, entry, executor)
    return propagate(m, 3, distance, entry, executor)


cdef Status march(
    const Grid* grid, double unit, const Real* cost, const uint8_t* sources, double limit,
    Real* distance, Executor* executor,
) noexcept nogil:
    cdef Real stencils[3 * STENCIL_SIZE]
    fill_stencil(grid, 2, 1, 0, stencils)
    fill_stencil(grid, 1, 2, 0, stencils + STENCIL_SIZE)
    fill_stencil(grid, 0, 2, 1, stencils + 2 * STENCIL_SIZE)
    cdef March m = March(
        <uint32_t>grid.n[0], <uint32_t>grid.n[1], <uint32_t>grid.n[2], stride(grid, 1),
        stride(grid, 0), pixel_count(grid), unit, limit, cost, &stencils[0],
        <Front*>allocate(1, sizeof(Front)),
    )
    cdef Entry32 narrow
    cdef Entry64 wide
    cdef Status status
    if m.front == NULL:
        return NO_MEMORY
    if Real is float:
        status = start_and_propagate(&m, sources, distance, &narrow, executor)
    else:
        status = start_and_propagate(&m, sources, distance, &wide, executor)
    front_clear(m.front)
    release(m.front)
    return status


cdef extern Status march_floats(
    const Grid* grid, double unit, const float* cost, const uint8_t* sources, double limit,
    float* distance, Executor* executor,
) noexcept nogil:
    return march(grid, unit, cost, sources, limit, distance, executor)


cdef extern Status march_doubles(
    const Grid* grid, double unit, const double* cost, const uint8_t* sources, double limit,
    double* distance, Executor* executor,
) noexcept nogil:
    return march(grid, unit, cost, sources, limit, distance, executor)


def distance(
    layout, const Real[:, :, ::1] cost, const uint8_t[:, :, ::1] sources, PyExecutor py_executor,
    double unit=1, double limit=INFINITY,
):
    """Return the distance from the sources, in the cost's precision."""
    cdef Grid grid = as_grid(layout, (cost, sources))
    result = np.empty(layout.dims, np.float32 if Real is float else np.float64)
    cdef Real[:, :, ::1] out = result
    cdef Executor* executor = py_executor.begin("march")
    with nogil:
        status = march(
            &grid, unit, &cost[0, 0, 0], &sources[0, 0, 0], limit, &out[0, 0, 0], executor
        )
    py_executor.finish(status)
    return result
