"""Fast marching, which solves the eikonal equation |∇T| = cost. This is the paper's equation (11).

The front is a priority queue of the pixels that have been reached but not yet accepted. Each of its
entries pairs a pixel with a distance (entries.pxd). The textbook method accepts the nearest pixel
of the front, updates the distances of its neighbours, and repeats.

Here a small group of the nearest pixels is accepted at once, so that their updates vectorise. If
one pixel of a group lowers the distance of another, that other pixel returns to the front and is
accepted again. The result is therefore that of accepting pixels one by one.

No flag marks the accepted pixels, because every stored distance is an upper bound, which the upwind
scheme may safely read. The inner loops avoid branching on a distance, which the processor could not
predict. To append an item conditionally, they always write it, and then add the condition (0 or 1)
to the count of items.

`Entry` is a fused type, with one form for float32 distances and one for float64. Cython picks the
form from a function's arguments, so `propagate` takes an argument `entry` for that purpose alone.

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
from geoseg._ext.common.grid cimport Offsets, pixel_count, stride
from geoseg._ext.common.platform cimport Index, allocate, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.marching.entries cimport Entries, Entry, Entry32, Entry64, key_of, pixel_of
from geoseg._ext.marching.front cimport (
    Front, free_front, front_push, narrow_nearest, remove_pivot
)
from geoseg._ext.marching.upwind cimport (
    STENCIL_SIZE, Real, fill_stencil, solve_three_axes, solve_two_axes
)

import numpy as np

cdef enum:
    # For `checkpoint`, accepting one pixel counts as this many simple operations.
    VISIT_WORK = 32
    # At most this many pixels are accepted together.
    GROUP = 64
    # Each of those pixels has two neighbours to update along each axis.
    UPDATES = 2 * GROUP
    # An update computes a new distance for one neighbour of an accepted pixel. The updates along
    # one axis are stored as four consecutive arrays, which start at these offsets. ACCEPTED holds
    # the accepted pixel's distance, and COST holds the neighbour's cost. upwind.pxd calls the other
    # two axes b and c. For each of those axes, BESIDE_B or BESIDE_C holds the smaller distance of
    # the two pixels beside the neighbour.
    ACCEPTED = 0
    COST = UPDATES
    BESIDE_B = 2 * UPDATES
    BESIDE_C = 3 * UPDATES
    TERMS_SIZE = 4 * UPDATES
    # The front keeps its entries in groups, from the nearest to the farthest (front.pxd). If the
    # nearest group is smaller than SMALL_GROUP, it would fill few vector lanes, so it is merged
    # with the second nearest. That is not done if the second is larger than LARGE_GROUP, because
    # splitting the merged group down to GROUP entries would be slow.
    SMALL_GROUP = GROUP // 4
    LARGE_GROUP = 4 * GROUP


# A struct cannot have fused fields, so `cost` and `stencils` are cast to the precision in use.
ctypedef struct March:
    uint32_t planes, rows, columns
    Index row_stride, plane_stride, size
    double unit, limit
    const void* cost
    # A stencil holds the constants of the upwind update along one axis (upwind.pxd). There are
    # three, for neighbours in the next column, row and plane, in that order.
    const void* stencils
    Front* front


cdef inline void make_entry(Real distance, Index pixel, Entry* entry) noexcept nogil:
    cdef uint32_t bits
    if Entry is Entry32:
        memcpy(&bits, &distance, sizeof(bits))
        entry[0] = <uint64_t>bits << 32 | <uint64_t>pixel
    else:
        memcpy(&entry.bits, &distance, sizeof(Real))
        entry.pixel = <uint32_t>pixel


cdef inline bint is_current(const Real* distance, Entry entry) noexcept nogil:
    """Return whether an entry still holds its pixel's distance, which may have been lowered."""
    cdef Entry now
    make_entry(<Real>distance[pixel_of(entry)], pixel_of(entry), &now)
    return key_of(now) == key_of(entry)


cdef inline Offsets offsets(uint32_t at, uint32_t length, Index step) noexcept nogil:
    """Return the offsets to the neighbours of position `at` on an axis of `length` pixels.

    At the border a pixel stands in for its missing neighbour. Doing so changes no distance.
    """
    return Offsets(-step if at > 0 else 0, step if at + 1 < length else 0)


cdef inline Index list_update(
    int axes, const Real* cost, const Real* distance, Real current, Index q, Offsets b, Offsets c,
    Index count, uint32_t* pixels, Real* terms,
) noexcept nogil:
    """Append the update of pixel q to `pixels` and `terms`, and return their new count.

    q is a neighbour of an accepted pixel, whose distance is `current`. `b` and `c` are the offsets
    from q to the pixels beside it on the other two axes. If q is no farther than `current`, the
    count does not advance, so the next update overwrites this one.
    """
    pixels[count] = <uint32_t>q
    terms[ACCEPTED + count], terms[COST + count] = current, cost[q]
    terms[BESIDE_B + count] = min(distance[q + b.before], distance[q + b.after])
    if axes == 3:
        terms[BESIDE_C + count] = min(distance[q + c.before], distance[q + c.after])
    return count + (distance[q] > current)


