"""Fast marching."""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from geoseg._ext.front cimport Front, front_advance, front_clear, front_push
from geoseg._ext.grid cimport pixel_count, stride
from geoseg._ext.heap cimport Entries, Entry, Entry32, Entry64, heap_pop, key_of, pixel_of
from geoseg._ext.host cimport CANCELLED, CHUNK, NO_MEMORY, OK, checkpoint
from geoseg._ext.platform cimport Index, allocate, prefetch, release
from geoseg._ext.runner cimport Runner, as_grid

import numpy as np

cdef enum:
    VISIT_WORK = 16  # accepting a pixel takes as long as this many visits by a stencil


ctypedef struct Geometry:
    uint32_t n[3]
    Index stride[3]
    Index size
    double unit
    double h[3]
    double w[3]     # 1/h²
    double pair[3]  # 1/(the sum of w over the other two axes)
    double triple   # 1/(the sum of w)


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


cdef inline double two_sided(const Geometry* at, int a, int b, double lead) noexcept nogil:
    """Solve w_a x² + w_b max(x − lead, 0)² = 1."""
    cdef double wa = at.w[a], wb = at.w[b]
    cdef double near = min(at.h[a], lead)
    cdef double x = (wb * near + sqrt(max(wa + wb - wa * wb * near * near, 0))) * at.pair[3 - a - b]
    return x if lead < at.h[a] else at.h[a]


cdef inline double three_sided(
    const Geometry* at, int a, int b, int c, double lead_b, double lead_c
) noexcept nogil:
    """Solve w_a x² + w_b max(x − lead_b, 0)² + w_c max(x − lead_c, 0)² = 1."""
    cdef double wa = at.w[a], wb = at.w[b], wc = at.w[c]
    cdef double x = min(two_sided(at, a, b, lead_b), two_sided(at, a, c, lead_c))
    cdef double scatter = (
        wa * (wb * lead_b * lead_b + wc * lead_c * lead_c)
        + wb * wc * (lead_b - lead_c) * (lead_b - lead_c)
    )
    cdef double y = (wb * lead_b + wc * lead_c + sqrt(max(wa + wb + wc - scatter, 0))) * at.triple
    return y if (lead_b < x) & (lead_c < x) else x


cdef inline bint relax(
    const Geometry* at, int axes, const Real* cost, Real* distance, double limit, Front* front,
    Entry accepted,
) noexcept nogil:
    """Update the neighbours of a pixel whose distance is final.

    No pixel is flagged as accepted. One that is no farther than this cannot improve, and any other
    value is an upper bound, which the scheme may safely read.
    """
    cdef Index p = pixel_of(accepted), q
    cdef Real here = distance[p], arrival
    cdef uint32_t row = <uint32_t>p // at.n[2], plane = row // at.n[1] if axes == 3 else 0
    cdef uint32_t position[3]
    cdef Index offsets[6]
    cdef int todo[6]
    cdef int a, b, c, side, i, count = 0
    cdef double step, pace, lead_b, lead_c
    cdef Entry entry

    position[0], position[1], position[2] = plane, row - plane * at.n[1], p - row * at.n[2]
    for a in range(3 - axes, 3):
        # Past the border a pixel stands in for its own neighbour, which changes nothing.
        offsets[2 * a] = -at.stride[a] if position[a] > 0 else 0
        offsets[2 * a + 1] = at.stride[a] if position[a] + 1 < at.n[a] else 0
    for side in range(6 - 2 * axes, 6):
        todo[count] = side
        count += distance[p + offsets[side]] > here

    for i in range(count):
        q = p + offsets[todo[i]]
        a = todo[i] >> 1
        b = 3 - a if axes == 2 else 0 if a == 2 else a + 1
        step = at.unit * cost[q]
        pace = 1 / step  # in steps, the squares cannot overflow
        lead_b = (min(distance[q + offsets[2 * b]], distance[q + offsets[2 * b + 1]]) - here) * pace
        if axes == 2:
            arrival = <Real>(here + step * two_sided(at, a, b, lead_b))
        else:
            c = 3 - a - b
            lead_c = min(distance[q + offsets[2 * c]], distance[q + offsets[2 * c + 1]]) - here
            arrival = <Real>(here + step * three_sided(at, a, b, c, lead_b, lead_c * pace))
        arrival = max(here, arrival)
        if arrival < distance[q] and arrival <= limit:
            distance[q] = arrival
            make_entry(arrival, q, &entry)
            if not front_push(front, entry):
                return False
    return True


