"""Fast marching, which solves the eikonal equation (11).

It works in the output array, with no padding and no flag for accepted pixels. None is needed: a
pixel that is no farther than the one being accepted cannot improve, and any other value is an upper
bound, which the upwind scheme may safely read.

References
----------
J. A. Sethian, "A fast marching level set method for monotonically advancing fronts", Proceedings of
the National Academy of Sciences 93(4), 1996.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from geoseg._ext.common.executor cimport CANCELLED, CHUNK, NO_MEMORY, OK, checkpoint
from geoseg._ext.common.grid cimport pixel_count, stride
from geoseg._ext.common.platform cimport Index, allocate, prefetch, release
from geoseg._ext.common.py_executor cimport PyExecutor, as_grid
from geoseg._ext.marching.front cimport Front, front_clear, front_next_bucket, front_push
from geoseg._ext.marching.heap cimport Entries, Entry, Entry32, Entry64, heap_pop, key_of, pixel_of
from geoseg._ext.marching.upwind cimport (
    STENCIL_SIZE, Real, fill_stencil, solve_three_axes, solve_two_axes
)

import numpy as np

cdef enum:
    VISIT_WORK = 32  # accepting a pixel counts as this many pixel operations between polls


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


cdef inline bint update(
    const March* m, int axes, Real* distance, Entry accepted, Real current, Index offset, int along,
    Offsets b, Offsets c,
) noexcept nogil:
    """Lower one neighbour of the accepted pixel, if it can be. False means that memory ran out."""
    cdef Index q = pixel_of(accepted) + offset
    cdef Real old = distance[q], one = 1, arrival
    if old <= current:
        return True
    cdef const Real* stencil = <const Real*>m.stencils + along * STENCIL_SIZE
    cdef Real step = <Real>m.unit * (<const Real*>m.cost)[q], inverse = one / step
    cdef Real relative = (min(distance[q + b.before], distance[q + b.after]) - current) * inverse
    if axes == 2:
        arrival = solve_two_axes(stencil, relative, False)
    else:
        arrival = solve_three_axes(
            stencil, relative,
            (min(distance[q + c.before], distance[q + c.after]) - current) * inverse,
        )
    arrival = max(current, current + step * arrival)
    if arrival >= old or arrival > m.limit:
        return True
    cdef Entry entry
    distance[q] = arrival
    make_entry(arrival, q, &entry)
    return front_push(m.front, entry)


cdef inline bint update_around(
    const March* m, int axes, Real* distance, Entry accepted, Offsets x, Offsets y, Offsets z
) noexcept nogil:
    cdef Real current = distance[pixel_of(accepted)]
    return (
        update(m, axes, distance, accepted, current, x.before, 0, y, z)
        and update(m, axes, distance, accepted, current, x.after, 0, y, z)
        and update(m, axes, distance, accepted, current, y.before, 1, x, z)
        and update(m, axes, distance, accepted, current, y.after, 1, x, z)
        and (axes == 2 or update(m, axes, distance, accepted, current, z.before, 2, x, y))
        and (axes == 2 or update(m, axes, distance, accepted, current, z.after, 2, x, y))
    )


cdef inline Offsets offsets(uint32_t at, uint32_t length, Index step) noexcept nogil:
    return Offsets(-step if at > 0 else 0, step if at + 1 < length else 0)


cdef inline bint accept(const March* m, int axes, Real* distance, Entry entry) noexcept nogil:
    cdef uint32_t p = <uint32_t>pixel_of(entry), line = p // m.columns
    cdef uint32_t z = line // m.rows if axes == 3 else 0
    cdef uint32_t y = line - z * m.rows, x = p - line * m.columns
    # Away from the border the offsets are constants, so the loads can start before x is known.
    if 0 < x < m.columns - 1 and 0 < y < m.rows - 1 and (axes == 2 or 0 < z < m.planes - 1):
        return update_around(
            m, axes, distance, entry, Offsets(-1, 1), Offsets(-m.row, m.row),
            Offsets(-m.plane, m.plane),
        )
    return update_around(
        m, axes, distance, entry, offsets(x, m.columns, 1), offsets(y, m.rows, m.row),
        offsets(z, m.planes, m.plane),
    )


cdef inline void prefetch_around(
    const March* m, int axes, const Real* distance, Index p
) noexcept nogil:
    cdef const Real* cost = <const Real*>m.cost
    cdef Index row = m.row, plane = m.plane if axes == 3 else 0, side
    if row + plane <= p < m.size - row - plane:
        prefetch(cost + p)
        for side in range(-1, 2, 2):
            prefetch(cost + p + side * row)
            prefetch(distance + p + side * row)
            if axes == 3:
                prefetch(cost + p + side * plane)
                prefetch(distance + p + side * plane - row)
                prefetch(distance + p + side * plane)
                prefetch(distance + p + side * plane + row)


cdef inline Status propagate(
    const March* m, int axes, Real* distance, Entry* entry, Executor* executor
) noexcept nogil:
    cdef Front* front = m.front
    cdef Entries* bucket
    cdef Entry* entries
    cdef Index i, count
    while True:
        bucket = front_next_bucket(front)
        while bucket != NULL:
            entries, count = <Entry*>bucket.data, 0  # first drop the entries that are stale
            for i in range(bucket.size):
                entries[count] = entries[i]
                count += is_current(distance, entries[i])
            bucket.size = 0
            for i in range(count):
                if not front_push(front, entries[i]):
                    return NO_MEMORY
            bucket = front_next_bucket(front)
        if front.heap.size == 0:
            return OK
        for i in range(front.heap.size):
            prefetch_around(m, axes, distance, pixel_of((<Entry*>front.heap.data)[i]))

        while front.heap.size:
            heap_pop(&front.heap, entry)
            if is_current(distance, entry[0]):
                if not accept(m, axes, distance, entry[0]):
                    return NO_MEMORY
                executor.iteration += 1
                if checkpoint(executor, VISIT_WORK):
                    return CANCELLED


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