cdef inline void solve_updates(
    int axes, const Real* constants, Real unit, Index count, Real* terms
) noexcept nogil:
    """Solve each update, and store the neighbour's new distance in place of the accepted one."""
    cdef Real stencil[STENCIL_SIZE]
    cdef Real one = 1, current, step, inverse, b, arrival
    cdef Index i
    memcpy(stencil, constants, sizeof(stencil))
    for i in range(count):
        current, step = terms[ACCEPTED + i], unit * terms[COST + i]
        inverse = one / step
        b = (terms[BESIDE_B + i] - current) * inverse
        if axes == 2:
            arrival = solve_two_axes(stencil, b, False)
        else:
            arrival = solve_three_axes(stencil, b, (terms[BESIDE_C + i] - current) * inverse)
        terms[ACCEPTED + i] = max(current, current + step * arrival)


cdef inline Index accept(
    March m, int axes, Real* distance, Index size, const Entry* group, Entry* lowered,
    Index* reached,
) noexcept nogil:
    """Accept the `size` entries of `group`, and update their neighbours' distances.

    Write an entry to `lowered` for each neighbour whose distance falls, and return their count. Add
    the number of pixels that are reached for the first time to `reached`.
    """
    cdef const Real* cost = <const Real*>m.cost
    # In this function, axis 0 is that of columns, so that a slice uses axes 0 and 1.
    cdef uint32_t pixels[3][UPDATES]
    cdef Real terms[3][TERMS_SIZE]
    cdef Index counts[3]
    cdef Offsets around[3]
    cdef Offsets b, c
    cdef Index i, q, count = 0, newly_reached = 0
    cdef uint32_t p, line, z
    cdef Real current, old, new
    cdef int axis, side
    counts[0] = counts[1] = counts[2] = 0
    for i in range(size):
        p = <uint32_t>pixel_of(group[i])
        line, current = p // m.columns, distance[p]
        z = line // m.rows if axes == 3 else 0
        around[0] = offsets(p - line * m.columns, m.columns, 1)
        around[1] = offsets(line - z * m.rows, m.rows, m.row_stride)
        around[2] = offsets(z, m.planes, m.plane_stride)
        for axis in range(axes):
            # These are the other two axes, in the order that `march` gave to `fill_stencil`.
            b, c = around[1 if axis == 0 else 0], around[1 if axis == 2 else 2]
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
            q, new = pixels[axis][i], terms[axis][ACCEPTED + i]
            if new <= m.limit:
                old = distance[q]
                distance[q] = min(old, new)
                make_entry(new, q, lowered + count)
                count += new < old
                newly_reached += old == <Real>INFINITY
    reached[0] += newly_reached
    return count


cdef inline void drop_stale(const Real* distance, Entries* group, Entry* entries) noexcept nogil:
    """Remove the entries whose pixels have since been lowered. `entries` is the group's data."""
    cdef uint32_t count = 0, i
    cdef Entry entry
    for i in range(group.size):
        entry = entries[i]
        entries[count] = entry
        count += is_current(distance, entry)
    group.size = count


cdef inline bint should_merge(const Entries* nearest) noexcept nogil:
    """Return whether to merge the nearest group with the next, which precedes it in memory."""
    return nearest.size == 0 or (nearest.size < SMALL_GROUP and (nearest - 1).size <= LARGE_GROUP)


cdef inline Status propagate(
    const March* m, int axes, Real* distance, Entry* entry, Executor* executor
) noexcept nogil:
    """Accept groups until the front is empty. `executor.iteration` counts the pixels reached."""
    cdef Front* front = m.front
    cdef Entry lowered[3 * UPDATES]
    cdef Entries* group
    cdef Index size, count, i
    cdef bint tied
    while True:
        while front.count and should_merge(&front.groups[front.count]):
            if not remove_pivot(front, front.count - 1, sizeof(Entry)):
                return NO_MEMORY
        group = &front.groups[front.count]
        if group.size == 0:
            return OK
        drop_stale(distance, group, <Entry*>group.data)
        if not narrow_nearest(front, GROUP, entry):
            return NO_MEMORY
        group = &front.groups[front.count]
        # If the group is still too large, its entries all have the same distance. They can then be
        # accepted in any order.
        tied = group.size > GROUP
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
    """Set the sources to 0 and every other pixel to infinity, and then march from the sources."""
    cdef Index start = 0, stop, p
    cdef uint8_t found
    while start < m.size:
        stop, found = min(m.size, start + CHUNK), 0
        for p in range(start, stop):
            distance[p] = <Real>INFINITY
        # Most chunks have no source, and this loop finds that out with vector instructions.
        for p in range(start, stop):
            found |= sources[p]
        if found:
            for p in range(start, stop):
                if sources[p]:
                    distance[p] = 0
                    make_entry(distance[p], p, entry)
                    if not front_push(m.front, entry[0]):
                        return NO_MEMORY
        if checkpoint(executor, CHUNK):
            return CANCELLED
        start = stop
    # Passing the number of axes as a constant gives slices and volumes their own compiled loops.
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
    cdef Entry32 entry32
    cdef Entry64 entry64
    cdef Status status
    if m.front == NULL:
        return NO_MEMORY
    if Real is float:
        status = start_and_propagate(&m, sources, distance, &entry32, executor)
    else:
        status = start_and_propagate(&m, sources, distance, &entry64, executor)
    free_front(m.front)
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
