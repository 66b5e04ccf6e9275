"""Fast marching.

It works in the output array, with no padding and no flag for accepted pixels. A pixel that is no
farther than the one being accepted cannot improve, and any other value is an upper bound, which the
upwind scheme may safely read.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from geoseg._ext.front cimport Front, front_advance, front_clear, front_push
from geoseg._ext.grid cimport pixel_count, stride
from geoseg._ext.heap cimport Entries, Entry, Entry32, Entry64, heap_pop, key_of, pixel_of
from geoseg._ext.host cimport CANCELLED, CHUNK, NO_MEMORY, OK, checkpoint
from geoseg._ext.platform cimport Index, allocate, prefetch, release
from geoseg._ext.runner cimport Runner, as_grid
from geoseg._ext.upwind cimport STENCIL, Real, fill_stencil, three_sided, two_sided

import numpy as np

cdef enum:
    VISIT_WORK = 32  # accepting a pixel takes as long as this many visits by a stencil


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
ctypedef struct Sides:
    Index back, on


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
    const March* m, int axes, Real* distance, Entry accepted, Real here, Index offset, int along,
    Sides b, Sides c,
) noexcept nogil:
    """Lower one neighbour of the accepted pixel, if it can be. False means that memory ran out."""
    cdef Index q = pixel_of(accepted) + offset
    cdef Real old = distance[q], one = 1, arrival
    if old <= here:
        return True
    cdef const Real* stencil = <const Real*>m.stencils + along * STENCIL
    cdef Real step = <Real>m.unit * (<const Real*>m.cost)[q], pace = one / step
    cdef Real lead = (min(distance[q + b.back], distance[q + b.on]) - here) * pace
    if axes == 2:
        arrival = two_sided(stencil, lead, False)
    else:
        arrival = three_sided(
            stencil, lead, (min(distance[q + c.back], distance[q + c.on]) - here) * pace
        )
    arrival = max(here, here + step * arrival)
    if arrival >= old or arrival > m.limit:
        return True
    cdef Entry entry
    distance[q] = arrival
    make_entry(arrival, q, &entry)
    return front_push(m.front, entry)


cdef inline bint update_around(
    const March* m, int axes, Real* distance, Entry accepted, Sides x, Sides y, Sides z
) noexcept nogil:
    cdef Real here = distance[pixel_of(accepted)]
    return (
        update(m, axes, distance, accepted, here, x.back, 0, y, z)
        and update(m, axes, distance, accepted, here, x.on, 0, y, z)
        and update(m, axes, distance, accepted, here, y.back, 1, x, z)
        and update(m, axes, distance, accepted, here, y.on, 1, x, z)
        and (axes == 2 or update(m, axes, distance, accepted, here, z.back, 2, x, y))
        and (axes == 2 or update(m, axes, distance, accepted, here, z.on, 2, x, y))
    )


cdef inline Sides sides(uint32_t at, uint32_t length, Index step) noexcept nogil:
    return Sides(-step if at > 0 else 0, step if at + 1 < length else 0)


cdef inline bint accept(const March* m, int axes, Real* distance, Entry entry) noexcept nogil:
    cdef uint32_t p = <uint32_t>pixel_of(entry), line = p // m.columns
    cdef uint32_t z = line // m.rows if axes == 3 else 0
    cdef uint32_t y = line - z * m.rows, x = p - line * m.columns
    # Inside, the offsets need not wait for the divisions.
    if 0 < x < m.columns - 1 and 0 < y < m.rows - 1 and (axes == 2 or 0 < z < m.planes - 1):
        return update_around(
            m, axes, distance, entry, Sides(-1, 1), Sides(-m.row, m.row), Sides(-m.plane, m.plane)
        )
    return update_around(
        m, axes, distance, entry,
        sides(x, m.columns, 1), sides(y, m.rows, m.row), sides(z, m.planes, m.plane),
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
    const March* m, int axes, Real* distance, Entry* entry, Host* host
) noexcept nogil:
    cdef Front* front = m.front
    cdef Entries* waiting
    cdef Entry* entries
    cdef Index i, count
    while True:
        waiting = front_advance(front)
        while waiting != NULL:
            entries, count = <Entry*>waiting.data, 0
            for i in range(waiting.size):
                entries[count] = entries[i]
                count += is_current(distance, entries[i])
            waiting.size = 0
            for i in range(count):
                if not front_push(front, entries[i]):
                    return NO_MEMORY
            waiting = front_advance(front)
        if front.heap.size == 0:
            return OK
        for i in range(front.heap.size):
            prefetch_around(m, axes, distance, pixel_of((<Entry*>front.heap.data)[i]))

        while front.heap.size:
            heap_pop(&front.heap, entry)
            if is_current(distance, entry[0]):
                if not accept(m, axes, distance, entry[0]):
                    return NO_MEMORY
                host.iteration += 1
                if checkpoint(host, VISIT_WORK):
                    return CANCELLED


cdef inline Status seed_and_propagate(
    const March* m, const uint8_t* sources, Real* distance, Entry* entry, Host* host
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
        if checkpoint(host, CHUNK):
            return CANCELLED
        start = stop
    if m.planes == 1:
        return propagate(m, 2, distance, entry, host)
    return propagate(m, 3, distance, entry, host)


cdef Status march(
    const Grid* grid, double unit, const Real* cost, const uint8_t* sources, double limit,
    Real* distance, Host* host,
) noexcept nogil:
    cdef Real stencils[3 * STENCIL]
    fill_stencil(grid, 2, 1, 0, stencils)
    fill_stencil(grid, 1, 2, 0, stencils + STENCIL)
    fill_stencil(grid, 0, 2, 1, stencils + 2 * STENCIL)
    cdef March m = March(
        <uint32_t>grid.n[0], <uint32_t>grid.n[1], <uint32_t>grid.n[2],
        stride(grid, 1), stride(grid, 0), pixel_count(grid), unit, limit, cost, &stencils[0],
        <Front*>allocate(1, sizeof(Front)),
    )
    cdef Entry32 narrow
    cdef Entry64 wide
    cdef Status status
    if m.front == NULL:
        return NO_MEMORY
    if Real is float:
        status = seed_and_propagate(&m, sources, distance, &narrow, host)
    else:
        status = seed_and_propagate(&m, sources, distance, &wide, host)
    front_clear(m.front)
    release(m.front)
    return status


cdef extern Status march_floats(
    const Grid* grid, double unit, const float* cost, const uint8_t* sources, double limit,
    float* distance, Host* host,
) noexcept nogil:
    return march(grid, unit, cost, sources, limit, distance, host)


cdef extern Status march_doubles(
    const Grid* grid, double unit, const double* cost, const uint8_t* sources, double limit,
    double* distance, Host* host,
) noexcept nogil:
    return march(grid, unit, cost, sources, limit, distance, host)


def distance(
    layout, const Real[:, :, ::1] cost, const uint8_t[:, :, ::1] sources, Runner runner,
    double unit=1, double limit=INFINITY,
):
    """Return the distance from the sources, in the cost's precision."""
    cdef Grid grid = as_grid(layout, (cost, sources))
    result = np.empty(layout.dims, np.float32 if Real is float else np.float64)
    cdef Real[:, :, ::1] out = result
    cdef Host* host = runner.begin("march")
    cdef Status status
    with nogil:
        status = march(&grid, unit, &cost[0, 0, 0], &sources[0, 0, 0], limit, &out[0, 0, 0], host)
    runner.finish(status)
    return result