cdef inline void prefetch_around(
    const Geometry* at, int axes, const Real* cost, const Real* distance, Index p
) noexcept nogil:
    cdef Index row = at.stride[1], plane = at.stride[0] if axes == 3 else 0
    if row + plane <= p < at.size - row - plane:
        prefetch(cost + p)
        prefetch(cost + p - row)
        prefetch(cost + p + row)
        prefetch(distance + p - row)
        prefetch(distance + p + row)
        if axes == 3:
            prefetch(cost + p - plane)
            prefetch(cost + p + plane)
            prefetch(distance + p - plane)
            prefetch(distance + p + plane)
            prefetch(distance + p - plane - row)
            prefetch(distance + p - plane + row)
            prefetch(distance + p + plane - row)
            prefetch(distance + p + plane + row)


cdef inline Status propagate(
    const Geometry* at, int axes, const Real* cost, Real* distance, double limit, Front* front,
    Entry* entry, Host* host,
) noexcept nogil:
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
            prefetch_around(at, axes, cost, distance, pixel_of((<Entry*>front.heap.data)[i]))

        while front.heap.size:
            heap_pop(&front.heap, entry)
            if is_current(distance, entry[0]):
                if not relax(at, axes, cost, distance, limit, front, entry[0]):
                    return NO_MEMORY
                host.iteration += 1
                if checkpoint(host, VISIT_WORK):
                    return CANCELLED


cdef inline Status seed(
    Index size, const uint8_t* sources, Real* distance, Front* front, Entry* entry, Host* host
) noexcept nogil:
    cdef Index start = 0, stop, p
    cdef uint8_t found
    while start < size:
        stop, found = min(size, start + CHUNK), 0
        for p in range(start, stop):
            distance[p] = <Real>INFINITY
        for p in range(start, stop):
            found |= sources[p]
        for p in range(start, stop if found else start):
            if sources[p]:
                distance[p] = 0
                make_entry(distance[p], p, entry)
                if not front_push(front, entry[0]):
                    return NO_MEMORY
        if checkpoint(host, CHUNK):
            return CANCELLED
        start = stop
    return OK


cdef Status march(
    const Grid* grid, double unit, const Real* cost, const uint8_t* sources, double limit,
    Real* distance, Host* host,
) noexcept nogil:
    cdef Geometry at
    cdef Entry32 narrow
    cdef Entry64 wide
    cdef Status status
    cdef int a
    for a in range(3):
        at.n[a], at.stride[a] = <uint32_t>grid.n[a], stride(grid, a)
        at.h[a], at.w[a] = grid.h[a], 1 / (grid.h[a] * grid.h[a])
    for a in range(3):
        at.pair[a] = 1 / (at.w[(a + 1) % 3] + at.w[(a + 2) % 3])
    at.triple = 1 / (at.w[0] + at.w[1] + at.w[2])
    at.size, at.unit = pixel_count(grid), unit

    cdef Front* front = <Front*>allocate(1, sizeof(Front))
    if front == NULL:
        return NO_MEMORY
    if Real is float:
        status = seed(at.size, sources, distance, front, &narrow, host)
        if status == OK and grid.n[0] == 1:
            status = propagate(&at, 2, cost, distance, limit, front, &narrow, host)
        elif status == OK:
            status = propagate(&at, 3, cost, distance, limit, front, &narrow, host)
    else:
        status = seed(at.size, sources, distance, front, &wide, host)
        if status == OK and grid.n[0] == 1:
            status = propagate(&at, 2, cost, distance, limit, front, &wide, host)
        elif status == OK:
            status = propagate(&at, 3, cost, distance, limit, front, &wide, host)
    front_clear(front)
    release(front)
    return status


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
